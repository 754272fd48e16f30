// Destinations that refuse every call for part of each period, whatever their load. Sending less
// does not help, so a fixed limit at the ceiling stores the most.

import { range, sleep } from '../helpers.js';
import { logUniform, onFakeClock, quickRandom } from '../simulator/clock.js';
import { refusal } from './destinations.js';

const COUNTS_FROM_MS = 40_000;
const DURATION_MS = 120_000;

/** Each draws how long a period lasts, and the share of it in which the destination is down. */
const PERIODIC_FAULTS = {
  'down for less than a call': ({ between, callMs }) => ({
    periodMs: callMs * between(1.2, 3),
    downShare: between(0.1, 0.3),
  }),
  'down for about a call': ({ between, callMs }) => ({
    periodMs: callMs * between(3, 10),
    downShare: between(0.1, 0.3),
  }),
  'down for much of the time': ({ between }) => ({
    periodMs: between(2000, 10_000),
    downShare: between(0.3, 0.6),
  }),
};

function drawPeriodicFault(kind, seed) {
  const random = quickRandom(seed);
  const between = logUniform(random);
  const callMs = between(200, 1000);
  const concurrency = Math.round(between(8, 32));
  const fault = PERIODIC_FAULTS[kind]({ between, callMs });
  return { seed, callMs, concurrency, offsetMs: fault.periodMs * random(), ...fault };
}

/** Saturates the destination, and counts the calls that it stores from `COUNTS_FROM_MS` on. */
function runPeriodicFault({ Batcher }, world) {
  const { callMs, concurrency, periodMs, downShare, offsetMs } = world;
  return onFakeClock(world.seed, async (advanceTo) => {
    let stored = 0;
    async function process() {
      const isDown = (performance.now() + offsetMs) % periodMs < downShare * periodMs;
      await sleep(isDown ? 5 : callMs * (0.9 + 0.2 * Math.random()));
      if (isDown) throw refusal(503);
      if (performance.now() >= COUNTS_FROM_MS) stored++;
    }
    const batcher = new Batcher({ maxSize: 1, concurrency, process, adaptive: true });
    batcher.on('error', () => {});
    for (const item of range(Math.ceil((concurrency * DURATION_MS) / callMs))) batcher.add(item);
    await advanceTo(DURATION_MS);
    const storedInTime = stored;
    batcher.close({ timeoutMs: 0 }).catch(() => {});
    await advanceTo(DURATION_MS + 100);
    return storedInTime;
  });
}

/** What `adaptive` stores, as a share of what the destination could take while it is up. */
export async function judgePeriodicFault(library, kind, seed) {
  const world = drawPeriodicFault(kind, seed);
  const stored = await runPeriodicFault(library, world);
  const upMs = (1 - world.downShare) * (DURATION_MS - COUNTS_FROM_MS);
  return stored / ((world.concurrency * upMs) / world.callMs);
}
