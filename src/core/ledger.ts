// Accounts for every item, in two steps. It is *settled* when its fate is known, which frees its
// room. It is *cleared* when that fate has been reported, which is what flush() waits for.

import { enteredOf, queuedOf } from './accumulator.js';
import type { Entry, Epoch } from './batch.js';
import type { Core } from './core.js';
import { first, toArray, unlink } from './list.js';
import type { BatcherStats } from './types.js';

type Fate = 'delivered' | 'failed' | 'dropped';

export function pendingOf<T>(core: Core<T>): number {
  return enteredOf(core.queue) - core.freed;
}

export function statsOf<T>(core: Core<T>): BatcherStats {
  const { counts } = core;
  const pending = pendingOf(core);
  return {
    accepted: counts.delivered + counts.failed + counts.dropped + pending,
    ...counts,
    pending,
    inFlight: pending - queuedOf(core.queue),
  };
}

export function free<T>(core: Core<T>, items: number, bytes: number): void {
  core.freed += items;
  // Fractional sizes leave rounding errors, which must not pile up.
  if (bytes) core.counts.pendingBytes = pendingOf(core) && core.counts.pendingBytes - bytes;
}

export function settle<T>(core: Core<T>, entry: Entry<T>, fate: Fate): void {
  entry.settled = true;
  core.counts[fate]++;
  free(core, 1, entry.bytes);
}

export function clear<T>(core: Core<T>, entry: Entry<T>): void {
  entry.cleared = true;
  clearMany(core, entry.epoch!, 1);
}

export function clearMany<T>({ epochs }: Core<T>, epoch: Epoch, items: number): void {
  epoch.open -= items;
  for (let oldest; (oldest = first(epochs)) && !oldest.open;) {
    unlink(epochs.next);
    oldest.onCleared?.();
  }
}

/** Rejects every waiting flush, for when its items will not clear. */
export function failFlushes<T>(core: Core<T>, error: Error): void {
  for (const epoch of toArray(core.epochs)) epoch.onCleared?.(error);
}
