// Destinations that take dozens of calls at once, which is more than most simulated families do.

import { Batcher } from 'batchline';
import { catchWarnings, range, sleep } from '../support/helpers.js';
import { refusal } from '../support/overload/destinations.js';
import { onFakeClock } from '../support/simulator/clock.js';

jest.setTimeout(10 * 60_000);
beforeEach(() => void catchWarnings());

const CONCURRENCY = 48;
const SEEDS = 12;
const between = (least, most) => least + (most - least) * Math.random();
const vary = (ms) => ms * between(0.8, 1.2);

/**
 * Saturates a drawn destination once for each seed, and counts its calls from 30 s to 70 s.
 * `drawDestination(callMs)` returns the function that answers a call. The result gives the calls
 * that succeeded and those that failed, as shares of what the full `concurrency` could make.
 */
async function saturate(drawDestination) {
  const shares = { stored: 0, failed: 0 };
  for (const seed of range(SEEDS, 1)) {
    await onFakeClock(seed, async (advanceTo) => {
      const callMs = between(300, 700);
      const destination = drawDestination(callMs);
      const mostCalls = (CONCURRENCY * 40_000) / callMs;
      const count = (name) => {
        if (performance.now() >= 30_000) shares[name] += 1 / mostCalls / SEEDS;
      };
      const batcher = new Batcher({ adaptive: true, concurrency: CONCURRENCY, maxSize: 1 });
      let isCounting = true;
      batcher.on('error', () => {});
      batcher.on('batch', async () => {
        const isStored = await destination();
        if (isCounting) count(isStored ? 'stored' : 'failed');
        if (!isStored) throw refusal(503);
      });
      for (const item of range(Math.ceil(2 * mostCalls))) batcher.add(item);
      await advanceTo(70_000);
      isCounting = false;
      batcher.close({ timeoutMs: 0 }).catch(() => {});
      await advanceTo(71_000);
    });
  }

  return shares;
}

test('adaptive keeps a high limit through short bursts of failures', async () => {
  const { stored } = await saturate((callMs) => {
    const periodMs = between(2000, 4000);
    const burstMs = periodMs * between(0.08, 0.18);
    return async () => {
      const time = performance.now();
      await sleep(vary(callMs));
      return time < 10_000 || time % periodMs >= burstMs;
    };
  });
  expect(stored).toBeGreaterThan(0.6);
});

test('adaptive reaches a high limit although a few calls fail from the start', async () => {
  const { stored } = await saturate((callMs) => {
    const failingShare = between(0.02, 0.04);
    return async () => {
      if (Math.random() < failingShare) return sleep(5).then(() => false);
      await sleep(vary(callMs));
      return true;
    };
  });
  expect(stored).toBeGreaterThan(0.8);
});

test('adaptive does not flood a destination that loses nearly all of its capacity', async () => {
  const { stored, failed } = await saturate((callMs) => {
    const fallsAt = between(20_000, 30_000);
    let running = 0;
    return async () => {
      const isFull = performance.now() >= fallsAt && running >= 3;
      if (isFull) return sleep(5).then(() => false);
      running++;
      await sleep(vary(callMs));
      running--;
      return true;
    };
  });
  expect(stored).toBeGreaterThan((0.7 * 3) / CONCURRENCY);
  expect(failed / stored).toBeLessThan(0.4);
});
