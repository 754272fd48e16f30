// One contender, in a process of its own. It runs a round for each message from run.js.
// To profile it: node --cpu-prof bench/contender.js add batchline

import { workloads } from './workloads/index.js';

const [workload, name] = process.argv.slice(2);
const { items, contenders, numberOf = (item) => item, countsProcessor } = workloads[workload];

let count;
/** In the first round, each item is ticked off. Later ones only count, to keep the check out of the time. */
let seen = new Uint8Array(items);

function sink(batch) {
  count += batch.length;
  if (seen)
    batch.forEach((item, index) => (seen[numberOf(item, count - batch.length + index)] = 1));
}

function clockMs() {
  if (!countsProcessor) return performance.now();
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

async function round() {
  count = 0;
  const start = clockMs();
  await contenders[name](sink);
  const elapsedMs = clockMs() - start;
  if (count !== items || seen?.includes(0)) throw new Error(`${name} lost or repeated items`);
  seen = undefined;
  return (elapsedMs * 1e6) / items;
}

if (process.send) {
  process.on('message', async () => process.send(await round()));
  process.on('disconnect', () => process.exit());
  process.send('ready');
} else {
  for (let rounds = 0; rounds < 50; rounds++) console.log((await round()).toFixed(1));
  process.exit();
}
