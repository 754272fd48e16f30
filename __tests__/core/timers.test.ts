import { Loader } from 'batchline';
import { logged, sleep, tick, useFakeClock } from '../support/helpers.js';

useFakeClock();

describe.each([
  ['a synchronous consumer', () => {}],
  ['an asynchronous consumer', () => sleep(10)],
  ['a consumer that fails', () => Promise.reject(new Error('boom'))],
])('with %s', (_, consume) => {
  test.each([
    {},
    { maxSize: 2 },
    { idleMs: 500 },
    { partitionBy: (n) => n },
    { orderingKey: () => 'k' },
    { attemptTimeoutMs: 5000, retry: { attempts: 2, minDelayMs: 1 } },
    { maxSize: 1, rateLimit: { items: 1, perMs: 20 } },
  ])('flush() leaves no timer, and the next batch still leaves: %p', async (options) => {
    const { batcher, add } = logged(options, consume);
    add(1, 2);
    const timers = batcher.flush({ timeoutMs: 5000 }).then(() => jest.getTimerCount());
    await tick(200);
    expect(await timers).toBe(0);
    add(3);
    await tick(1100);
    expect(batcher.pending).toBe(0);
  });
});

test('an item that came during a flush keeps its timer', async () => {
  const { batcher, add, batches } = logged({}, () => sleep(10));
  add(1);
  void batcher.flush();
  add(2);
  await tick(1000);
  expect(batches).toEqual([[1], [2]]);
});

test("a Loader's flush() leaves no timer, and its next batch still leaves", async () => {
  const loader = new Loader(async (keys) => keys, { maxWaitMs: 1000 });
  void loader.load(1);
  await loader.flush();
  expect(jest.getTimerCount()).toBe(0);
  const next = loader.load(2);
  await tick(1000);
  expect(await next).toBe(2);
});
