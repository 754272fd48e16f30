// Runs the recipe for webhooks as it is printed, against 200 endpoints on 127.0.0.1.

import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { range, sleep } from '../support/helpers.js';
import { samplesOf, useProject } from './samples.js';

const project = useProject();

const KINDS = [
  ...['dead', 'hanging', 'slow', 'quota'].flatMap((kind) => Array(5).fill(kind)),
  ...Array(180).fill('healthy'),
];
const ROUNDS = 20;
/** What the dead and the hanging tenants get in each round: in all, more than `maxPending`. */
const FLOOD = 600;

/** The `received` of an endpoint has the id of each event that it took. */
async function startEndpoint(kind) {
  const received = [];
  let allowedAt = 0;
  const server = createServer(async (request, response) => {
    const events = await json(request).catch(() => []);
    if (kind === 'hanging') return;
    if (kind === 'slow') await sleep(1200);
    if (kind === 'quota') {
      if (performance.now() < allowedAt) return response.writeHead(429, { 'retry-after': 1 }).end();
      allowedAt = performance.now() + 1000;
    }
    received.push(...events.map(({ id }) => id));
    response.end();
  });
  // A dead endpoint keeps its port, so that no other program can be given it.
  if (kind === 'dead') server.on('connection', (socket) => socket.resetAndDestroy());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { kind, received, server, url: `http://127.0.0.1:${server.address().port}/` };
}

let endpoints;
beforeAll(async () => void (endpoints = await Promise.all(KINDS.map(startEndpoint))));
afterAll(() => endpoints.forEach(({ server }) => server.close().closeAllConnections()));

test('tenants that are dead, hanging, slow or limited cost the others no event', async () => {
  const tenants = endpoints.map(({ kind, url }) => ({ kind, url }));
  const isDown = ({ kind }) => kind === 'dead' || kind === 'hanging';
  // Each round waits for the healthy tenants alone. If they were held up behind the others, the first
  // would last until a hanging attempt had timed out.
  const seen = await project.run(`${samplesOf('docs/recipes.md', 'Webhooks')[0]}
    const tenants = ${JSON.stringify(tenants)};
    const isDown = ${isDown};
    const kindOf = new Map(tenants.map(({ kind, url }) => [url, kind]));
    const [parked, unsettled] = [{}, { healthy: 0, slow: 0, quota: 0 }];
    async function park(items) {
      for (const { url } of items) parked[url] = (parked[url] ?? 0) + 1;
    }
    webhooks.on('settled', ({ partition, size }) => (unsettled[kindOf.get(partition)] -= size));
    const until = async (isDone) => {
      while (!isDone()) await new Promise((resolve) => setTimeout(resolve, 5));
    };
    let [hasTimedOut, wasHeldUp] = [false, undefined];
    webhooks.on('retry', ({ error }) => (hasTimedOut ||= error.code === 'TIMEOUT'));

    for (let id = 0; id < ${ROUNDS}; id++) {
      for (const tenant of tenants) {
        unsettled[tenant.kind]++;
        for (let n = isDown(tenant) ? ${FLOOD} : 1; n > 0; n--) webhooks.add({ url: tenant.url, event: { id } });
      }
      await until(() => unsettled.healthy === 0);
      wasHeldUp ??= hasTimedOut;
    }
    await until(() => unsettled.slow + unsettled.quota === 0);
    const { pending } = webhooks;
    await webhooks.close({ timeoutMs: 100 }).catch(() => {});
    console.log(JSON.stringify({ parked, pending, wasHeldUp }));`);

  for (const { received } of endpoints.filter((each) => !isDown(each)))
    expect(received).toEqual(range(ROUNDS));
  const down = endpoints.filter(isDown);
  expect(seen.parked).toEqual(Object.fromEntries(down.map(({ url }) => [url, ROUNDS * FLOOD])));
  expect(seen.pending).toBeLessThanOrEqual(down.length * 1000);
  expect(seen.wasHeldUp).toBe(false);
}, 60_000);
