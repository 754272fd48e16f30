// Ordinary loads at one batcher, and what its checks may cost them.

import { catchWarnings, logged, range, sleep, watch } from '../support/helpers.js';
import { onFakeClock } from '../support/simulator/clock.js';
import { database, refusal } from '../support/overload/destinations.js';

const adaptive = (options, consume) =>
  logged({ adaptive: true, concurrency: 64, maxSize: 1, ...options }, consume);
const SEEDS = [1, 2, 3];
const withSeeds = (rows) => rows.flatMap((row) => SEEDS.map((seed) => [...row, seed]));
const percentile = (values, share) =>
  values.toSorted((a, b) => a - b)[Math.floor(share * values.length)];

/** Calls `add` with the time, at random moments, until the batcher is closed. */
async function addAtRandom(batcher, perSecond) {
  while (!batcher.closed) {
    batcher.add(performance.now());
    await sleep((-1000 * Math.log(1 - Math.random())) / perSecond);
  }
}

async function stop(batcher, advanceTo) {
  batcher.close({ timeoutMs: 0 }).catch(() => {});
  await advanceTo(performance.now() + 100);
}

/** A database of eight workers, with calls of about 200 ms. */
function smallDatabase() {
  const world = { capacity: 8, capacityAt: () => 8, callMs: 200, noise: 0.2, random: Math.random };
  const serve = database({ ...world, fixedPart: 1, maxSize: 1, slowerAt: Infinity });
  return () => serve(1).then(() => {});
}

beforeEach(() => void catchWarnings());

test.each(
  withSeeds([
    [2, 64],
    [2, 256],
    [0, 64],
    [20, 256],
  ]),
)(
  'uses a quota with a burst, at calls of %p ms and a ceiling of %p (seed %p)',
  (callMs, concurrency, seed) =>
    onFakeClock(seed, async (advanceTo) => {
      const perMs = 0.2;
      let tokens = 1000 * perMs;
      let filledAt = 0;
      let refused = 0;
      const { batcher, add } = adaptive({ concurrency }, async () => {
        if (callMs > 0) await sleep(callMs * (0.5 + Math.random()));
        tokens = Math.min(1000 * perMs, tokens + (performance.now() - filledAt) * perMs);
        filledAt = performance.now();
        if (tokens >= 1) return void tokens--;
        refused++;
        throw refusal(429);
      });
      add(...range(5000));
      await advanceTo(20_000);
      expect(batcher.stats.delivered).toBeGreaterThan(0.9 * 20_000 * perMs);
      // Calls that take no time can be guessed to be throttled at random, until the first check.
      expect(refused).toBeLessThan(batcher.stats.delivered * (callMs > 0 ? 0.5 : 1));
      await stop(batcher, advanceTo);
    }),
);

/** Offers half of what the ceiling allows, for five minutes. True if items seldom wait long. */
function keepsUpWithRandomFailures(concurrency, seed) {
  return onFakeClock(seed, async (advanceTo) => {
    const waitsMs = [];
    const { batcher } = adaptive({ concurrency }, async ([addedAt]) => {
      await sleep(70 + 60 * Math.random());
      if (Math.random() < 0.2) throw refusal(503);
      waitsMs.push(performance.now() - addedAt);
    });
    void addAtRandom(batcher, 5 * concurrency);
    await advanceTo(300_000);
    const keepsUp = percentile(waitsMs, 0.5) < 5000 && batcher.oldestPendingMs < 20_000;
    await stop(batcher, advanceTo);
    return keepsUp;
  });
}

test.each(withSeeds([[1], [2], [3], [8]]))(
  'keeps up at a ceiling of %p while a fifth of calls get a 503 (seed %p)',
  async (concurrency, seed) => {
    expect(await keepsUpWithRandomFailures(concurrency, seed)).toBe(true);
  },
);

test('seldom blames load for random failures because one check happens to see none', async () => {
  const runsBehind = [];
  for (const concurrency of [2, 3]) {
    for (const seed of range(40, 4)) {
      const keepsUp = await keepsUpWithRandomFailures(concurrency, seed);
      if (!keepsUp) runsBehind.push({ concurrency, seed });
    }
  }
  expect(runsBehind.length).toBeLessThanOrEqual(2);
}, 600_000);

test('usually leaves its lowest limit when half of the calls fail at random', async () => {
  const stalledSeeds = [];
  for (const seed of range(30, 1)) {
    await onFakeClock(seed, async (advanceTo) => {
      // Nearly every call fails at first, which takes the limit down to its minimum.
      const failingShare = () => (performance.now() < 60_000 ? 0.85 : 0.5);
      const { batcher } = adaptive({ concurrency: 8 }, async () => {
        await sleep(80 + 40 * Math.random());
        if (Math.random() < failingShare()) throw refusal(503);
      });
      void addAtRandom(batcher, 5);
      await advanceTo(500_000);
      const deliveredBefore = batcher.stats.delivered;
      await advanceTo(600_000);
      const perSecond = (batcher.stats.delivered - deliveredBefore) / 100;
      if (perSecond < 2) stalledSeeds.push(seed);
      await stop(batcher, advanceTo);
    });
  }
  expect(stalledSeeds.length).toBeLessThanOrEqual(7);
}, 600_000);

test.each(
  withSeeds([
    [1, 3000],
    [2, 5000],
  ]),
)(
  'does not keep %p slots full with its own probes, when calls take %p ms (seed %p)',
  (slots, callMs, seed) =>
    onFakeClock(seed, async (advanceTo) => {
      let running = 0;
      const { batcher, add } = adaptive({}, async () => {
        const isFull = ++running > (performance.now() < 100_000 ? 32 : slots);
        await sleep(callMs * (0.8 + 0.4 * Math.random()));
        running--;
        if (isFull) throw refusal(503);
      });
      add(...range(3000));
      await advanceTo(300_000);
      const deliveredBefore = batcher.stats.delivered;
      await advanceTo(900_000);
      const capacity = (slots * 600_000) / callMs;
      expect(batcher.stats.delivered - deliveredBefore).toBeGreaterThan(0.3 * capacity);
      await stop(batcher, advanceTo);
    }),
);

test.each([1, 2, 3, 4, 6])(
  'does not mistake a full destination of %p slots for an outage, when refused calls hold a slot too',
  async (slots) => {
    for (const seed of range(10, 1)) {
      await onFakeClock(seed, async (advanceTo) => {
        let running = 0;
        let refused = 0;
        const { batcher, add, calls } = adaptive({ concurrency: 16 }, async () => {
          const isFull = ++running > slots;
          await sleep(100);
          running--;
          if (!isFull) return;
          refused++;
          throw refusal(503);
        });
        add(...range(3000));
        await advanceTo(40_000);
        expect(refused / calls.length).toBeLessThan(0.25);
        await stop(batcher, advanceTo);
      });
    }
  },
);

test.each(
  withSeeds([
    [200, 5, 7000],
    [50, 10, 7000],
    [50, 20, 30_000],
  ]),
)(
  'takes no batch of %p items at %p ms each for overload, in a bulk every %p ms (seed %p)',
  (maxSize, itemMs, periodMs, seed) =>
    onFakeClock(seed, async (advanceTo) => {
      let worstMs = 0;
      const { batcher, add } = adaptive({ maxSize, maxWaitMs: 10 }, (items) => {
        if (items[0] > 20_000) worstMs = Math.max(worstMs, performance.now() - items[0]);
        return sleep(5 + itemMs * items.length);
      });
      void addAtRandom(batcher, 30);
      for (let time = 0; time < 120_000; time += periodMs) {
        add(...Array(20 * maxSize).fill(time));
        await advanceTo(time + periodMs);
      }
      expect(worstMs).toBeLessThan(3000);
      await stop(batcher, advanceTo);
    }),
);

test.each(SEEDS)('holds back no light load for a check (seed %p)', (seed) =>
  onFakeClock(seed, async (advanceTo) => {
    let worstMs = 0;
    const { batcher, add } = adaptive({}, ([addedAt]) => {
      if (addedAt > 5000) worstMs = Math.max(worstMs, performance.now() - addedAt);
      return sleep(100);
    });
    // The burst makes the limit hold batches back, which plans a check.
    add(...Array(100).fill(0));
    void addAtRandom(batcher, 40);
    await advanceTo(60_000);
    expect(worstMs).toBe(0);
    await stop(batcher, advanceTo);
  }),
);

describe('a saturated database', () => {
  /** The longest time in which no call started. */
  const longestGapMs = (calls) =>
    Math.max(...calls.slice(1).map(({ at }, index) => at - calls[index].at));

  test.each([
    ['jumps back an hour', (time) => (time < 15_900 ? time : time - 3_600_000) + 1e9],
    ['jumps ahead an hour', (time) => (time < 15_900 ? time : time + 3_600_000)],
    ['stands still just before a check', () => 15_999],
  ])('is kept busy while the wall clock %s', (_, wallClock) =>
    onFakeClock(1, async (advanceTo) => {
      Date.now = () => wallClock(performance.now());
      const { batcher, add, calls } = adaptive({}, smallDatabase());
      add(...range(5000));
      await advanceTo(90_000);
      expect(batcher.stats.delivered).toBeGreaterThan(0.9 * 40 * 90);
      expect(longestGapMs(calls)).toBeLessThan(1500);
      await stop(batcher, advanceTo);
    }),
  );

  test('is not left idle by a check once close() has been called', () =>
    onFakeClock(1, async (advanceTo) => {
      const { batcher, add, calls } = adaptive({}, smallDatabase());
      add(...range(1500));
      await advanceTo(16_001);
      expect(batcher.status().waitingFor).toBeDefined();
      const started = calls.length;
      await advanceTo(16_150);
      expect(calls).toHaveLength(started);

      const { pending } = batcher;
      const closed = watch(batcher.close());
      expect(calls.length).toBeGreaterThan(started);
      await advanceTo(16_150 + (1.1 * 1000 * pending) / 40);
      expect(closed.state).toBe('resolved');
    }));

  test('gets a lower limit when its calls are so slow that their callers abort them', () =>
    onFakeClock(1, async (advanceTo) => {
      const serve = smallDatabase();
      const { batcher } = adaptive({ dropAbandoned: true }, async ([caller], { signal }) => {
        if (performance.now() < 10_000) return serve();
        setTimeout(() => caller.abort(), 1500);
        await new Promise((_, reject) => signal.addEventListener('abort', reject));
      });
      for (const caller of range(1000).map(() => new AbortController())) {
        batcher.submit(caller, { signal: caller.signal }).catch(() => {});
      }
      await advanceTo(10_000);
      const { concurrency } = batcher.status();
      await advanceTo(15_000);
      expect(batcher.status().concurrency).toBeLessThan(concurrency);
      await stop(batcher, advanceTo);
    }));
});
