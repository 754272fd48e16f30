// Exports the `Loader` class with its public types. The constructor's type is declared here,
// because a constructor in a class declaration cannot have type parameters of its own.

import { Loader as LoaderClass } from './loader.js';
import type { BatchFnOf, CacheMap as AnyCacheMap, OptionsOf } from './types.js';

/**
 * Collects the `load` calls made in one turn of the event loop, fetches their keys with one call of
 * a batch function, and caches the results. It replaces the `dataloader` package. Make one loader
 * for each request.
 *
 * `K` is the type of a key, `V` of a value, and `C` of a cache key.
 *
 * @example
 * const users = new Loader(async (ids: readonly number[]) => {
 *   const rows = await fetchUsers(ids);
 *   return new Map(rows.map((user) => [user.id, user]));
 * });
 * await Promise.all([users.load(1), users.load(2)]); // one query
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- this empty interface names the type of the objects that `new Loader()` creates, because `export const Loader` below declares only a value
export interface Loader<K, V, C = K> extends LoaderClass<K, V, C> {}

/**
 * A loader's batch function. It returns a value or an `Error` for each key: as an array in the
 * order of the keys, or as a `Map` by cache key. It gets a `context` only if `concurrency`, `retry`
 * or `attemptTimeoutMs` is set.
 */
export type BatchFn<K, V, C = K> = BatchFnOf<Loader<K, V, C>, K, V, C>;

/** The options of a `Loader`. An unknown option is ignored, with a warning if it looks misspelt. */
export type LoaderOptions<K, V, C = K> = OptionsOf<Loader<K, V, C>, K, V, C>;

interface LoaderConstructor extends Omit<typeof LoaderClass, 'prototype'> {
  /**
   * Creates a loader, or throws a `TypeError` for a wrong option.
   *
   * Leave the type parameter `This` at its default. It exists so that TypeScript can infer `K`, `V`
   * and `C` from the callbacks. If the callbacks declared `this` as `Loader<K, V, C>`, TypeScript
   * would choose those three types before it had read the callbacks.
   */
  new <K, V, C = K, This = Loader<K, V, C>>(
    batchFn: BatchFnOf<This, K, V, C>,
    options?: OptionsOf<This, K, V, C> | null,
  ): Loader<K, V, C>;
  /**
   * Creates a loader from a batch function that is typed as in `dataloader`, where it is passed
   * only the keys. Such a function may declare an unrelated optional second parameter, as in
   * `(keys, limit = 10) => ...`. The overload above would reject that function, because it requires
   * any second parameter to accept a `BatchContext`. The loader still passes a context as the
   * second argument if `concurrency`, `retry` or `attemptTimeoutMs` is set.
   */
  new <K, V, C = K>(
    batchFn: Loader.BatchLoadFn<K, V>,
    options?: Loader.Options<K, V, C>,
  ): Loader<K, V, C>;
  readonly prototype: Loader<unknown, unknown>;
}

export const Loader = LoaderClass as LoaderConstructor;

/** Types with the same names as in `dataloader`, so that code written for it still compiles. */
// eslint-disable-next-line @typescript-eslint/no-namespace -- `dataloader` has these types in a namespace
export declare namespace Loader {
  /** A batch function that resolves with a value or an `Error` for each key, in order. */
  type BatchLoadFn<K, V> = (keys: readonly K[]) => PromiseLike<ArrayLike<V | Error>>;
  /** The methods that a `cacheMap` must have. */
  type CacheMap<K, V> = AnyCacheMap<K, V>;
  /** A loader's options, with the types that `dataloader` gives them. */
  interface Options<K, V, C = K> extends Omit<
    LoaderOptions<K, V, C>,
    'batchScheduleFn' | 'cache' | 'cacheKeyFn'
  > {
    /** Called for each new batch. Call `dispatch` to send the batch. */
    batchScheduleFn?: ((dispatch: () => void) => void) | undefined;
    /** `false` turns the cache off. Default: `true`. */
    cache?: boolean | undefined;
    /** Returns the cache key for a key. Default: the key itself. */
    cacheKeyFn?: ((key: K) => C) | undefined;
  }
}
