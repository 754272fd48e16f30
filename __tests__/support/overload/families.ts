// The kinds of destination that `adaptive` is held to, and how one of each is drawn from a seed.

import { quickRandom } from '../simulator/clock.js';
import { cap, database, quota, unlimited } from './destinations.js';

export const CEILING = 64;
export const DURATION_MS = 120_000;

const any = ({ pick }) => pick(database, quota, cap);
const refusing = ({ pick }) => pick(quota, cap);
const belowOne = ({ between }) => ({ capacity: between(0.2, 0.9), kind: quota });
const changing = (factor) => (capacity, time) =>
  time < DURATION_MS / 2 ? capacity : Math.max(1, Math.round(capacity * factor));

/** Each gives what it changes in the drawn world. */
export const FAMILIES = {
  database: () => ({ kind: database }),
  'database, contended': ({ between }) => ({
    kind: database,

    traits: { contention: between(0.05, 0.3) },
  }),
  'database, timeouts': ({ between }, { callMs }) => ({
    kind: database,

    options: { attemptTimeoutMs: Math.round(callMs * between(3, 6)) },
  }),
  quota: () => ({ kind: quota }),
  'quota, Retry-After': () => ({ kind: quota, traits: { retryAfterMs: 1000 } }),
  'quota, spent by refusals': () => ({ kind: quota, traits: { spendsRefusals: true } }),
  'quota below one call': belowOne,
  'cap with 503': () => ({ kind: cap }),
  'far away': ({ between }) => ({ kind: unlimited, capacity: CEILING, callMs: between(200, 2000) }),
  'four on a quota': () => ({ kind: quota, batchers: 4 }),
  'capacity halves': (draw) => ({ kind: any(draw), change: changing(0.5) }),
  'capacity quadruples': (draw, { capacity }) => ({
    kind: any(draw),
    capacity: Math.min(capacity, CEILING / 4),
    change: changing(4),
  }),
  outage: (draw) => ({ kind: any(draw), outage: [50_000, 70_000] }),
  '2% of 500s': (draw) => ({ kind: any(draw), errorPart: 0.02 }),
  orderingKey: (draw) => ({ kind: any(draw), options: { orderingKey: (n) => n % 5000 } }),
  'refusals as replies': (draw) => ({ kind: refusing(draw), returnsReplies: true }),
  'refusals of single items': () => ({ kind: quota, traits: { storesPart: true } }),
  'hard: below one call, spent': (draw) => ({
    ...belowOne(draw),
    traits: { spendsRefusals: true },
  }),
  'hard: latency triples': (draw) => ({ kind: any(draw), slowerAt: DURATION_MS / 2 }),
  'hard: four on a database': () => ({ kind: database, batchers: 4 }),
  'hard: a bad item in 1,000': (draw) => ({
    kind: any(draw),
    isBad: (n) => n % 1000 === 999,
    failsAlone: draw.pick(true, false),
  }),
  'hard: a dead partition': (draw) => ({
    kind: any(draw),
    isBad: (n) => n % 200 === 0,
    options: { partitionBy: (n) => n % 200 },
  }),
};

export function drawWorld(family, seed, changes = {}) {
  const random = quickRandom(seed * 1000 + Object.keys(FAMILIES).indexOf(family));
  const between = (least, most) => least + random() * (most - least);
  const pick = (...choices) => choices[Math.floor(random() * choices.length)];
  const drawn = {
    seed,
    random,
    // In calls at once. Even in the logarithm, so that small ones are as likely as large.
    capacity: Math.round(2 ** between(1, 5)),
    callMs: between(60, 400),
    noise: between(0.1, 0.3),
    fixedPart: between(0.15, 0.9),
    maxSize: pick(5, 10, 25),
    countsItems: pick(true, false),
    burstMs: pick(200, 1000),
    outageStatus: pick(500, 503, undefined),
    isOutageSlow: pick(true, false),
    hasWindows: pick(true, false, false),
    batchers: 1,
    slowerAt: Infinity,
  };
  const world = { ...drawn, ...FAMILIES[family]({ between, pick }, drawn), ...changes };
  world.capacityAt = (time) => world.change?.(world.capacity, time) ?? world.capacity;
  return world;
}

/** The most items a millisecond that it could store at this time, with calls within the ceiling. */
export function itemsPerMs(world, time) {
  const { kind, outage, slowerAt, maxSize, callMs } = world;
  if (outage?.[0] <= time && time < outage[1]) return 0;
  const slowness = time >= slowerAt ? 3 : 1;
  const capacity = world.capacityAt(time);
  return (
    ((kind === quota ? Math.min(capacity, CEILING / slowness) : capacity / slowness) * maxSize) /
    callMs
  );
}
