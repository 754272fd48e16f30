// npm run bench:kinesis: 100-byte records into two shards, through a proxy that enforces their limits.

import { setTimeout as sleep } from 'node:timers/promises';
import { PutRecordCommand } from '@aws-sdk/client-kinesis';
import { localClient } from '../../examples/kinesis/local-kinesis.js';
import { kinesisBatcher } from '../../dist/cjs/kinesis/index.mjs';
import { startEmulator } from './start-emulator.js';

const WARM_UP_S = 3;
const MEASURE_S = 20;
const RECORD_LIMIT = 2 * 1000;
const data = Buffer.alloc(100, 'x');

/** Each starts to write as fast as it may, until `signal` aborts. */
const contenders = {
  'PutRecord, 50 at a time'(client, StreamName, signal) {
    const stats = { delivered: 0, failed: 0 };
    const writers = Array.from({ length: 50 }, async (_, writer) => {
      for (let id = 0; !signal.aborted; id++) {
        const command = new PutRecordCommand({
          StreamName,
          Data: data,
          PartitionKey: `${writer}-${id}`,
        });
        await client.send(command).then(
          () => stats.delivered++,
          () => stats.failed++,
        );
      }
    });
    return { stats: () => ({ ...stats }), done: Promise.all(writers) };
  },
  kinesisBatcher: (client, stream, signal) => produce({ client, stream }, signal),
  'kinesisBatcher, aggregate': (client, stream, signal) =>
    produce({ client, stream, aggregate: true }, signal),
};

function produce(options, signal) {
  const producer = kinesisBatcher({ ...options, maxPending: 100_000 }).on('error', () => {});
  const feed = async () => {
    for (let id = 0; ; id++)
      await producer.put({ data, partitionKey: `key-${id % 10_000}` }, { signal });
  };
  // The backlog is of no interest once the measuring is over.
  const done = feed().catch(() => producer.close({ timeoutMs: 0 }).catch(() => {}));
  return { stats: () => producer.stats, done };
}

const emulator = await startEmulator();
const rows = {};
for (const [index, [name, start]] of Object.entries(contenders).entries()) {
  console.log(`Measuring ${name}`);
  const client = localClient(await emulator.call('withLimits', `stream-${index}`));
  const controller = new AbortController();
  const { stats, done } = start(client, `stream-${index}`, controller.signal);
  const sample = async () => ({
    ...stats(),
    at: performance.now(),
    calls: await emulator.call('calls'),
  });
  await sleep(WARM_UP_S * 1000);
  const before = await sample();
  await sleep(MEASURE_S * 1000);
  const after = await sample();
  controller.abort();
  await done;
  client.destroy();

  const stored = after.delivered - before.delivered;
  const perSecond = (stored * 1000) / (after.at - before.at);
  rows[name] = {
    'records/s': Math.round(perSecond),
    'of the record limit': `${Math.round((100 * perSecond) / RECORD_LIMIT)}%`,
    stored,
    calls: after.calls - before.calls,
    failed: after.failed - before.failed,
  };
}
emulator.stop();
console.table(rows);
const [, plain, aggregated] = Object.values(rows).map((row) => row['records/s']);
console.log(`Aggregated stores ${(aggregated / plain).toFixed(1)} times as many records as plain`);
