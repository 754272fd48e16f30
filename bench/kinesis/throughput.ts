// npm run bench:kinesis [-- row...]: 100-byte records, through a proxy that enforces shards' limits.

import { setTimeout as sleep } from 'node:timers/promises';
import { PutRecordCommand } from '@aws-sdk/client-kinesis';
import { localClient } from '../../examples/kinesis/local-kinesis.js';
import { kinesisBatcher } from '../../dist/cjs/kinesis/index.mjs';
import { startEmulator } from './start-emulator.js';

const WARM_UP_S = 5;
const MEASURE_S = 20;
const data = Buffer.alloc(100, 'x');

const percent = (share) => `${Math.round(100 * share)}%`;

// A writer starts at once and stops when `signal` aborts. It gives `{ stats, done, remark? }`.

function singly({ client, stream: StreamName }, signal) {
  const stats = { delivered: 0, failed: 0 };
  const writers = Array.from({ length: 50 }, async (_, writer) => {
    for (let id = 0; !signal.aborted; id++) {
      const PartitionKey = `${writer}-${id}`;
      await client.send(new PutRecordCommand({ StreamName, Data: data, PartitionKey })).then(
        () => stats.delivered++,
        () => stats.failed++,
      );
    }
  });
  return { stats: () => [{ ...stats }], done: Promise.all(writers) };
}

/** The backlog is of no interest once the measuring is over. */
const abandon = (producer) => producer.close({ timeoutMs: 0 }).catch(() => {});

const flatOut =
  ({ keys = 10_000, producers: length = 1, ...options }) =>
  (target, signal) => {
    const producers = Array.from({ length }, () =>
      kinesisBatcher({ ...target, ...options, maxPending: 100_000 }).on('error', () => {}),
    );
    const feed = async (producer) => {
      for (let id = 0; ; id++)
        await producer.put({ data, partitionKey: `key-${id % keys}` }, { signal });
    };
    return {
      stats: () => producers.map(({ stats }) => stats),
      done: Promise.all(producers.map((producer) => feed(producer).catch(() => abandon(producer)))),
      remark: (each, all) =>
        length > 1 &&
        `the slowest gets ${percent((Math.min(...each) * length) / all)} of a fair share`,
    };
  };

/** Offers the first of four shards three times its limit, and the others 20 records a second each. */
function hotBesideIdle(target, signal) {
  const producer = kinesisBatcher(target).on('error', () => {});
  const recordFor = (shard) => ({ data, explicitHashKey: `${BigInt(shard) * 2n ** 126n + 1n}` });
  const waits = [];
  const startedAt = performance.now();
  const feed = async () => {
    for (let offered = 0; !signal.aborted; await sleep(50)) {
      const at = performance.now();
      for (; offered < 3 * (at - startedAt); offered++) producer.add(recordFor(0));
      for (const shard of [1, 2, 3]) {
        producer.submit(recordFor(shard)).then(
          () => waits.push(performance.now() - at),
          () => {},
        );
      }
    }
  };
  return {
    stats: () => [producer.stats],
    done: feed().then(() => abandon(producer)),
    remark: () =>
      `an idle shard's median wait is ${waits.sort((a, b) => a - b)[waits.length >> 1].toFixed(0)} ms`,
  };
}

/** `busy` is how many of the shards get more than they can take. */
const rows = {
  PutRecord: { start: singly },
  plain: { start: flatOut({}) },
  aggregate: { start: flatOut({ aggregate: true }) },
  'hot shard': { start: hotBesideIdle, shards: 4, busy: 1 },
  'four producers': { start: flatOut({ producers: 4 }) },
  'ordered, 1 key': { start: flatOut({ ordered: true, keys: 1 }), busy: 1 },
  'ordered, 1,000 keys': { start: flatOut({ ordered: true, keys: 1000 }) },
  'ordered, aggregate, 1 key': {
    start: flatOut({ ordered: true, aggregate: true, keys: 1 }),
    busy: 1,
  },
  'ordered, aggregate, 1,000 keys': {
    start: flatOut({ ordered: true, aggregate: true, keys: 1000 }),
  },
};

async function measure({ start, shards = 2, busy = shards }) {
  const emulator = await startEmulator();
  const client = localClient(await emulator.call('withLimits', 'stream', shards), {
    maxAttempts: 1,
  });
  const controller = new AbortController();
  const { stats, done, remark } = start({ client, stream: 'stream' }, controller.signal);
  const sample = async () => ({
    each: stats(),
    at: performance.now(),
    ...(await emulator.call('totals')),
  });
  await sleep(WARM_UP_S * 1000);
  const before = await sample();
  await sleep(MEASURE_S * 1000);
  const after = await sample();
  controller.abort();
  await done;
  client.destroy();
  emulator.stop();

  const rise = (name) => after[name] - before[name];
  const rises = (name) => after.each.map((stats, index) => stats[name] - before.each[index][name]);
  const sum = (numbers) => numbers.reduce((total, number) => total + number);
  const seconds = rise('at') / 1000;
  return {
    'records/s': Math.round(sum(rises('delivered')) / seconds),
    'of record limit': percent(rise('stored') / seconds / busy / 1000),
    'of byte limit': percent(rise('storedBytes') / seconds / busy / 1e6),
    throttled: percent(rise('throttled') / (rise('throttled') + rise('stored'))),
    calls: rise('calls'),
    failed: sum(rises('failed')),
    remark: remark?.(rises('delivered'), sum(rises('delivered'))) || '',
  };
}

const chosen = process.argv.slice(2);
const table = {};
for (const name of chosen.length > 0 ? chosen : Object.keys(rows)) {
  if (!Object.hasOwn(rows, name))
    throw new Error(`${name} is not one of: ${Object.keys(rows).join('; ')}`);
  console.log(`Measuring ${name}`);
  table[name] = await measure(rows[name]);
}
console.table(table);
