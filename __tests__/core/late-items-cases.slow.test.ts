import * as library from 'batchline';
import { logged, range, sleep, watch } from '../support/helpers.js';
import {
  DEADLINE_FAMILIES,
  LEAST_SHARE,
  runDeadlines,
  runOverload,
} from '../support/overload/deadlines.js';
import { judgeStalls, STALLS } from '../support/overload/stalls.js';
import { onFakeClock } from '../support/simulator/clock.js';

/**
 * A caller times out at 50 ms, and three calls of 100 ms follow, or as `durationsMs` says.
 * A negative duration is a call that fails. If `isLasting`, another caller times out during each call.
 * Then items with these timeouts are submitted behind one more call, which ends 100 ms later.
 */
function submitBehind(options, timeouts, story = {}) {
  const { firstMs = 10_000, durationsMs = [], idleMs = 0, isLasting = false } = story;
  return onFakeClock(1, async (advanceTo) => {
    const { batcher, batches } = logged({ maxWaitMs: 0, ...options }, ([item]) => {
      const ms = item === 'first' ? firstMs + 50 : (durationsMs[item - 10] ?? 100);
      return sleep(Math.abs(ms)).then(() => (ms < 0 ? new Error('failed') : undefined));
    });
    const pass = (ms) => advanceTo(performance.now() + ms);
    watch(batcher.submit('first', { timeoutMs: 10_000 }));
    await pass(10_100);
    for (const n of range(Math.max(3, durationsMs.length))) {
      batcher.add(10 + n);
      await pass(0);
      if (isLasting) watch(batcher.submit('impatient', { timeoutMs: 1 }));
      await pass(Math.abs(durationsMs[n] ?? 100));
    }
    await pass(idleMs);
    batcher.add('ahead');
    await pass(0);
    const before = batches.length;
    const start = performance.now();
    const views = timeouts.map((timeoutMs, n) => watch(batcher.submit(n, { timeoutMs })));
    await pass(5000);
    return { batches: batches.slice(before), views, start, stats: batcher.stats };
  });
}

const MIXED = [150, 900, 150, undefined];
/** Calls of 20 and 100 ms, so that an item with 50 ms left is late but has a chance. */
const LASTING = { isLasting: true, durationsMs: [20, ...Array(10).fill(100)] };

describe.each([
  ['by count', { maxSize: 2 }],
  ['by bytes', { maxBytes: 2, sizeOf: () => 1 }],
  ['in a partition', { maxSize: 2, partitionBy: () => 'p' }],
  ['with keys', { maxSize: 2, orderingKey: (item) => item }],
])('in batches that fill %s, an item that would be answered too late', (_, options) => {
  test('is passed over once a caller has timed out, and its own is told at once', async () => {
    const { batches, views, start, stats } = await submitBehind(options, MIXED);
    expect([batches, stats.dropped]).toEqual([[[1, 3]], 2]);
    expect(views[0]).toMatchObject({
      at: start + 100,
      error: { code: 'TIMEOUT', inFlight: false, message: expect.stringContaining('overloaded') },
    });
  });

  test('goes if it has a chance, and the batch would not be full without it', async () => {
    expect((await submitBehind(options, [150, 900], LASTING)).batches).toEqual([[0, 1]]);
    expect((await submitBehind(options, [150, 150, 900], LASTING)).batches).toEqual([[1, 2]]);
  });

  test('fills no batch if even the quickest call is too slow for it', async () => {
    expect((await submitBehind(options, [150, 900])).batches).toEqual([[1]]);
    expect((await submitBehind(options, [150, 150, 900])).batches).toEqual([[2]]);
    expect((await submitBehind(options, [110, 900], LASTING)).batches).toEqual([[1]]);
  });

  test('goes if it has a chance, until callers have kept going unanswered', async () => {
    const passing = { ...LASTING, isLasting: false };
    expect((await submitBehind(options, MIXED, passing)).batches[0]).toEqual([0, 1]);
    expect((await submitBehind(options, MIXED, LASTING)).batches[0]).toEqual([1, 3]);
  });

  test('goes if no other would be in time', async () => {
    expect((await submitBehind(options, [150, 150, 150])).batches).toEqual([[0, 1]]);
  });

  test.each([
    ['no caller has timed out', { firstMs: 100 }],
    ['that was long ago', { idleMs: 11_000 }],
  ])('goes if %s', async (_, story) => {
    expect((await submitBehind(options, MIXED, story)).batches[0]).toEqual([0, 1]);
  });
});

test.each([
  ['an outlier', [100, 100, 3000], 250, [[0, 1]]],
  ['a slow spell that has ended', [300, 300, 300, 300, 300, 100], 350, [[0, 1]]],
  ['a slow spell that has just ended', [200, 200, 200, 200], 250, [[0, 1]]],
  ['a slow spell among quick calls', [100, 300, 300, 300, 300, 100], 350, [[0, 1]]],
  ['an outlier within the timeout', [100, 100, 100, 240], 250, [[0, 1]]],
  ['slow failures', [100, 100, 100, 100, -200, -200, -200], 250, [[0, 1]]],
  ['quick failures', [100, 100, 100, ...Array(40).fill(-1)], 150, [[1, 3]]],
  ['slower calls long ago', [...Array(20).fill(200), ...Array(30).fill(100)], 250, [[0, 1]]],
  ['calls that vary', [100, 90, 140, 130, 170, 180], 280, [[0, 1]]],
])('judges what is late by the usual call, after %s', async (_, durationsMs, ms, first) => {
  const { batches } = await submitBehind({ maxSize: 2 }, [ms, 5000, ms, 5000], { durationsMs });
  expect(batches.slice(0, 1)).toEqual(first);
});

test.each([
  ['two outliers', [...Array(10).fill(100), 240, 240], 250, [0, 1]],
  ['a slow spell that has ended', [...Array(10).fill(300), 100], 350, [0, 1]],
  ['slower calls long ago', [...Array(20).fill(200), ...Array(30).fill(100)], 250, [0, 1]],
  ['a quick call', [...Array(10).fill(100), 2], 150, [1, 3]],
  ['calls that vary', [100, 90, 140, 130, 170, 180, 100, 90, 140, 180, 170], 260, [1, 3]],
])('judges a lasting overload by its slow calls, after %s', async (_, durationsMs, ms, first) => {
  const story = { durationsMs, isLasting: true };
  const { batches } = await submitBehind({ maxSize: 2 }, [ms, 5000, ms, 5000], story);
  expect(batches[0]).toEqual(first);
});

test('sends few unanswerable items when a call takes most of the timeout', async () => {
  const overload = {
    meanMs: 70,
    drawMs: () => 70,
    timeoutMs: 100,
    load: 1.8,
    options: { maxSize: 20, concurrency: 1 },
  };
  expect((await runOverload(library, overload, 1)).ofSent).toBeGreaterThan(0.95);
});

test.each([1, 3])('takes no freeze of %p calls for the usual call', (concurrency) =>
  onFakeClock(1, async (advanceTo) => {
    const { batcher } = logged({ maxSize: 1, concurrency }, ([ms]) => sleep(ms));
    watch(batcher.submit(2010, { timeoutMs: 2000 }));
    await advanceTo(2020);
    range(concurrency).forEach(() => batcher.add(900));
    const views = [1200, 1200, 5000].map((timeoutMs) => watch(batcher.submit(10, { timeoutMs })));
    await advanceTo(9000);
    expect(views.map(({ state }) => state)).toEqual(Array(3).fill('resolved'));
  }),
);

test('passes nothing over by calls that outlast its whole timeout', async () => {
  const { batches } = await submitBehind({ maxSize: 2 }, [190, 5000, 190, 5000], {
    durationsMs: [200, 200, 200],
  });
  expect(batches[0]).toEqual([0, 1]);
});

test('passes nothing over for the timeouts of another partition', async () => {
  const options = { maxSize: 2, partitionBy: (item) => (item === 'first' ? 'slow' : 'quick') };
  expect((await submitBehind(options, MIXED)).batches[0]).toEqual([0, 1]);
});

test('a rate limit holds when the item that it made room for is passed over', () =>
  onFakeClock(1, async (advanceTo) => {
    const { batcher, calls } = logged(
      {
        maxSize: 1,
        maxWaitMs: 0,
        orderingKey: ({ id }) => id,
        sizeOf: ({ bytes }) => bytes,
        rateLimit: { bytes: 1000, perMs: 60_000 },
      },
      ([{ ms = 100 }]) => sleep(ms),
    );
    watch(batcher.submit({ id: 'a', bytes: 0, ms: 1050 }, { timeoutMs: 1000 }));
    for (const id of 'bcd') batcher.add({ id, bytes: 0 });
    await advanceTo(1400);
    batcher.add({ id: 'e', bytes: 900 });
    const late = watch(batcher.submit({ id: 'f', bytes: 10 }, { timeoutMs: 150 }));
    batcher.add({ id: 'g', bytes: 900 });
    await advanceTo(70_000);
    expect(late.error.message).toMatch('overloaded');
    expect(calls.slice(-2).map(({ at }) => at)).toEqual([1400, 61_400]);
  }));

test('answers callers at twice capacity, when three calls in ten are much quicker', async () => {
  const overload = {
    meanMs: 0.3 * 2 + 0.7 * 28,
    drawMs: (random) => (random() < 0.3 ? 2 : 28),
    timeoutMs: 200,
    load: 2,
    options: { maxSize: 5, concurrency: 2 },
  };
  expect((await runOverload(library, overload, 1)).ofSent).toBeGreaterThan(0.95);
});

describe.each([
  ['by count', { maxSize: 2 }],
  ['by bytes', { maxBytes: 2, sizeOf: () => 1 }],
  ['with keys', { maxSize: 2, orderingKey: (n) => n }],
  ['with few keys', { maxSize: 2, orderingKey: (n) => n % 10 }],
])('in batches that fill %s, a queue in which every item is late', (_, options) => {
  /** Each check of an item reads the clock, so the reads measure the work. */
  const clockReadsFor = (callers) =>
    onFakeClock(1, async (advanceTo) => {
      const { batcher, add } = logged({ maxWaitMs: 0, ...options }, ([n]) => {
        if (n === -1) return sleep(10_050);
        // The callers' batches fail at once. That leaves the estimate as it is, so their items stay late.
        return n < 0 ? sleep(100) : new Error('failed');
      });
      watch(batcher.submit(-1, { timeoutMs: 10_000 }));
      await advanceTo(10_100);
      for (const n of range(5)) {
        add(-2 - n);
        await advanceTo(performance.now() + (n < 4 ? 100 : 0));
      }
      const views = range(callers).map((n) => watch(batcher.submit(n, { timeoutMs: 150 })));
      const readClock = performance.now;
      let reads = 0;
      const value = () => {
        reads++;
        return readClock();
      };
      Object.defineProperty(performance, 'now', { value });
      await advanceTo(20_000);
      expect(views.every(({ error }) => error.message === 'failed')).toBe(true);
      return reads;
    });

  test('takes linear work', async () => {
    expect((await clockReadsFor(2000)) / (await clockReadsFor(500))).toBeLessThan(5);
  });
});

test.each(Object.keys(STALLS))('turns away no caller who would be answered: %s', async (kind) => {
  for (const seed of range(4, 1))
    expect([seed, (await judgeStalls(library, kind, seed)) >= 0.98]).toEqual([seed, true]);
});

test.each(Object.keys(DEADLINE_FAMILIES))('answers callers under overload: %s', async (family) => {
  const { share, strays } = await runDeadlines(library, family, 1);
  expect(share).toBeGreaterThan(LEAST_SHARE);
  expect(strays).toBe(0);
});
