// The other half of the model: not only that nothing wrong happens, but that work gets done.

import { Batcher } from 'batchline';
import fc from 'fast-check';
import { logged, range, sleep, tick, useFakeClock } from '../support/helpers.js';

useFakeClock();

const runs = {
  seed: Number(process.env.MODEL_SEED ?? 1),
  numRuns: Math.ceil((process.env.MODEL_RUNS ?? 1500) / 50),
};
const int = (min, max) => fc.integer({ min, max });

/** Adds `perMs` items each millisecond, on average. */
async function offer(batcher, perMs, forMs, itemOf = (n) => n) {
  let offered = 0;
  for (let time = 1; time <= forMs; time++) {
    while (offered < Math.floor(time * perMs)) batcher.add(itemOf(offered++));
    jest.advanceTimersByTime(1);
    // Enough for a consumer's promise to reach the batcher, and far quicker than tick().
    for (let turn = 0; turn < 8; turn++) await undefined;
  }
  return offered;
}

test('720 items in each 100 ms pass a limit of 900, in batches of 500', async () => {
  const rateLimit = { items: 900, perMs: 100 };
  const { batcher } = logged({ rateLimit, maxSize: 500, maxPending: 1500 });
  const offered = await offer(batcher, 7.2, 5000);
  await tick(1100);
  expect(batcher.stats.delivered).toBe(offered);
});

test('a load below every limit is carried', async () => {
  const setups = fc.record({
    items: int(10, 200),
    maxSize: int(2, 250),
    percent: int(50, 98),
    partitions: int(1, 3),
    maxBytes: fc.constantFrom(Infinity, 40, 300),
    consumerMs: fc.constantFrom(undefined, 1, 5),
  });
  const property = fc.asyncProperty(
    setups,
    async ({ items, percent, partitions, consumerMs, ...limits }) => {
      const batcher = new Batcher({
        ...limits,
        maxWaitMs: 20,
        rateLimit: { items, perMs: 20 },
        sizeOf: (n) => 1 + (n % 5),
        partitionBy: (n) => n % partitions,
        concurrency: Infinity,
        concurrencyPerPartition: Infinity,
        // A shortfall of a tenth would fill this before the end, and add() would throw.
        maxPending: 4 * items,
        process: () => consumerMs && sleep(consumerMs),
      });
      const offered = await offer(batcher, (items * percent) / 100 / 20, 1000);
      await tick(100);
      expect(batcher.stats.delivered).toBe(offered);
    },
  );
  await fc.assert(property, runs);
}, 3_600_000);

test('under overload each ready partition gets its turn, and batches stay full', async () => {
  const setups = fc.record({
    overflow: fc.constantFrom('drop-oldest', 'drop-oldest', 'drop-newest'),
    maxSize: int(2, 12),
    partitions: int(1, 4),
    overload: int(3, 8),
    concurrency: int(1, 2),
  });
  const property = fc.asyncProperty(setups, async ({ partitions, overload, ...options }) => {
    const { maxSize, concurrency } = options;
    const maxPending = 100 * maxSize;
    const { batcher, calls } = logged(
      {
        ...options,
        maxPending,
        partitionBy: ({ key }) => key,
        concurrencyPerPartition: concurrency,
      },
      () => sleep(5),
    );
    // Partition 0 has nine items in ten.
    const itemOf = (n) => ({
      key: n % 10 || partitions === 1 ? 0 : 1 + ((n / 10) % (partitions - 1)),
    });
    await offer(batcher, (overload * concurrency * maxSize) / 5, 1000, itemOf);
    const late = calls.filter(({ at }) => at > calls[0].at + 500);
    const busy = late.filter(({ partition }) => partition === 0);
    expect(late.length).toBeGreaterThanOrEqual(concurrency * 95);
    expect(busy.length).toBeGreaterThanOrEqual(late.length / partitions - 2);
    expect(busy.filter(({ items }) => items.length < maxSize)).toEqual([]);
    if (options.overflow === 'drop-oldest') {
      expect(new Set(late.map(({ partition }) => partition)).size).toBe(partitions);
    }
    jest.clearAllTimers();
  });
  await fc.assert(property, runs);
}, 3_600_000);

test('retries that wait for the rate limit make work that grows with their count', async () => {
  async function timersFor(count) {
    const timers = jest.spyOn(globalThis, 'setTimeout');
    const options = { maxSize: 1, concurrency: Infinity, retry: { minDelayMs: 0 } };
    const { batcher, add } = logged(
      { ...options, rateLimit: { items: count / 10, perMs: 10 } },
      (_, { attempt }) =>
        attempt === 1 && sleep(1000 - (performance.now() % 1000)).then(() => new Error()),
    );
    add(...range(count));
    await jest.runAllTimersAsync();
    const made = timers.mock.calls.length;
    timers.mockRestore();
    expect(batcher.stats.delivered).toBe(count);
    return made;
  }
  expect((await timersFor(1000)) / (await timersFor(100))).toBeLessThan(11);
});
