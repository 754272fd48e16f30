// Settles the loads of a batch. Loads that had to be fetched (misses) settle at once, and loads
// that the cache answered (hits) settle two microtasks later. This is the timing of the
// `dataloader` package. The timing matters because callers make their next loads in the order in
// which they resume, and that order decides what the next batches contain.

import { isThenable } from '../support/async/promises.js';
import { soon } from '../support/runtime.js';
import { isError } from '../support/errors/thrown.js';
import type { Hit, KeyBatch, Miss } from './key-batch.js';
import { Thrown } from './results.js';

/**
 * Settles each load of a batch with its result. A result can itself be a promise, so `onDone` is
 * called only when every fetched result has settled.
 */
export function settleEach<K, V, C>(
  { misses, hits }: KeyBatch<K, V, C>,
  results: ArrayLike<unknown>,
  onFailed: (miss: Miss<K, V, C>) => void,
  onDone: () => void,
): void {
  // Store each result on its cache entry (the `miss`) before resolving the cache hits. If a key was
  // loaded twice in this batch, the second load is a hit that reads the first load's entry.
  misses.forEach((miss, index) => {
    const value = results[index];
    miss.value = value as V;
    miss.fulfilled = !(isError(value) || isThenable(value) || value instanceof Thrown);
  });
  resolveHits(hits);

  // The number of results that are still pending promises. The count starts at 1, so that it cannot
  // reach 0 before the loop below has ended.
  let unsettled = 1;
  const countDown = () => {
    unsettled--;
    if (unsettled === 0) onDone();
  };
  for (const miss of misses) {
    const { value } = miss;
    if (miss.fulfilled) {
      miss.resolve(value as V);
    } else if (isThenable(value)) {
      unsettled++;
      miss.resolve(observeThenable(value, () => onFailed(miss), countDown) as V);
    } else {
      miss.reject(value instanceof Thrown ? value.error : value);
      onFailed(miss);
    }
  }
  countDown();
}

/** Wraps a thenable to observe its outcome, without adding any microtasks. */
function observeThenable(
  thenable: PromiseLike<unknown>,
  onRejected: () => void,
  onSettled: () => void,
) {
  return {
    then(resolve: (value: unknown) => void, reject: (error: unknown) => void) {
      let isSettled = false;
      const onValue = (value: unknown) => {
        if (isSettled) return;
        isSettled = true;
        resolve(value);
        onSettled();
      };
      const onError = (error: unknown) => {
        if (isSettled) return;
        isSettled = true;
        reject(error);
        onRejected();
        onSettled();
      };
      try {
        thenable.then(onValue, onError);
      } catch (error) {
        onError(error);
      }
    },
  };
}

/** Rejects every load that the batch had to fetch. Cache hits still get their cached results. */
export function failAll<K, V, C>({ misses, hits }: KeyBatch<K, V, C>, error: unknown): void {
  resolveHits(hits);
  for (const { reject } of misses) reject(error);
}

/**
 * Resolves the loads that the cache answered, two microtasks from now, as `dataloader` does.
 * Resolving each load with its cached promise gives that delay, but queues two microtasks for every
 * load. Usually all the cached values are already known. In that case, this function waits two
 * microtasks just once, and then resolves every load with its value.
 */
function resolveHits<V>(hits: Hit<V>[]): void {
  if (hits.length === 0) return;
  if (hits.every(({ cached }) => cached.fulfilled)) {
    soon(() => soon(() => resolveWithValues(hits)));
  } else {
    for (const { cached, resolve } of hits) resolve(cached.promise);
  }
}

function resolveWithValues<V>(hits: Hit<V>[]): void {
  for (const { cached, resolve } of hits) resolve(cached.value as V);
}
