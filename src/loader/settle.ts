// Settles the loads of a batch.
//
// The order in which loads settle decides the order of the keys in the batches that follow. To make
// the same batches as `dataloader`, misses settle at once and hits two microtasks later, as there.

import { isThenable } from '../support/promises.js';
import { soon } from '../support/runtime.js';
import { isError } from '../support/thrown.js';
import type { Cache } from './cache.js';
import type { Hit, KeyBatch } from './key-batch.js';
import { Thrown } from './results.js';

/** Gives each load its result, and returns how many failed. Those are deleted from `forgetIn`. */
export function settleEach<K, V, C>(
  { misses, hits }: KeyBatch<K, V, C>,
  results: ArrayLike<unknown>,
  forgetIn: Cache<C, V> | undefined,
): number {
  for (let index = 0; index < misses.length; index++) {
    const miss = misses[index]!;
    const value = results[index] as V;
    miss.value = value;
    miss.fulfilled =
      typeof value !== 'object' ||
      !(isError(value) || value instanceof Thrown || isThenable(value));
  }
  releaseHits(hits);
  let failed = 0;
  for (const { fulfilled, value, cacheKey, resolve, reject } of misses) {
    if (fulfilled) {
      resolve(value as V);
    } else if (isThenable(value)) {
      const promise = Promise.resolve(value);
      if (forgetIn) promise.catch(() => forgetIn.delete(cacheKey));
      resolve(promise as V);
    } else {
      failed++;
      reject(value instanceof Thrown ? value.error : value);
      forgetIn?.delete(cacheKey);
    }
  }
  return failed;
}

/** Fails every load but the hits, which have their own results. */
export function failAll<K, V, C>({ misses, hits }: KeyBatch<K, V, C>, error: unknown): void {
  releaseHits(hits);
  for (const { reject } of misses) reject(error);
}

/**
 * Resolving a promise with a promise takes two microtasks. Where the values are known, which is
 * the usual case, two microtasks serve all of the hits instead.
 */
function releaseHits<V>(hits: Hit<V>[]): void {
  if (hits.length === 0) return;
  if (!hits.every(({ cached }) => cached.fulfilled)) {
    return hits.forEach(({ cached, resolve }) => resolve(cached.promise));
  }
  soon(() => soon(() => hits.forEach(({ cached, resolve }) => resolve(cached.value as V))));
}
