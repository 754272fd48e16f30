// npm run soak: writes through random faults, then checks the stream record by record.

import { localClient } from '../../examples/kinesis/local-kinesis.js';
import { kinesisBatcher } from '../../dist/cjs/kinesis/index.mjs';
import { startEmulator } from './start-emulator.js';

const RECORDS = 200_000;
const STEP = 20_000;
const MAX_HEAP_GROWTH_MB = 5;
const seed = process.env.SOAK_SEED ?? '1';

setTimeout(() => {
  console.error('The soak test ran out of time');
  process.exit(1);
}, 300_000).unref();

const emulator = await startEmulator();

for (const aggregate of [false, true]) {
  const stream = aggregate ? 'aggregated' : 'plain';
  const client = localClient(await emulator.call('withFaults', stream, seed));
  const producer = kinesisBatcher({
    client,
    stream,
    aggregate,
    maxSize: 500,
    maxPending: 5000,
    attemptTimeoutMs: 5000,
  });
  const heaps = [];
  for (let id = 0; id < RECORDS;) {
    await producer.put({ data: `${stream} ${id}`, partitionKey: `key ${id % 1000}` });
    if (++id % STEP > 0) continue;
    gc();
    heaps.push(process.memoryUsage().heapUsed / 1e6);
    const { delivered, retries } = producer.stats;
    console.log(
      `${stream}: ${id} put, ${delivered} delivered, ${retries} retries, heap ${heaps.at(-1).toFixed(1)} MB`,
    );
  }
  await producer.close();
  client.destroy();

  const { lost, duplicates, unexplained, faults } = await emulator.call('audit', stream, RECORDS);
  const growth = heaps.at(-1) - heaps[1];
  console.log(`${stream}: faults`, faults);
  console.log(
    `${stream}: ${lost} lost, ${duplicates} duplicates (${unexplained} not from an unanswered call), ` +
      `heap growth ${growth.toFixed(1)} MB`,
  );
  if (lost > 0 || unexplained > 0 || growth > MAX_HEAP_GROWTH_MB) process.exitCode = 1;
}
emulator.stop();
console.log(process.exitCode ? 'FAILED' : 'Passed');
