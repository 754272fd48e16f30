// Conditions that are worth naming, each in the simulator.

import crypto from 'node:crypto';
import * as main from 'batchline';
import * as kinesis from 'batchline/kinesis';
import { range, sleep, watch } from '../support/helpers.js';
import { run } from '../support/simulator/run.js';
import { ORDINARY } from '../support/simulator/scenario.js';
import { covers, MiB } from '../support/simulator/stream.js';

const simulate = (scenario) => run({ ...main, ...kinesis }, { ...ORDINARY, ...scenario });
const scripted = (scenario, script) =>
  simulate({ recordsASecond: 0, everyMs: 1000, ...scenario, script });
const sized = (bytes) => ({ least: bytes, most: bytes, largePart: 0 });
const oneKey = { hotPart: 1, hotCount: 1, absentPart: 0 };
const delayOf = ({ copies, at }) => (copies[0]?.at ?? Infinity) - at;
const longestDelay = (records) =>
  records.reduce((most, record) => Math.max(most, delayOf(record)), 0);
const between = (records, from, until) => records.filter(({ at }) => from <= at && at < until);
const sum = (values, of) => values.reduce((total, value) => total + of(value), 0);

describe('holding records back', () => {
  test('a record that waits for its key does not wait for the rate limit too', async () => {
    const options = { ordered: true, rateLimit: { items: 100, perMs: 60_000 } };
    const { records } = await scripted({ options }, ({ add }) =>
      ['a', 'a', 'b'].forEach((key) => add(10, key)),
    );
    expect(longestDelay(records)).toBeLessThan(200);
  });

  test('the rate limit holds behind a slow call, with partitions', async () => {
    const options = { rateLimit: { items: 100, perMs: 1000 }, maxRecordBytes: 5 * MiB };
    const { calls, stats } = await scripted(
      { options, partitions: 40, bandwidth: 0.7 * MiB },
      async ({ add }) => {
        add(4.5e6, 'large');
        await sleep(200);
        range(1000).forEach((n) => add(1000, `${n}`));
      },
    );
    const inASecond = calls.map(({ at }) =>
      sum(between(calls, at, at + 1000), ({ items }) => items),
    );
    expect([Math.max(...inASecond), stats.delivered]).toEqual([100, 1001]);
  });

  test("a key's records keep their age behind a shard's backlog", async () => {
    const scenario = {
      shards: 1,
      options: { ordered: true },
      recordsASecond: 100,
      everyMs: 20,
      sizes: sized(10_000),
      durationMs: 30_000,
    };
    const { script } = await scripted(scenario, async ({ producer, add }) => {
      range(500).forEach((n) => add(10_000, `backlog-${n}`));
      await sleep(10_000);
      const backlogMs = producer.pending * 10;
      range(20).forEach(() => add(10, 'one'));
      await producer.flush();
      return performance.now() - 10_000 - backlogMs;
    });
    expect(await script).toBeLessThan(20 * ORDINARY.roundTripMs + 1000);
  });

  test('a record with no key waits its turn among keyed ones', async () => {
    const scenario = { recordsASecond: 250, everyMs: 20, sizes: sized(10_000), durationMs: 20_000 };
    const { script } = await scripted(scenario, async ({ producer, add }) => {
      await sleep(10_000);
      const record = add(10, undefined);
      await producer.flush();
      return delayOf(record);
    });
    expect(await script).toBeLessThan(4000);
  });

  test.each([100, 1000])(
    'at concurrency %p, a record on a throttled shard is looked at a few times',
    async (concurrency) => {
      const options = { concurrency, maxSize: 10, partitionBy: ({ id }) => id % concurrency };
      const { records, stats } = await scripted({ shards: 1, options }, ({ add }) =>
        range(10_000).forEach((n) => add(10, `${n}`)),
      );
      expect(stats.delivered).toBe(10_000);
      expect(sum(records, ({ looks }) => looks) / records.length).toBeLessThan(20);
    },
  );

  test.each([false, true])(
    'an error listener can pause an ordered key, with aggregate %p',
    async (aggregate) => {
      const { records } = await scripted(
        { options: { ordered: true, aggregate } },
        ({ producer, add }) => {
          producer.on('error', ({ items }) => producer.pause(items[0].partitionKey));
          // It can no longer be sent.
          add(10, 'a').explicitHashKey = 'none';
          setTimeout(() => ['a', 'b'].forEach((key) => add(10, key)), 500);
        },
      );
      expect(records.map(({ copies }) => copies.length)).toEqual([0, 0, 1]);
    },
  );
});

describe.each([
  ['kinesisBatcher', { options: { aggregate: true } }],
  ['an ordered kinesisBatcher', { options: { aggregate: true, ordered: true } }],
  ['kinesisSender', { options: { aggregate: true }, isNaive: true }],
])('when the listing runs ahead of the writes, %s', (_, producer) => {
  const simulateAhead = (kinds) =>
    simulate({
      ...producer,
      shards: 3,
      faults: kinds.map((kind, n) => ({ kind, listedFrom: 0, from: 2000 * (n + 1) })),
      omits: ({ at }) => at > 7000,
      durationMs: 8000,
    });
  const accepted = (records) => records.filter(({ isAccepted }) => isAccepted);

  test.each([[['split']], [['split', 'split', 'split']], [['split', 'merge']]])(
    'stores each aggregate once through %p, with a listing for each closed shard',
    async (kinds) => {
      const { records, listings } = await simulateAhead(kinds);
      const counts = accepted(records).map(({ copies }) => copies.length);
      expect(new Set(counts)).toEqual(new Set([1]));
      expect(listings.length).toBeLessThanOrEqual(2 + kinds.length);
      const strays = Math.max(...records.map(({ discarded }) => discarded));
      expect(strays).toBeLessThanOrEqual(kinds.includes('merge') ? 1 : 0);
    },
  );

  test.each([[['merge']], [['merge', 'merge']], [['merge', 'split', 'merge']]])(
    'sends a record that strays through %p again once, and the KCL reads it once',
    async (kinds) => {
      const { records } = await simulateAhead(kinds);
      const fates = accepted(records).map((it) => `${it.copies.length} of ${it.sends.length}`);
      expect(new Set(fates)).toEqual(new Set(['1 of 1', '1 of 2']));
    },
  );
});

test('kinesisSender sends a record three times at most, though the shards never stop changing', async () => {
  const faults = range(200).map((n) => ({ kind: n % 2 ? 'merge' : 'split', from: 100 + 7 * n }));
  const { records } = await simulate({
    shards: 1,
    options: { aggregate: true, retry: { attempts: 1 } },
    isNaive: true,
    faults,
    omits: ({ at }) => at > 1000,
    durationMs: 2000,
  });
  const sent = records.filter(({ isAccepted }) => isAccepted);
  expect(sent.filter(({ copies }) => copies.length !== 1)).toEqual([]);
  const mostSends = Math.max(...sent.map(({ sends }) => sends.length));
  expect([2, 3]).toContain(mostSends);
});

test('aggregation resumes after the writes have caught up with a merge', async () => {
  const { records } = await simulate({
    options: { aggregate: true },
    faults: [{ kind: 'merge', listedFrom: 0, from: 2000 }],
    durationMs: 12_000,
  });
  const later = between(records, 11_000, 11_500);
  expect(new Set(later.map(({ copies }) => !!copies[0].aggregate))).toEqual(new Set([true]));
});

test('an ordered key whose records alternate between shards uses up no attempts', async () => {
  const options = { ordered: true, aggregate: true, retry: { attempts: 1 } };
  const { stats } = await scripted({ options, durationMs: 5000 }, ({ add }) => {
    for (const n of range(40)) {
      const half = n % 2;
      Object.assign(add(10, 'one'), {
        explicitHashKey: `${BigInt(half) << 127n}`,
        hashKey: half * 2 ** 47,
      });
    }
  });
  expect(stats.delivered).toBe(40);
});

describe('a switch to AUTO', () => {
  const faults = [{ kind: 'AUTO', from: 5000, until: Infinity }];

  test.each([false, true])(
    'loses no ordered record in silence, with an old SDK: %p',
    async (isOldSdk) => {
      const scenario = {
        shards: 4,
        options: { ordered: true, aggregate: true },
        recordsASecond: 5,
        faults,
        isOldSdk,
      };
      const { records } = await simulate(scenario);
      const lost = records.filter(({ copies, failedAt }) => copies.length === 0 && !failedAt);
      expect([lost, records.at(-9).error.message]).toEqual([[], expect.stringContaining('AUTO')]);
    },
  );

  test('is noticed at once by an aggregating producer, which warns', async () => {
    const { records, warnings } = await simulate({
      shards: 4,
      options: { aggregate: true },
      faults,
    });
    expect(warnings).toEqual([expect.stringMatching(/unaggregated.*AUTO/)]);
    expect(sum(records, ({ discarded }) => discarded)).toBeLessThan(25);
    expect(longestDelay(between(records, 0, 59_000))).toBeLessThan(300);
  });

  test('is remembered for some seconds where only receipts can show it', async () => {
    const { records, warnings, listings } = await simulate({
      shards: 4,
      options: { aggregate: true },
      isOldSdk: true,
      faults,
      durationMs: 12_000,
    });
    expect(warnings).toEqual([expect.stringMatching(/unaggregated.*AUTO/)]);
    expect(sum(records, ({ discarded }) => discarded)).toBeLessThan(25);
    expect(listings.length).toBeLessThan(4);
  });

  test('does not hold one key to one shard after brief throttling', async () => {
    const throttling = { kind: 'throttle', from: 6000, until: 6200, share: 0 };
    const scenario = {
      shards: 10,
      recordsASecond: 500,
      sizes: sized(10_000),
      keys: oneKey,
      durationMs: 20_000,
    };
    const { records } = await simulate({
      ...scenario,
      faults: [{ ...faults[0], from: 0 }, throttling],
    });
    expect(longestDelay(between(records, 10_000, 19_000))).toBeLessThan(300);
  });
});

test('a link with a long round trip recovers from lost answers', async () => {
  const { records } = await simulate({
    options: { attemptTimeoutMs: 500 },
    roundTripMs: 300,
    recordsASecond: 1000,
    sizes: sized(100),
    faults: [{ kind: 'lost answer', from: 2000, until: 4000 }],
    durationMs: 20_000,
  });
  expect(longestDelay(between(records, 15_000, 19_000))).toBeLessThan(500);
});

test.each(['InternalFailure', 'throttle'])(
  'one shard of ten with %s holds up no other',
  async (kind) => {
    const faults = [{ kind, from: 1000, until: 61_000, share: 0, isOneShard: true }];
    const { records, stream } = await simulate({ shards: 10, recordsASecond: 300, faults });
    const others = between(records, 0, 59_000).filter(
      ({ hashKey }) => !covers(stream.open.at(-1), hashKey),
    );
    expect(longestDelay(others)).toBeLessThan(500);
  },
);

test.each([
  ['15% of records', [{ kind: 'throttle', from: 0, until: Infinity, part: 0.15 }]],
  [
    '300 ms in every 2 s',
    range(30).map((n) => ({ kind: 'throttle', from: 2000 * n, until: 2000 * n + 300, part: 1 })),
  ],
])('throttling of %s, however little is sent, leaves no growing backlog', async (_, faults) => {
  const { records } = await simulate({
    shards: 1,
    recordsASecond: 60,
    sizes: sized(10_000),
    faults,
  });
  expect(records.filter(({ copies }) => copies.length === 0).length).toBeLessThan(120);
});

test('a shard that a rival has most of is sent little more than is left', async () => {
  const { calls, stats } = await simulate({
    shards: 1,
    rival: 0.7,
    recordsASecond: 60,
    sizes: sized(10_000),
  });
  expect(stats.delivered).toBeGreaterThan(0.95 * 31 * 60);
  expect(sum(calls, ({ items }) => items)).toBeLessThan(1.5 * stats.delivered);
});

test.each([2000, 4000, 8000])(
  'a hot shard works off its backlog when a round trip takes %i ms',
  async (roundTripMs) => {
    const { records } = await simulate({
      shards: 10,
      roundTripMs,
      recordsASecond: 66,
      sizes: sized(16_000),
      keys: { ...oneKey, hotPart: 0.5 },
      faults: [{ kind: 'throttle', from: 5000, until: 15_000, share: 0 }],
      durationMs: 180_000,
    });
    expect(longestDelay(between(records, 130_000, 140_000))).toBeLessThan(4 * roundTripMs);
  },
);

test('throttling that follows an outage does not inherit its long backoff', async () => {
  const { calls } = await scripted(
    {
      shards: 1,
      rival: 0.7,
      options: { concurrency: 1 },
      faults: [{ kind: 'InternalFailure', from: 0, until: 20_000, part: 1 }],
      durationMs: 90_000,
    },
    ({ add }) => range(80).forEach(() => add(60_000, 'one')),
  );
  const later = between(calls, 35_000, Infinity);
  expect(Math.max(0, ...later.slice(1).map(({ at }, n) => at - later[n].at))).toBeLessThan(2000);
  expect(calls.at(-1).at).toBeLessThan(60_000);
});

test('a slow link with a long round trip is kept busy after a timeout', async () => {
  const faults = [{ kind: 'hang', from: 5000, until: 8000 }];
  const scenario = {
    roundTripMs: 4000,
    bandwidth: MiB,
    recordsASecond: 80,
    sizes: sized(10_000),
    durationMs: 180_000,
  };
  const { records } = await simulate({ ...scenario, faults });
  const late = records.filter(({ copies }) => copies[0]?.at > 80_000);
  // In base64, the link carries 78 of them a second.
  expect(late.length / 100).toBeGreaterThan(55);
});

describe.each([1.5 * MiB, 4 * MiB])('a full link of %p bytes a second', (bandwidth) => {
  const producers = [8, 100].flatMap((concurrency) => [
    { concurrency, ordered: false },
    { concurrency, ordered: true },
  ]);

  test.each(producers)('is not flooded because small calls are quick, with %p', async (options) => {
    const { records, calls } = await simulate({
      shards: 10,
      options,
      bandwidth,
      roundTripMs: 50,
      recordsASecond: bandwidth / 35_000,
      everyMs: 5000,
      sizes: { least: 10, most: 70_000, largePart: 0 },
      keys: { hotPart: 0.3, hotCount: 3, absentPart: 0 },
      durationMs: 120_000,
    });
    expect(between(calls, 0, 110_000).filter(({ isAnswered }) => !isAnswered)).toEqual([]);
    // In base64, the link carries 90 seconds' worth of its bandwidth.
    const storedBytes = sum(records, ({ copies, bytes }) => (copies.length > 0 ? bytes : 0));
    expect(storedBytes / (90 * bandwidth)).toBeGreaterThan(0.88);
  });
});

test('an ordered run goes one record at a time after a split with look-ups denied', async () => {
  const faults = [
    { kind: 'split', from: 1000 },
    { kind: 'look-ups denied', from: 1000, until: Infinity },
  ];
  const options = { ordered: true, aggregate: true };
  const { records, stats } = await scripted(
    { shards: 1, options, faults, roundTripMs: 10 },
    async ({ add }) => {
      add(10, 'first');
      await sleep(2000);
      range(1500).forEach(() => add(10, 'one'));
      await sleep(1000);
      add(10, 'other');
    },
  );
  expect([stats.delivered, delayOf(records.at(-1)) < 200]).toEqual([1502, true]);
  expect(Math.max(...records.map(({ sends }) => sends.length))).toBeLessThanOrEqual(2);
});

describe('MD5', () => {
  const overload = { recordsASecond: 250, sizes: sized(10_000), durationMs: 10_000 };
  const modes = [{}, { aggregate: true }, { ordered: true }, { aggregate: true, ordered: true }];
  const { hash } = crypto;

  test.each(modes.flatMap((options) => [0, 3000].map((fromMs) => [options, fromMs])))(
    'may be forbidden, with %p, from %p ms',
    async (options, fromMs) => {
      jest.spyOn(crypto, 'hash').mockImplementation((...args) => {
        if (performance.now() >= fromMs) throw new Error('digital envelope routines::unsupported');
        return hash(...args);
      });
      const omits = ({ at }) => at > 6000;
      const { records, warnings } = await simulate({
        ...overload,
        options,
        omits,
        durationMs: 20_000,
      });
      const copies = records
        .filter(({ isAccepted }) => isAccepted)
        .map(({ copies }) => copies.length);
      expect([new Set(copies), warnings]).toEqual([new Set([1]), [expect.stringContaining('MD5')]]);
    },
  );

  test.each(modes)('is taken once of each key, with %p', async (options) => {
    const spy = jest.spyOn(crypto, 'hash');
    await simulate({ ...overload, options });
    const keys = spy.mock.calls
      .map(([, input]) => input)
      .filter((input) => typeof input === 'string');
    expect([keys.length > 1000, new Set(keys).size]).toEqual([true, keys.length]);
  });
});

test('small records go on while records of 8 MiB wait for the burst allowance', async () => {
  const scenario = {
    shards: 1,
    options: { maxRecordBytes: 10 * MiB },
    recordsASecond: 100,
    everyMs: 20,
    durationMs: 30_000,
  };
  const { records, script } = await scripted(scenario, ({ producer, add }) => {
    setTimeout(() => range(3).forEach((n) => add(8 * MiB, `large-${n}`)), 1000);
    return watch(sleep(1100).then(() => producer.flush()));
  });
  const small = between(records, 0, 29_000).filter(({ bytes }) => bytes < MiB);
  expect([script.state, longestDelay(small) < 300]).toEqual(['resolved', true]);
});
