// One seed draws a whole scenario: the stream, the producer, its traffic, the link and the faults.
// No property but `safe` and `cheap` can hold everywhere, so scenarios come in kinds. A kind narrows the
// draw to the conditions in which its properties are promised, and each of its scenarios is judged on them.

import { quickRandom } from './clock.js';
import { BASE64 } from './link.js';
import { MiB } from './stream.js';

/** A scenario with nothing special, for a test to change. */
export const ORDINARY = {
  seed: 1,
  shards: 2,
  limits: 'window',
  /** The part of each shard that another producer takes. */
  rival: 0,
  /** An old SDK does not report the AUTO strategy. */
  isOldSdk: false,
  options: {},
  /** 'key' gives each hot key a partition; a number mixes keys over that many. */
  partitions: undefined,
  hasJournal: false,
  recordsASecond: 100,
  /** Traffic comes in bursts this far apart. */
  everyMs: 20,
  sizes: { least: 10, most: 10, largePart: 0 },
  /** The rest have distinct keys. */
  keys: { hotPart: 0, hotCount: 1, absentPart: 0 },
  roundTripMs: 20,
  bandwidth: Infinity,
  /** A split or merge moves the writes at `from`, and shows in the listing at `listedFrom`, if it has that. */
  faults: [],
  durationMs: 60_000,
};

const isLookUpFault = ({ kind }) => kind.startsWith('look-ups');
export const isReshard = ({ kind }) => kind === 'split' || kind === 'merge';

/** When the producer must have recovered from its faults, or settled if it has none. */
export function recoveredAt({ faults, roundTripMs }) {
  const ends = faults.flatMap(({ from, listedFrom = from, until }) =>
    until === Infinity ? [] : (until ?? Math.max(from, listedFrom)),
  );
  const time = Math.max(0, ...ends) + (faults.some(isLookUpFault) ? 90_000 : 30_000);
  return 5000 * Math.ceil((time + 10 * roundTripMs) / 5000);
}

function meanBytesOf({ least, most, largePart }) {
  return ((least + most) / 2) * (1 - largePart) + largePart * 3 * MiB;
}

const largestOf = ({ most, largePart }) => (largePart > 0 ? 5 * MiB : most);

/** The records a second that the shards have left for this producer. */
function shardCapacityOf({ shards, rival, options, sizes }) {
  const ofOne = Math.min(options.aggregate ? Infinity : 1000, MiB / (meanBytesOf(sizes) + 15));
  return shards * (1 - rival) * ofOne;
}

function dice(seed) {
  const random = quickRandom(seed);
  return {
    chance: (part) => random() < part,
    pick: (...choices) => choices[Math.floor(random() * choices.length)],
    between: (low, high) => low + random() * (high - low),
    /** Each factor of ten is as likely as the next. */
    scale: (low, high) => Math.round(low * (high / low) ** random()),
  };
}

const many = (count, draw) => Array.from({ length: count }, () => draw());

const SHARD_FAULTS = ['throttle', 'InternalFailure'];
const WRITE_FAULTS = [...SHARD_FAULTS, ...SHARD_FAULTS, '500', 'hang', 'lost answer'];

function drawSpan({ between, scale }) {
  const from = Math.round(between(2000, 12_000));
  return { from, until: from + scale(200, 30_000) };
}

function drawWriteFault(die, kinds = WRITE_FAULTS) {
  const { chance, pick } = die;
  const kind = pick(...kinds);
  const fault = { kind, ...drawSpan(die), isOneShard: SHARD_FAULTS.includes(kind) && chance(0.6) };
  if (kind !== 'throttle') return { ...fault, part: pick(1, 1, 0.3) };
  // Some throttling strikes at random, however little is sent.
  if (chance(0.3)) return { ...fault, part: pick(0.1, 0.3), share: 0 };
  return { ...fault, share: pick(0, 0, 0.1, 0.5) };
}

/** Splits and merges, one after another. The listing keeps step with the writes, runs ahead, or lags. */
function drawReshards({ chance, pick, scale }, shards) {
  const skew = pick('none', 'ahead', 'ahead', 'behind');
  let [from, count] = [1000, shards];
  return many(pick(1, 1, 2, 3), () => {
    const kind = count > 1 && chance(0.5) ? 'merge' : 'split';
    count += kind === 'split' ? 1 : -1;
    from += scale(500, 6000);
    // A producer lists at its start and after a stray, so only a long lead is sure to be seen.
    const listedFrom = { none: from, ahead: pick(0, from - 500), behind: from + scale(100, 5000) };
    return { kind, from, listedFrom: listedFrom[skew] };
  });
}

function drawRerouting(die, shards) {
  if (die.chance(0.25)) return [{ kind: 'AUTO', ...drawSpan(die) }];
  const reshards = drawReshards(die, shards);
  const [{ from }] = reshards;
  // Look-ups matter most when the shards change.
  const denial = { kind: 'look-ups denied', from, until: from + 20_000 };
  return die.chance(0.25) ? [...reshards, denial] : reshards;
}

/** Faults that leave each key on its shard. */
function drawFaults(die, least = 0) {
  const { chance, pick } = die;
  const faults = many(Math.max(least, pick(0, 1, 1, 2, 3)), () => drawWriteFault(die));
  if (chance(0.1)) {
    const { from, until } = drawSpan(die);
    const kind = pick('look-ups denied', 'look-ups throttled');
    faults.push({ kind, from: pick(0, from), until });
  }
  if (chance(0.03)) faults.push({ kind: 'MD5 forbidden', from: 0, until: Infinity });
  return faults;
}

const ALWAYS_AUTO = { kind: 'AUTO', from: 0, until: Infinity };

/** Faults of any kind, of which at least one ends. */
function drawPassingFaults(die, shards) {
  const faults = die.chance(0.3)
    ? [...drawRerouting(die, shards), ...drawFaults(die)]
    : drawFaults(die, 1);
  return die.chance(0.1) ? [...faults, ALWAYS_AUTO] : faults;
}

/** Everything but the producer's mode, its load and the faults, from the whole of each range. */
function drawConditions({ chance, pick, between, scale }, { ordered, attemptTimeoutMs }) {
  const most = scale(10, 900_000);
  return {
    shards: scale(1, 50),
    limits: pick('window', 'bucket'),
    rival: pick(0, 0, 0, 0.3, 0.7),
    isOldSdk: chance(0.2),
    partitions: !ordered && chance(0.2) ? pick('key', 3, 40) : undefined,
    hasJournal: chance(0.05),
    everyMs: pick(20, 50, 50, 1000, 5000),
    sizes: { least: pick(most, 10), most, largePart: chance(0.1) ? pick(0.002, 0.02) : 0 },
    keys: {
      hotPart: pick(0, 0, 0.1, 0.5, 1),
      hotCount: pick(1, 3, 50),
      absentPart: pick(0, 0, 0.01, 0.5, 1),
    },
    roundTripMs: chance(0.15) ? 0.8 * attemptTimeoutMs : scale(2, 0.8 * attemptTimeoutMs),
    bandwidth: chance(0.35) ? scale(0.5 * MiB, 100 * MiB) : Infinity,
    rate: chance(0.2) && {
      unit: pick('items', 'bytes', 'batches'),
      perMs: pick(100, 1000, 5000),
      ofTraffic: between(0.6, 3),
      callsASecond: scale(2, 50),
    },
  };
}

/** Quickens the link, if it must, until the largest record crosses in `part` of the time that latency leaves. */
function usableBandwidth({ bandwidth, sizes, options, roundTripMs }, part) {
  const seconds = (part * (options.attemptTimeoutMs - roundTripMs)) / 1000;
  return Math.max(bandwidth, Math.ceil((largestOf(sizes) * BASE64) / seconds));
}

/** What promises of throughput ask for, as the manual's limits say. */
function forThroughput(drawn) {
  const { rate, keys, partitions, load, shards } = drawn;
  return {
    ...drawn,
    bandwidth: usableBandwidth(drawn, 1 / 2),
    // The rate limit lets out no more at once than the stream takes.
    rate: rate && {
      ...rate,
      perMs: Math.min(rate.perMs, 1000),
      ofTraffic: Math.min(rate.ofTraffic, 1.5 / load),
    },
    // No partition overloads its shard.
    keys:
      partitions === 'key'
        ? { ...keys, hotPart: Math.min(keys.hotPart, 0.3 / (load * shards)) }
        : keys,
  };
}

const ANY_LOAD = [0.01, 0.1, 0.3, 0.6, 0.9, 1.2, 1.5];
/** A producer whose records may pass one another, which is what pacing by shard needs. */
const regrouping = ({ ordered, concurrency }) => ({
  concurrency: ordered ? concurrency : Math.max(concurrency, 2),
});

/**
 * `loads` are parts of what the shards and the link can take. `options` changes the producer's, and
 * `narrow` changes the other conditions and adds the faults.
 */
const KINDS = {
  'fixed routing': {
    properties: ['fair'],
    loads: ANY_LOAD,
    narrow: (drawn, die) => ({ ...drawn, faults: drawFaults(die) }),
  },

  'changing routing': {
    properties: [],
    loads: ANY_LOAD,
    options: (_, { chance }) => ({ aggregate: chance(0.8) }),
    narrow(drawn, die) {
      // With few shards, most records meet the change.
      const shards = die.pick(1, 2, 3, drawn.shards);
      const others = die.chance(0.4) ? drawFaults(die) : [];
      return { ...drawn, shards, faults: [...drawRerouting(die, shards), ...others] };
    },
  },

  'passing faults': {
    properties: ['recovers'],
    loads: [0.01, 0.1, 0.3, 0.6],
    narrow: (drawn, die) =>
      forThroughput({ ...drawn, faults: drawPassingFaults(die, drawn.shards) }),
  },

  unordered: {
    properties: ['neverWorseThanNaive'],
    loads: ANY_LOAD,
    options: () => ({ ordered: false }),
    narrow: (drawn, die) =>
      forThroughput({
        ...drawn,
        // A full link is a kind of its own. On a slow one, latency leaves most of the timeout.
        ...(drawn.load > 0.8 && { bandwidth: Infinity }),
        ...(drawn.bandwidth < Infinity && {
          roundTripMs: Math.min(drawn.roundTripMs, 0.4 * drawn.options.attemptTimeoutMs),
        }),
        faults: die.chance(0.2) ? [] : drawPassingFaults(die, drawn.shards),
      }),
  },

  // The other shards have room, and nothing that all of them share is scarce.
  'one shard in trouble': {
    properties: ['isolates', 'fair'],
    loads: [0.05, 0.1, 0.2, 0.3],
    options: ({ concurrency }) => ({ concurrency: Math.max(concurrency, 8) }),
    narrow(drawn, die) {
      const { pick, scale } = die;
      const trouble = pick('shard', 'shard', 'hot key', 'large records');
      const shards = scale(2, 20);
      const most = Math.min(drawn.sizes.most, 30_000);
      const ofOneShard = 1 / (drawn.load * shards);
      const isHot = trouble === 'hot key';
      return {
        ...drawn,
        trouble,
        shards,
        partitions: undefined,
        rate: false,
        bandwidth: Infinity,
        roundTripMs: scale(2, Math.min(25 * drawn.options.concurrency, 400)),
        everyMs: Math.min(drawn.everyMs, 1000),
        sizes: { least: pick(most, 10), most, largePart: 0 },
        // The trouble comes on top of the load.
        ...(isHot && { load: drawn.load * (1 + 1.5 * ofOneShard) }),
        keys: {
          hotPart: isHot ? (1.5 * ofOneShard) / (1 + 1.5 * ofOneShard) : 0,
          hotCount: 1,
          absentPart: pick(0, 0.01),
        },
        ...(trouble === 'large records' && { sizes: { least: 10, most, largePart: 0.01 } }),
        faults: many(trouble === 'shard' ? pick(1, 1, 2) : 0, () => ({
          ...drawWriteFault(die, SHARD_FAULTS),
          isOneShard: true,
        })),
      };
    },
  },

  'full shards': {
    properties: ['frugal', 'recovers', 'fair'],
    loads: [1.2, 1.5, 2],
    options: regrouping,
    narrow: (drawn, die) =>
      forThroughput({
        ...drawn,
        partitions: undefined,
        bandwidth: Infinity,
        roundTripMs: Math.min(drawn.roundTripMs, die.scale(100, 1000)),
        // A shard has room for several records in a second, so that it can be sent about what it takes.
        sizes: { least: 10, most: Math.min(drawn.sizes.most, 100_000), largePart: 0 },
        faults: [drawWriteFault(die)],
      }),
  },

  'full link': {
    properties: ['frugal', 'recovers', 'fair'],
    loads: [1.2, 1.5, 2],
    narrow(drawn, die) {
      const narrowed = {
        ...drawn,
        rate: false,
        roundTripMs: Math.min(drawn.roundTripMs, 0.3 * drawn.options.attemptTimeoutMs),
        bandwidth: die.scale(0.25 * MiB, 4 * MiB),
        sizes: { ...drawn.sizes, largePart: 0 },
        keys: { ...drawn.keys, hotPart: Math.min(drawn.keys.hotPart, 0.1), hotCount: 50 },
        faults: [drawWriteFault(die)],
      };
      // A producer finds the bandwidth by doubling its calls, so two records must cross with time to spare.
      const bandwidth = usableBandwidth(narrowed, 1 / 4);
      // The shards take several times what the link carries.
      return { ...narrowed, bandwidth, rival: 0, shards: Math.ceil((4 * bandwidth) / MiB) };
    },
  },
};

export const KIND_NAMES = Object.keys(KINDS);

function rateLimitOf({ unit, perMs, ofTraffic, callsASecond }, recordsASecond, sizes) {
  const items = (recordsASecond * ofTraffic * perMs) / 1000;
  const bytes = Math.max(items * meanBytesOf(sizes), largestOf(sizes)) + 20;
  const amounts = { items, bytes, batches: (callsASecond * perMs) / 1000 };
  return { [unit]: Math.ceil(amounts[unit]), perMs };
}

/** Works out the traffic, the rate limit and the length of the run. */
function complete({ rate, ...drawn }) {
  const { load, sizes, bandwidth, roundTripMs } = drawn;
  const capacity = Math.min(shardCapacityOf(drawn), bandwidth / BASE64 / meanBytesOf(sizes));
  const recordsASecond = Math.max(1, Math.round(load * capacity));
  const options = {
    ...drawn.options,
    ...(rate && { rateLimit: rateLimitOf(rate, recordsASecond, sizes) }),
    ...(sizes.largePart > 0 && { maxRecordBytes: 5 * MiB }),
  };
  const durationMs = recoveredAt(drawn) + 5000 * Math.ceil(2 + roundTripMs / 1000);
  return { ...ORDINARY, ...drawn, options, recordsASecond, durationMs };
}

/** About what a run costs, in records. Packing a record costs as much for each 4 kB of it. */
function costOf({ recordsASecond, durationMs, sizes, options: { aggregate, ordered } }) {
  const packed = aggregate ? Math.min(meanBytesOf(sizes), ordered ? Infinity : 50_000) : 0;
  return ((recordsASecond * durationMs) / 1000) * (1 + packed / 4000);
}

/** Seeds take the kinds in turn. The producer and its load are drawn once, and the rest until the run is affordable. */
export function drawScenario(seed) {
  const kind = KIND_NAMES[seed % KIND_NAMES.length];
  const { properties, loads, options: change, narrow } = KINDS[kind];
  const die = dice(seed);
  const { chance, pick, scale } = die;
  const options = {
    aggregate: chance(0.4),
    ordered: chance(0.35),
    concurrency: pick(1, 8, 8, scale(2, 1000)),
    attemptTimeoutMs: pick(10_000, scale(500, 10_000)),
  };
  Object.assign(options, change?.(options, die));
  const load = pick(...loads);
  // It grows, since some producers have no cheap scenario.
  for (let budget = chance(0.03) ? 100_000 : 6000; ; budget *= 1.002) {
    const scenario = complete(narrow({ ...drawConditions(die, options), options, load }, die));
    if (costOf(scenario) <= budget)
      return { ...scenario, seed, kind, properties: ['safe', 'cheap', ...properties] };
  }
}
