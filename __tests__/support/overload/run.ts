// Runs batchers against a drawn destination on a fake clock, and says how much of it they used.

import { range, sleep } from '../helpers.js';
import { onFakeClock } from '../simulator/clock.js';
import { meanMs, refusal, withFaults } from './destinations.js';
import { CEILING, DURATION_MS, itemsPerMs } from './families.js';

export const ADAPTIVE = { concurrency: CEILING, adaptive: true };
/** With as many attempts as `adaptive` has. */
export const fixed = (concurrency) => ({ concurrency, retry: { attempts: 17 } });

const sum = (values) => values.reduce((total, value) => total + value, 0);

function consumerOf(world, tally) {
  const destination = withFaults(world, world.kind(world, world.traits));
  const { isBad = () => false, failsAlone, returnsReplies } = world;
  return async (items, context) => {
    const startedAt = performance.now();
    const hasBad = items.some(isBad);
    tally.calls++;
    if (hasBad && (!failsAlone || items.every(isBad))) {
      await sleep(world.callMs * world.fixedPart);
      throw refusal(world.badStatus);
    }
    try {
      const stored = await destination(items.length);
      if (context.signal.aborted) return;
      tally.slowness += (performance.now() - startedAt) / meanMs(world, items.length);
      tally.answers++;
      tally.stored[Math.floor(performance.now() / 1000)] += stored;
      for (const item of items.slice(0, stored)) world.onStored?.(item);
      if (stored < items.length) tally.refused++;
      if (stored === items.length && !hasBad) return;
      const error = refusal();
      return items.map((item, index) => (index >= stored || isBad(item) ? error : undefined));
    } catch (error) {
      tally.refused++;
      if (returnsReplies) return new Response(null, { status: error.status });
      throw error;
    }
  };
}

async function saturate(batcher) {
  try {
    for (let n = 0; ; n++) await batcher.put(n);
  } catch (error) {
    if (error.code !== 'CLOSED') throw error;
  }
}

/** `feed(batcher)` offers the load. `limits` are the options under test. */
export function runWorld({ Batcher }, world, limits, feed = saturate) {
  const { seed, maxSize, isBad, failsAlone, durationMs = DURATION_MS } = world;
  return onFakeClock(seed, async (advanceTo) => {
    const tally = {
      calls: 0,
      refused: 0,
      answers: 0,
      slowness: 0,
      failed: 0,
      stored: Array(durationMs / 1000 + 1).fill(0),
    };
    const process = consumerOf(world, tally);
    // Items that never go take up room.
    const maxPending = isBad ? 100_000 : 8000;
    const batchers = range(world.batchers).map(
      () =>
        new Batcher({ maxSize, maxWaitMs: 50, maxPending, process, ...world.options, ...limits }),
    );
    for (const batcher of batchers) {
      batcher.on('error', ({ code, items }) => {
        // Without bisect, a bad item that fails its whole call takes the others with it.
        if (code === 'BATCH_FAILED' && (failsAlone || !items.some((item) => isBad?.(item))))
          tally.failed += items.filter((item) => !isBad?.(item)).length;
      });
    }
    const feeds = batchers.map((batcher) => feed(batcher));
    await advanceTo(durationMs);
    const { stored, calls, refused, failed, slowness, answers } = structuredClone(tally);
    const closed = batchers.map((batcher) => batcher.close({ timeoutMs: 0 }).catch(() => {}));
    await advanceTo(durationMs + 100);
    await Promise.all([...closed, ...feeds]);
    const capacity = range(durationMs / 1000).map(
      (second) => 1000 * itemsPerMs(world, second * 1000),
    );
    return {
      share: sum(stored) / sum(capacity),
      refused: refused / calls,
      failed,
      slowness: slowness / answers,
      stored,
      capacity,
    };
  });
}

/** The means for a family over some results, and the count of good items that failed. */
export function summarise(results) {
  const mean = (name) => sum(results.map((result) => result[name])) / results.length;
  return {
    share: mean('share'),
    refused: mean('refused'),
    slowness: mean('slowness'),
    failed: sum(results.map(({ failed }) => failed)),
  };
}

/** What `adaptive` promises, and these results do not give. They are arrays, by family. */
export function missesOf(resultsByFamily) {
  const misses = [];
  for (const [family, results] of Object.entries(resultsByFamily)) {
    const { share, failed, slowness } = summarise(results);
    const isHard = family.startsWith('hard');
    if (!(share >= (isHard ? 0.7 : 0.85))) misses.push(`${family}: uses ${share} of capacity`);
    if (failed > 0 && !isHard) misses.push(`${family}: ${failed} items fail`);
    if (family.startsWith('database') && slowness > 1.5)
      misses.push(`${family}: calls take ${slowness} times as long`);
  }
  const { share, refused } = summarise(Object.values(resultsByFamily).flat());
  if (!(share >= 0.9)) misses.push(`in all: uses ${share} of capacity`);
  if (refused > 0.1) misses.push(`in all: ${refused} of calls are refused`);
  return misses;
}

/**
 * Offers a steady `part` of capacity, and gives the longest time from add() to being stored. With
 * `isBursty`, items come in bursts of any size, so that batches differ in size too.
 */
export async function runOpenLoad(library, drawn, limits, part, isBursty) {
  const addedAt = [];
  let worstMs = 0;
  const onStored = (n) => (worstMs = Math.max(worstMs, performance.now() - addedAt[n]));
  const world = { ...drawn, onStored, durationMs: 60_000 };
  // A batch that waits a call's time is about full, so the load is that part of the calls too.
  const options = { maxWaitMs: isBursty ? 5 : 1000, maxPending: Infinity, ...limits };
  let pending = 0;
  const { failed } = await runWorld(library, world, options, async (batcher) => {
    while (!batcher.closed) {
      while (addedAt.length < performance.now() * part * itemsPerMs(world, 0))
        batcher.add(addedAt.push(performance.now()) - 1);
      pending = batcher.oldestPendingMs;
      await sleep(isBursty ? 1 + world.random() * 90 : 10);
    }
  });
  return { worstMs: Math.max(worstMs, pending), lastMs: pending, failed };
}
