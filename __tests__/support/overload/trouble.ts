// Trouble that is partial, that overlaps and that ends, at a drawn destination under a drawn load.
// Each run of `adaptive` is set beside fixed limits that have the same settings otherwise.

import { never, range, sleep } from '../helpers.js';
import { logUniform, onFakeClock, quickRandom } from '../simulator/clock.js';
import { cap, database, quota, refusal, unlimited } from './destinations.js';
import { CEILING } from './families.js';
import { ADAPTIVE, fixed } from './run.js';

const BATCH_SIZE = 5;
const TENANTS = 200;
const ANY_STATUS = [500, 502, 503, 429, undefined];

/**
 * Each draws what happens while it lasts:
 * - `fails(call)` and `hangs()` say what becomes of a call, and `status` is that of its failure
 * - `slowness(progress)` multiplies the time of a call, and `capacity` what the destination can take
 * - `badShare` of the new items are bad for good. They fail their calls, or else `failAlone`
 */
export const TROUBLES = {
  outage: ({ pick }) => ({ fails: () => true, status: pick(...ANY_STATUS), isTotal: true }),
  'every call hangs': () => ({ hangs: () => true, isTotal: true }),
  'some calls fail': ({ pick, chance }) => ({
    fails: chance(0.1, 0.6),
    status: pick(...ANY_STATUS),
  }),
  'calls fail in a pattern': ({ pick }) => {
    const [failing, period] = pick([1, 2], [1, 3], [1, 5], [1, 10], [2, 4], [2, 3], [3, 10]);
    return { fails: ({ number }) => number % period < failing, status: pick(...ANY_STATUS) };
  },
  'some calls hang': ({ chance }) => ({ hangs: chance(0.02, 0.2) }),
  'calls slow down': ({ between }) => {
    const factor = between(1.5, 10);
    return { slowness: () => factor };
  },
  'latency drifts': ({ between }) => {
    const factor = between(2, 8);
    return { slowness: (progress) => factor ** progress };
  },
  'capacity falls': ({ between }) => ({ capacity: between(0.1, 0.5) }),
  'bad items fail calls': ({ between, pick }) => ({
    badShare: between(0.002, 0.04),
    status: pick(400, 500, undefined),
  }),
  'single items fail': ({ between }) => ({ badShare: between(0.002, 0.1), failAlone: true }),
  'dead partitions': ({ between, pick }) => {
    const dead = TENANTS * between(0.02, 0.15);
    const fails = ({ partition }) => partition < dead;
    return { fails, status: pick(429, 503, undefined), hasPartitions: true };
  },
};

export const KINDS = [...Object.keys(TROUBLES), 'two at once'];

/** A new world for each run, since its randomness is used up. */
export function drawTrouble(kind, seed) {
  const random = quickRandom(seed * 100 + KINDS.indexOf(kind));
  const between = logUniform(random);
  const pick = (...choices) => choices[Math.floor(random() * choices.length)];
  const chance = (least, most) => {
    const share = between(least, most);
    return () => random() < share;
  };
  const callMs = between(30, 1000);
  const start = pick(0, 20_000, 20_000) + random() * 10_000;
  const names = Object.keys(TROUBLES);
  const episodes = (kind in TROUBLES ? [kind] : [pick(...names), pick(...names)]).map((name, n) => {
    const from = start + n * random() * 30_000;
    const until = from + between(40_000, 120_000);
    return { name, from, until, ...TROUBLES[name]({ between, pick, chance }) };
  });
  const episodesAt = (time) => episodes.filter(({ from, until }) => from <= time && time < until);
  const capacity = Math.max(2, Math.round(Math.min(between(2, 24), callMs / 10)));
  return {
    seed,
    random,
    callMs,
    capacity,
    episodes,
    episodesAt,
    kind: [database, quota, cap, unlimited][seed % 4],
    capacityAt: (time) =>
      Math.ceil(episodesAt(time).reduce((left, each) => left * (each.capacity ?? 1), capacity)),
    // As a share of the capacity.
    load: pick(0.4, 0.7, 1.5),
    // The share of calls that get a 503 at all times.
    flaky: pick(0, 0, between(0.005, 0.08)),
    noise: between(0.05, 0.5),
    burstMs: between(250, 2000),
    maxSize: BATCH_SIZE,
    fixedPart: 1,
    slowerAt: Infinity,
  };
}

function consumerOf(world, tally, onStored) {
  const { callMs, random, flaky } = world;
  const destination = world.kind(world);
  return async (items, context) => {
    const time = performance.now();
    const call = { number: ++tally.calls, partition: context.partition };
    const episodes = world.episodesAt(time);
    if (episodes.some(({ hangs }) => hangs?.())) return never();
    const failing =
      episodes.find(({ fails }) => fails?.(call)) ??
      items.find(({ bad }) => bad && !bad.failAlone)?.bad ??
      (random() < flaky ? { status: 503 } : undefined);
    if (failing) {
      await sleep(callMs / 10);
      throw refusal(failing.status);
    }
    try {
      await destination(items.length);
    } catch (error) {
      tally.refused++;
      throw error;
    }
    for (const { slowness, from, until } of episodes)
      if (slowness) await sleep((slowness((time - from) / (until - from)) - 1) * callMs);
    if (context.signal.aborted) return;
    onStored(items.filter(({ bad }) => !bad).length);
    return items.map(({ bad }) => bad && refusal());
  };
}

/** A bad item that fails its call takes its whole batch with it. */
const countUnstorable = (batch) =>
  batch.some(({ bad }) => bad && !bad.failAlone)
    ? batch.length
    : batch.filter(({ bad }) => bad).length;

/** Batches arrive at random, whatever the batcher does with them. */
async function offer(batcher, world, tally) {
  const random = quickRandom(world.seed);
  const gapMs = world.callMs / world.capacity / world.load;
  for (let due = 0; !batcher.closed; await sleep(Math.max(10, gapMs))) {
    for (; due <= performance.now(); due -= gapMs * Math.log(1 - random())) {
      const tenant = Math.floor(random() * TENANTS);
      const episodes = world.episodesAt(due);
      const drawBad = () => episodes.find(({ badShare }) => random() < badShare);
      const items = range(BATCH_SIZE).map(() => ({ tenant, bad: drawBad() }));
      for (const item of items) batcher.add(item);
      tally.bad += countUnstorable(items);
    }
  }
}

/** Counts the good items stored during the trouble, and for a while from the time to have recovered. */
export function runTrouble({ Batcher }, world, limits) {
  const { episodes, callMs } = world;
  const recoveredAt = Math.max(...episodes.map(({ until }) => until)) + 15_000 + 20 * callMs;
  const end = recoveredAt + Math.max(10_000, 30 * callMs);
  return onFakeClock(world.seed, async (advanceTo) => {
    const tally = { calls: 0, refused: 0, during: 0, after: 0, bad: 0, trace: [] };
    const onStored = (count) => {
      const time = performance.now();
      if (world.episodesAt(time).length > 0) tally.during += count;
      else if (time >= recoveredAt) tally.after += count;
    };
    const batcher = new Batcher({
      maxSize: BATCH_SIZE,
      maxWaitMs: 50,
      maxPending: Infinity,
      attemptTimeoutMs: Math.round(20 * callMs),
      partitionBy: episodes.some((each) => each.hasPartitions) ? (item) => item.tenant : undefined,
      process: consumerOf(world, tally, onStored),
      ...limits,
    });
    batcher.on('error', ({ items }) => void (tally.bad -= countUnstorable(items)));
    void offer(batcher, world, tally);
    for (let time = 0; time < end;) {
      await advanceTo((time = Math.min(end, time + 2000)));
      tally.trace.push(batcher.status().concurrency);
    }
    // With no backlog but bad items and retries, it has sent all that there was to send.
    const backlog = batcher.pending - tally.bad;
    const hasCaughtUp = backlog < BATCH_SIZE * (2 * world.capacity + 50 * world.flaky);
    const result = { ...tally, hasCaughtUp };
    batcher.close({ timeoutMs: 0 }).catch(() => {});
    await advanceTo(end + 100);
    return result;
  });
}

/** One limit that suits the destination when it is healthy, and the ceiling. */
export async function runFixedLimits(library, kind, seed) {
  const results = [];
  for (const limit of [Math.ceil(1.2 * drawTrouble(kind, seed).capacity), CEILING])
    results.push(await runTrouble(library, drawTrouble(kind, seed), fixed(limit)));
  return results;
}

/** `during` and `after` are shares of what the better fixed limit stored, and at most 1. */
export async function judgeTrouble(library, kind, seed, rivals) {
  rivals ??= await runFixedLimits(library, kind, seed);
  const world = drawTrouble(kind, seed);
  const run = await runTrouble(library, world, ADAPTIVE);
  const shareOf = (name) => Math.min(1, run[name] / Math.max(1, ...rivals.map((r) => r[name])));
  return {
    during: world.episodes.every(({ isTotal }) => isTotal) ? 1 : shareOf('during'),
    after: run.hasCaughtUp ? 1 : shareOf('after'),
    refused: run.refused / run.calls,
    trace: run.trace,
  };
}

export function summariseTrouble(results) {
  const mean = (name) => results.reduce((sum, each) => sum + each[name], 0) / results.length;
  const underHalf = (name) => results.filter((each) => each[name] < 0.5).length;
  return {
    during: mean('during'),
    duringUnderHalf: underHalf('during'),
    after: mean('after'),
    afterUnderHalf: underHalf('after'),
    refused: mean('refused'),
  };
}

/** What `adaptive` promises in trouble, and these results do not give. */
export function troubleMissesOf(results) {
  const { during, duringUnderHalf, after, afterUnderHalf, refused } = summariseTrouble(results);
  return [
    !(during >= 0.9) && `stores ${during} as much in trouble`,
    duringUnderHalf > results.length / 20 && `${duringUnderHalf} runs are under half in trouble`,
    !(after >= 0.95) && `stores ${after} as much after trouble`,
    afterUnderHalf > 0 && `${afterUnderHalf} runs are under half after trouble`,
    refused > 0.06 && `${refused} of calls are refused around trouble`,
  ].filter(Boolean);
}
