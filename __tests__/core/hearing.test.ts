// Which flush hears of a failure that no listener took.

import { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Batcher } from 'batchline';
import {
  catchWarnings,
  collect,
  range,
  sleep,
  tick,
  useFakeClock,
  watch,
} from '../support/helpers.js';

const boom = new Error('boom');
beforeEach(() => void catchWarnings());

describe('flush', () => {
  useFakeClock();

  /** An item is how long it takes, and is negative if it fails. */
  const newBatcher = (options) =>
    new Batcher({
      maxSize: 1,
      concurrency: 8,
      process: ([ms]) => sleep(Math.abs(ms)).then(() => (ms < 0 ? boom : undefined)),
      ...options,
    });
  const addAndFlush = (batcher, item, options) => (
    batcher.add(item),
    watch(batcher.flush(options))
  );

  test('rejects for the caller whose item failed, not for an earlier one', async () => {
    const batcher = newBatcher();
    const flushes = [100, -1].map((item) => addAndFlush(batcher, item));
    await tick(100);
    expect(flushes).toMatchObject([{ state: 'resolved' }, { error: { items: [-1] } }]);
  });

  test('each that waits for it rejects, and the first alone has the item', async () => {
    const batcher = newBatcher();
    const flushes = [-10, 20, -30].map((item) => addAndFlush(batcher, item));
    await tick(30);
    expect(flushes.map(({ error }) => [error.code, error.items, error.cause])).toEqual(
      [[-10], [], [-30]].map((items) => ['BATCH_FAILED', items, boom]),
    );
    await batcher.flush();
    await batcher.close();
  });

  test('one that times out leaves the item to the next', async () => {
    const batcher = newBatcher();
    batcher.add(100);
    const flushes = [addAndFlush(batcher, -1, { timeoutMs: 50 }), addAndFlush(batcher, 1)];
    await tick(100);
    expect(flushes).toMatchObject([{ error: { code: 'TIMEOUT' } }, { error: { items: [-1] } }]);
  });

  test('the items kept for it stay within maxPendingBytes, each time', async () => {
    const batcher = new Batcher({
      maxSize: 1,
      sizeOf: () => 10,
      maxPendingBytes: 35,
      process: () => boom,
    });
    for (let round = 0; round < 2; round++) {
      range(100).forEach((item) => batcher.add(item));
      const message = expect.stringContaining('100 items');
      await expect(batcher.flush()).rejects.toMatchObject({ items: [0, 1, 2], message });
    }
  });
});

test("the iterator's throw fails the batch in hand, with no retry, and ends the loop", async () => {
  const batcher = new Batcher({ maxSize: 2, retry: {} });
  const errors = collect(batcher, 'error');
  const iterator = batcher[Symbol.asyncIterator]();
  [1, 2, 3, 4].forEach((item) => batcher.add(item));
  await iterator.next();
  await expect(iterator.throw(boom)).rejects.toBe(boom);
  expect(await iterator.next()).toEqual({ done: true });
  expect(errors).toMatchObject([{ items: [1, 2], cause: boom }]);
  expect(batcher.stats).toMatchObject({ delivered: 0, failed: 2, pending: 2 });
});

test('a stream that fails reports the batch that it had read ahead', async () => {
  const batcher = new Batcher({ maxSize: 2 });
  const errors = collect(batcher, 'error');
  const sink = new Writable({ objectMode: true, write: (_, __, done) => done(boom) });
  range(6).forEach((item) => batcher.add(item));
  await expect(pipeline(Readable.from(batcher), sink)).rejects.toBe(boom);
  await new Promise(setImmediate);
  expect(errors).toMatchObject([{ items: [2, 3], cause: boom }]);
});
