// Replicas that share one destination. Each has its own batcher, and its own two clocks.

import { range, sleep } from '../helpers.js';
import { logUniform, onFakeClock, quickRandom } from '../simulator/clock.js';
import { cap, database, quota, refusal } from './destinations.js';

const DURATION_MS = 150_000;
/** Under lasting overload, figures count from here, when the start and the latecomers are past. */
const SETTLED_MS = 75_000;

export const SIZES = [4, 16, 64];

/** `timeoutCalls` is how many calls' time a client waits. Its call then stays in the queue. */
export const SHARED_DESTINATIONS = {
  cap: { serve: cap },
  quota: { serve: quota },
  'database with timeouts': { serve: database, timeoutCalls: 10 },
  'database that slows': { serve: (world) => database(world, { contention: 0.2 }) },
};

/** `offered` is the load of the whole fleet, as a share of the capacity. */
export const FLEET_LOADS = {
  overload: { offered: 1.5, countsFrom: SETTLED_MS },
  'late joiners': { offered: 2, countsFrom: SETTLED_MS, halfJoinsAt: 40_000 },
  outage: { offered: 0.6, countsFrom: 0, outage: [20_000, 50_000] },
};

/** Each draws how far a replica's wall clock is ahead, as a function of the true time. */
export const WALL_CLOCKS = {
  'in step': () => () => 0,
  '100 ms apart': (random) => constant(100 * random()),
  unrelated: (random) => constant(1e6 * random()),
  'one hour back, all at once': () => (time) => (time > 60_000 ? -3_600_000 : 0),
};

const constant = (value) => () => Math.round(value);
const sum = (values) => values.reduce((total, value) => total + value, 0);

function drawDestination(seed) {
  const random = quickRandom(seed);
  const between = logUniform(random);
  const capacity = Math.round(between(8, 32));
  const callsPerSecond = between(30, 70);
  return {
    random,
    capacity,
    capacityAt: () => capacity,
    callMs: (1000 * capacity) / callsPerSecond,
    noise: between(0.1, 0.4),
    burstMs: 1000,
    maxSize: 1,
    fixedPart: 1,
    slowerAt: Infinity,
  };
}

/**
 * Gives each process its own clocks. A timer belongs to the process that set it, and all that follows
 * from the timer reads that process's clocks. Returns a function that runs `work` in a process.
 */
function separateClocks(epochMs) {
  const trueNow = performance.now;
  const setTrueTimeout = setTimeout;
  let current = DESTINATION_PROCESS;
  const now = () => trueNow() + current.originMs;
  Object.defineProperty(performance, 'now', { value: now, configurable: true });
  Date.now = () => epochMs + trueNow() + current.aheadMs(trueNow());
  globalThis.setTimeout = (callback, ms) => {
    const owner = current;
    return setTrueTimeout(() => {
      current = owner;
      callback();
    }, ms);
  };
  return (process, work) => {
    const caller = current;
    current = process;
    try {
      return work();
    } finally {
      current = caller;
    }
  };
}

/** The destination's clocks are the true ones. */
const DESTINATION_PROCESS = { originMs: 0, aheadMs: () => 0 };

/** Runs a fleet. `limits` are the options under test. One item stands for one full batch. */
export function runFleet({ Batcher }, conditions, limits) {
  const { seed, replicas, clocks = 'in step' } = conditions;
  const { serve, timeoutCalls } = SHARED_DESTINATIONS[conditions.destination];
  const { offered, countsFrom, halfJoinsAt = 0, outage } = FLEET_LOADS[conditions.load];
  const world = drawDestination(seed);
  const random = quickRandom(seed + 1e6);
  const callsPerMs = world.capacity / world.callMs;
  const timeoutMs = timeoutCalls && Math.round(timeoutCalls * world.callMs);
  const tripMs = world.callMs / 40;

  return onFakeClock(seed, async (advanceTo) => {
    const inProcess = separateClocks(Math.round(1.7e12 + 1e6 * random()));
    const travelTo = (process) => inProcess(process, () => sleep(tripMs));
    const destination = serve(world);
    const tally = { offered: 0, calls: 0, refused: 0, served: 0, servedMs: 0 };

    /** Returns the error of the call, if it has one. */
    async function answer(replica) {
      const startedAt = performance.now();
      if (outage?.[0] <= startedAt && startedAt < outage[1]) return refusal(503);
      const error = await destination(1).then(
        () => undefined,
        (thrown) => thrown,
      );
      if (performance.now() < countsFrom) return error;
      const durationMs = performance.now() - startedAt;
      tally.calls++;
      if (error || durationMs + 2 * tripMs >= timeoutMs) tally.refused++;
      else replica.stored++;
      if (error) return error;
      tally.served++;
      tally.servedMs += durationMs;
    }

    async function live(replica, joinsAt) {
      await sleep(joinsAt);
      replica.batcher = new Batcher({
        maxSize: 1,
        attemptTimeoutMs: timeoutMs,
        async process() {
          await travelTo(DESTINATION_PROCESS);
          const error = await answer(replica);
          await travelTo(replica);
          if (error) throw error;
        },
        ...limits,
      }).on('error', () => {});
      const meanGapMs = replicas / (offered * callsPerMs);
      for (;;) {
        await sleep(-meanGapMs * Math.log(1 - random()));
        if (replica.batcher.closed) return;
        replica.batcher.add(0);
        tally.offered++;
      }
    }

    const fleet = range(replicas).map((index) => {
      const originMs = Math.round(1e6 * random());
      const replica = { originMs, aheadMs: WALL_CLOCKS[clocks](random), stored: 0 };
      void inProcess(replica, () => live(replica, index < replicas / 2 ? 0 : halfJoinsAt));
      return replica;
    });
    await advanceTo(DURATION_MS);

    const stored = fleet.map((replica) => replica.stored);
    const result = {
      share: sum(stored) / Math.min(tally.offered, callsPerMs * (DURATION_MS - countsFrom)),
      refused: tally.refused / tally.calls,
      slowness: tally.servedMs / tally.served / world.callMs,
      failed: sum(fleet.map(({ batcher }) => batcher.stats.failed)),
      // What the second half of the fleet stores, over what the first half does.
      secondHalf: sum(stored.slice(replicas / 2)) / sum(stored.slice(0, replicas / 2)),
    };
    for (const replica of fleet) {
      inProcess(replica, () => replica.batcher.close({ timeoutMs: 0 }).catch(() => {}));
    }
    await advanceTo(DURATION_MS + 100);
    return result;
  });
}

/**
 * What `adaptive` promises for a fleet whose clocks agree. `share` is a least value, and the other
 * figures are greatest values. With 64 replicas there are more replicas than the destination has slots.
 */
export function boundsOf(conditions) {
  const bounds = steadyBoundsOf(conditions);
  // A replica that joins an overloaded destination starts from a wrong baseline.
  const allowance = conditions.load === 'late joiners' ? 0.1 : 0;
  return { ...bounds, share: bounds.share - allowance };
}

function steadyBoundsOf({ destination, replicas }) {
  const isCrowded = replicas === 64;
  switch (destination) {
    case 'cap':
      return isCrowded ? { share: 0.8, refused: 0.65 } : { share: 0.8, refused: 0.35, failed: 0 };
    case 'quota':
      return { share: 0.9, refused: isCrowded ? 0.45 : 0.25, failed: 0 };
    case 'database with timeouts':
      if (isCrowded) return { share: 0.75, refused: 0.25, slowness: 8, failed: 0 };
      return { share: 0.9, refused: 0.05, slowness: 4, failed: 0 };
    default:
      return isCrowded ? { share: 0.35, failed: 0 } : { share: 0.75, slowness: 4, failed: 0 };
  }
}

/** The figures that are out of their bounds, each with its value. */
export function fleetMissesOf(figures, bounds) {
  const isWithin = (name, bound) =>
    name === 'share' ? figures[name] >= bound : figures[name] <= bound;
  return Object.entries(bounds)
    .filter(([name, bound]) => !isWithin(name, bound))
    .map(([name]) => `${name} is ${figures[name].toFixed(2)}`);
}
