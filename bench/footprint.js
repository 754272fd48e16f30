// Heap bytes for each pending item, and how late time-triggered batches leave. Needs --expose-gc.

import { setTimeout as sleep } from 'node:timers/promises';
import { Batcher } from './built.js';

const PENDING = 500_000;
const SAMPLES = 1000;
const WAIT_MS = 10;

function heapUsed() {
  globalThis.gc();
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

async function bytesPerItem(method, options) {
  const before = heapUsed();
  const batcher = new Batcher({ maxSize: 100, ...options });
  for (let item = 0; item < PENDING; item++) batcher[method](item);
  const bytes = (heapUsed() - before) / PENDING;
  await batcher.on('batch', () => {}).close();
  await sleep(0);
  return bytes.toFixed(0);
}

console.log('\nheap bytes for each pending item, beyond the item');
for (const [name, method, options] of [
  ['add', 'add'],
  ['add, with sizeOf', 'add', { sizeOf: () => 1 }],
  ['add, with drop-oldest', 'add', { overflow: 'drop-oldest' }],
  ['add, a partition each', 'add', { partitionBy: (item) => item }],
  ['submit', 'submit'],
]) {
  console.log(`  ${name.padEnd(22)}${(await bytesPerItem(method, options)).padStart(8)}`);
}

const batcher = new Batcher({ maxWaitMs: WAIT_MS, process: ([done]) => done() });
const waits = {
  batchline: (done) => batcher.add(done),
  setTimeout: (done) => setTimeout(done, WAIT_MS),
};
const lateness = { batchline: [], setTimeout: [] };
for (let sample = 0; sample < SAMPLES; sample++) {
  for (const [name, wait] of Object.entries(waits)) {
    const dueAt = performance.now() + WAIT_MS;
    await new Promise((resolve) =>
      wait(() => resolve(lateness[name].push(performance.now() - dueAt))),
    );
  }
}
console.log(`\nms late after a ${WAIT_MS} ms wait    median     p99`);
for (const [name, times] of Object.entries(lateness)) {
  times.sort((a, b) => a - b);
  const cells = [0.5, 0.99].map((share) =>
    times[Math.floor(SAMPLES * share)].toFixed(2).padStart(8),
  );
  console.log(`  ${name.padEnd(26)}${cells.join('')}`);
}
