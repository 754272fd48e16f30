// The public face of `Loader`. A class declaration alone could not say all that its types must.

import { Loader as LoaderClass } from './loader.js';
import type { BatchFnOf, CacheMap as AnyCacheMap, OptionsOf } from './types.js';

/**
 * Turns the `load` calls of one turn of the event loop into one call of a batch function, and
 * caches the results. It replaces the `dataloader` package. Make one for each request.
 *
 * `K` is the type of a key, `V` of a value, and `C` of a cache key.
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- it merges with the constant
export interface Loader<K, V, C = K> extends LoaderClass<K, V, C> {}

/**
 * Fetches many keys at once. It gets a `context` only if `concurrency`, `retry` or
 * `attemptTimeoutMs` is set.
 */
export type BatchFn<K, V, C = K> = BatchFnOf<Loader<K, V, C>, K, V, C>;

/** The options of a `Loader`. Unknown ones are ignored. */
export type LoaderOptions<K, V, C = K> = OptionsOf<Loader<K, V, C>, K, V, C>;

interface LoaderConstructor extends Omit<typeof LoaderClass, 'prototype'> {
  /**
   * Throws a `TypeError` for a wrong option. Leave `This` to its default: were `this` typed with
   * `K`, `V` and `C` directly, they would be settled before the callbacks had been looked at.
   */
  new <K, V, C = K, This = Loader<K, V, C>>(
    batchFn: BatchFnOf<This, K, V, C>,
    options?: OptionsOf<This, K, V, C> | null,
  ): Loader<K, V, C>;
  /** For a batch function with optional parameters of its own, which `dataloader` allows. */
  new <K, V, C = K>(
    batchFn: Loader.BatchLoadFn<K, V>,
    options?: Loader.Options<K, V, C>,
  ): Loader<K, V, C>;
  readonly prototype: Loader<unknown, unknown>;
}

export const Loader = LoaderClass as LoaderConstructor;

/** The types that `dataloader` has under the same names. */
// eslint-disable-next-line @typescript-eslint/no-namespace -- as `dataloader` spells them
export declare namespace Loader {
  type BatchLoadFn<K, V> = (keys: readonly K[]) => PromiseLike<ArrayLike<V | Error>>;
  type CacheMap<K, V> = AnyCacheMap<K, V>;
  interface Options<K, V, C = K> extends Omit<
    LoaderOptions<K, V, C>,
    'batchScheduleFn' | 'cache' | 'cacheKeyFn'
  > {
    batchScheduleFn?: ((dispatch: () => void) => void) | undefined;
    cache?: boolean | undefined;
    cacheKeyFn?: ((key: K) => C) | undefined;
  }
}
