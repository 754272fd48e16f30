// One story each. overload.slow.test.ts draws many more.

import { catchWarnings, logged, never, range, sleep, watch } from '../support/helpers.js';
import { onFakeClock } from '../support/simulator/clock.js';

const refusal = (status, more) => Object.assign(new Error('no'), { status, ...more });
const adaptive = (options, consume) =>
  logged({ adaptive: true, concurrency: 64, maxSize: 1, ...options }, consume);
const timed = (name, work) => test(name, () => onFakeClock(1, work));
/** A call of 100 ms. */
const answer = (value) => sleep(100).then(() => value);

async function addSteadily(add, advanceTo, untilMs, gapMs = 50) {
  for (let time = performance.now(); time < untilMs; time += gapMs) {
    add(time);
    await advanceTo(time + gapMs);
  }
}

beforeEach(() => void catchWarnings());

test.each([502, 429])('keeps up while every other call gets %p, and closes', (status) =>
  onFakeClock(1, async (advanceTo) => {
    let calls = 0;
    const { batcher, add } = adaptive({}, () =>
      answer(performance.now() < 120_000 && calls++ % 2 ? refusal(status) : undefined),
    );
    await addSteadily(add, advanceTo, 120_000);
    expect(batcher.stats.delivered).toBeGreaterThan(2000);
    const closed = watch(batcher.close({ timeoutMs: 20_000 }));
    await advanceTo(141_000);
    expect([closed.state, batcher.stats.failed]).toEqual(['resolved', 0]);
  }),
);

timed('is not stopped by bad items that fail their batches', async (advanceTo) => {
  const { batcher, add } = adaptive({ maxSize: 10 }, (items) =>
    answer(items.some((n) => n % 50 === 49) ? refusal(500) : undefined),
  );
  add(...range(5000));
  await advanceTo(15_000);
  expect(batcher.stats.delivered).toBe(4000);
});

test.each([100, 10, 2])('is not slowed when one item in %p always fails by itself', (period) =>
  onFakeClock(1, async (advanceTo) => {
    const error = refusal();
    const { batcher, add } = adaptive({ maxSize: 100 }, (items) =>
      answer(items.map((n) => (n % period === 0 ? error : undefined))),
    );
    add(...range(20_000));
    await advanceTo(25_000);
    expect(batcher.stats.delivered).toBe(20_000 * (1 - 1 / period));
  }),
);

timed('stores the good batches within seconds when a fifth throw a 400', async (advanceTo) => {
  const error = Object.assign(new Error('Bad request'), { response: { status: 400 } });
  const { batcher, add } = adaptive({}, ([n]) => answer(n % 5 === 0 ? error : undefined));
  add(...range(1000));
  await advanceTo(15_000);
  expect(batcher.stats.delivered).toBe(800);
});

timed('serves healthy partitions behind dead, slow and throttled ones', async (advanceTo) => {
  let healthy = 0;
  const { add } = adaptive({ partitionBy: (n) => n % 200 }, async (_, { partition }) => {
    await sleep(partition >= 20 && partition < 30 ? 5000 : 100);
    if (partition < 20) throw refusal(503);
    if (partition >= 30 && partition < 40) throw refusal(429);
    healthy += Number(partition >= 40);
  });
  add(...range(2000));
  await advanceTo(120_000);
  expect(healthy).toBe(1600);
});

test.each([35, 50, 100, 200])(
  'keeps up with an item in %p ms when calls get ten times slower',
  (gapMs) =>
    onFakeClock(1, async (advanceTo) => {
      let worstMs = 0;
      const { add } = adaptive({}, async ([addedAt]) => {
        await sleep(performance.now() < 20_000 ? 200 : 2000);
        worstMs = Math.max(worstMs, performance.now() - addedAt);
      });
      await addSteadily(add, advanceTo, 80_000, gapMs);
      expect(worstMs).toBeLessThan(18_000);
    }),
);

timed('uses the other slots while calls hang', async (advanceTo) => {
  const { batcher, add } = adaptive({}, ([n]) => (n < 3 ? never() : answer()));
  add(...range(500));
  await advanceTo(10_000);
  expect(batcher.pending).toBe(3);
});

timed('stops probing at an answer that stores nothing', async (advanceTo) => {
  const { batcher, add } = adaptive(
    { maxSize: 8, bisect: ({ status }) => status === 400 },
    (items) => {
      if (performance.now() < 20_000) return sleep(10).then(() => refusal(503));
      return sleep(10).then(() => (items.some((n) => n % 8 === 0) ? refusal(400) : undefined));
    },
  );
  add(...range(400));
  await advanceTo(23_000);
  expect(batcher.stats.delivered).toBeGreaterThan(280);
});

/** A quota of a call in each `gapMs`, which refusals spend, until `liftedAt`. */
function slowQuota(error, liftedAt = Infinity, gapMs = 3000) {
  let [tokens, filledAt] = [1, 0];
  return () => {
    const time = performance.now();
    tokens = Math.max(-1.5, Math.min(1.5, tokens + (time - filledAt) / gapMs) - 1);
    filledAt = time;
    return answer(tokens < 0 && time < liftedAt ? error : undefined);
  };
}

test.each([
  ['a 429', refusal(429)],
  ["gRPC's code 8", refusal(undefined, { code: 8 })],
  ["AWS's name for it", refusal(400, { name: 'ThrottlingException' })],
])('finds a slow quota that refusals spend, and that answers with %s', (_, error) =>
  onFakeClock(1, async (advanceTo) => {
    const { batcher, add } = adaptive({}, slowQuota(error));
    add(...range(300));
    await advanceTo(600_000);
    expect(batcher.stats.delivered).toBeGreaterThan(0.58 * 200);
    expect(batcher.status()).toMatchObject({ concurrency: 1, waitingFor: 'pacing', failed: 0 });
  }),
);

test.each([3333, 4000])('uses over half of a quota of a call in %p ms that refusals spend', (ms) =>
  onFakeClock(1, async (advanceTo) => {
    const { batcher, add } = adaptive({}, slowQuota(refusal(429), Infinity, ms));
    add(...range(300));
    await advanceTo(600_000);
    expect(batcher.stats.delivered / (600_000 / ms)).toBeGreaterThan(0.5);
  }),
);

test.each([200, 203, 206, 209, 212])(
  'is at half speed 17 s after a slow quota ends, at %p s',
  (s) =>
    onFakeClock(1, async (advanceTo) => {
      const { batcher, add } = adaptive({}, slowQuota(refusal(429), 1000 * s));
      add(...range(12_000));
      await advanceTo(1000 * s + 17_000);
      const { delivered } = batcher.stats;
      await advanceTo(1000 * s + 17_500);
      expect(batcher.stats.delivered - delivered).toBeGreaterThan((5 * 64) / 2);
    }),
);

test('reaches half its limit 16 s after a slow quota that answers 503 ends, whenever that is', async () => {
  const slowRecoveries = [];
  for (const endsAt of range(96).map((n) => 100_000 + 500 * n)) {
    await onFakeClock(endsAt, async (advanceTo) => {
      let nextAt = 0;
      const { batcher, add } = adaptive({ concurrency: 8 }, () => {
        const time = performance.now();
        // Other programs use the quota too, so even a rare call is often refused.
        const isRefused = time < endsAt && (time < nextAt || Math.random() < 0.5);
        if (isRefused) return sleep(5).then(() => refusal(503));
        nextAt = time + 1000;
        return sleep(50);
      });
      add(...range(600));
      let highestLimit = 0;
      for (let time = endsAt; time <= endsAt + 16_000; time += 250) {
        await advanceTo(time);
        highestLimit = Math.max(highestLimit, batcher.status().concurrency);
      }
      if (highestLimit < 4) slowRecoveries.push(endsAt);
    });
  }
  expect(slowRecoveries).toEqual([]);
});

timed('close() waits for no spacing once the destination answers', async (advanceTo) => {
  const { batcher, add } = adaptive({}, slowQuota(refusal(429), 200_000));
  add(...range(300));
  await advanceTo(200_000);
  const closed = watch(batcher.close());
  await advanceTo(203_000);
  expect(closed.state).toBe('resolved');
});

timed('spares the attempts of retries through an outage of three minutes', async (advanceTo) => {
  const { batcher, add } = adaptive({}, () =>
    answer(performance.now() < 180_000 ? refusal(503) : undefined),
  );
  add(...range(500));
  await advanceTo(200_000);
  expect(batcher.stats).toMatchObject({ delivered: 500, failed: 0 });
});

test.each([503, 429])('takes a run of partitions that answer %p for no outage', (status) =>
  onFakeClock(1, async (advanceTo) => {
    const { batcher, add } = adaptive({ partitionBy: (n) => n }, ([n]) =>
      answer(n < 20 ? refusal(status) : undefined),
    );
    add(...range(200));
    await advanceTo(30_000);
    expect(batcher.stats.delivered).toBe(180);
  }),
);

timed(
  'starts a search with a new batch, and not with a retry that must fail',
  async (advanceTo) => {
    const quota = slowQuota(refusal(429), 100_000);
    const { batcher, add } = adaptive({ retry: { attempts: 99, maxDelayMs: 100 } }, ([n]) =>
      n < 3 ? answer(refusal(503)) : quota(),
    );
    add(...range(500));
    await advanceTo(120_000);
    expect(batcher.stats.delivered).toBe(497);
  },
);

timed('keeps up with a heavy load when calls get twice as slow', async (advanceTo) => {
  let worstMs = 0;
  const { add } = adaptive({}, async ([addedAt]) => {
    await sleep(performance.now() < 10_000 ? 500 : 1000);
    if (addedAt > 10_000) worstMs = Math.max(worstMs, performance.now() - addedAt);
  });
  await addSteadily(add, advanceTo, 60_000, 25);
  expect(worstMs).toBeLessThan(3800);
});

timed('leaves room for a light load when a few calls are slow', async (advanceTo) => {
  const { batcher, add } = adaptive({}, ([addedAt]) =>
    sleep(addedAt > 10_000 && addedAt < 11_500 ? 140 : 90),
  );
  add(...range(200));
  await addSteadily(add, advanceTo, 12_000, 60);
  expect(batcher.status().concurrency).toBeGreaterThan(2);
});

timed(
  'finds a quota below one call that refusals spend, and that answers 503',
  async (advanceTo) => {
    const { batcher, add } = adaptive({}, slowQuota(refusal(503), Infinity, 600));
    add(...range(500));
    await advanceTo(120_000);
    expect(batcher.stats.delivered).toBeGreaterThan(120);
  },
);

timed('keeps up with a destination that is down for 2 s in every 8', async (advanceTo) => {
  const { batcher, add } = adaptive({ concurrency: 32 }, () =>
    performance.now() % 8000 < 2000 ? sleep(5).then(() => refusal(503)) : sleep(1000),
  );
  add(...range(3000));
  await advanceTo(120_000);
  expect(batcher.stats.delivered).toBeGreaterThan(1400);
});

test('takes no run of slow calls for load, when calls vary widely', async () => {
  let delivered = 0;
  for (const seed of range(5, 1)) {
    await onFakeClock(seed, async (advanceTo) => {
      const { batcher, add } = adaptive({ concurrency: 32 }, () =>
        sleep(Math.random() < 0.5 ? 30 : 570),
      );
      add(...range(6500));
      await advanceTo(60_000);
      delivered += batcher.stats.delivered;
    });
  }
  expect(delivered).toBeGreaterThan(26_000);
});

/** What a saturating load stores in the second half of 80 s, as a share of what a fixed limit does. */
async function shareOfFixed(consume) {
  const stored = [];
  for (const options of [{}, { adaptive: false, retry: { attempts: 17 } }]) {
    await onFakeClock(1, async (advanceTo) => {
      const { batcher, add } = adaptive({ concurrency: 16, ...options }, consume);
      add(...range(7000));
      await advanceTo(40_000);
      const { delivered } = batcher.stats;
      await advanceTo(80_000);
      stored.push(batcher.stats.delivered - delivered);
    });
  }
  return stored[0] / stored[1];
}

test.each([
  [400, 1500, 5000],
  [200, 800, 4000],
  [600, 2000, 7000],
])('keeps up with calls of %p ms that freeze for %p ms in every %p', async (ms, frozen, period) => {
  const share = await shareOfFixed(async () => {
    await sleep(ms);
    const left = (performance.now() % period) - (period - frozen);
    if (left >= 0) await sleep(frozen - left);
  });
  expect(share).toBeGreaterThan(0.75);
});

test.each([
  [1000, 3000],
  [1000, 1000],
  [2000, 2000],
])('keeps up with a destination that is up for %p ms, then down for %p', async (up, down) => {
  const share = await shareOfFixed(() =>
    performance.now() % (up + down) < up ? sleep(200) : sleep(5).then(() => refusal(503)),
  );
  expect(share).toBeGreaterThan(0.55);
});

test.each([
  [5, 1],
  [100, 1],
  [300, 1],
  [1000, 1],
  [2000, 1],
  [2000, 40],
])('probes in an outage whose failures take %p ms, with %p partitions', (ms, partitions) =>
  onFakeClock(1, async (advanceTo) => {
    let probes = 0;
    const partitionBy = partitions > 1 ? (n) => n % partitions : undefined;
    const { batcher, add } = adaptive({ concurrency: 32, partitionBy }, () => {
      const time = performance.now();
      if (time < 6000 || time >= 120_000) return answer();
      if (time >= 40_000) probes++;
      return sleep(ms * (0.5 + Math.random())).then(() => refusal(504));
    });
    add(...range(2000));
    await advanceTo(160_000);
    expect(probes).toBeLessThan(80);
    // A partition's first batch holds back the rest, so every probe is then a retry.
    expect(batcher.stats.delivered).toBeGreaterThanOrEqual(partitions > 1 ? 1995 : 2000);
  }),
);

timed('holds no limit down for as long as only retries are left', async (advanceTo) => {
  const { batcher, add } = adaptive({ concurrency: 16 }, async ([n], { attempt }) => {
    // After a slow moment, the limit is halved for one round of calls, 10 s later.
    await sleep(Math.abs(performance.now() - 2000) < 50 ? 500 : 100);
    if (attempt === 1 && n % 2) throw refusal(500, { retryAfterMs: 10_000 });
  });
  add(...range(1000));
  await advanceTo(14_000);
  add(0);
  await advanceTo(17_000);
  expect(batcher.status().concurrency).toBe(16);
});
