import { guard, isThenable } from '../support/async/promises.js';
import type { CacheMap } from './types.js';

/** The cache entry for one key. */
export interface Cached<V> {
  readonly promise: Promise<V>;
  /** True once the promise has fulfilled with `value`, so that a hit can use the value directly. */
  readonly fulfilled?: boolean;
  readonly value?: V | undefined;
  /**
   * True if the promise was passed to `prime()`, or was read from a user's `cacheMap`. Such a
   * promise may belong to none of this loader's batches, so `flush()` must wait for it separately.
   */
  readonly isExternal?: boolean;
}

export type Cache<C, V> = CacheMap<C, Cached<V>>;

/**
 * Adapts a user's `cacheMap`, which holds plain promises, to the `Cached` entries that the loader
 * uses. `onError` gets the failures that cannot be passed to a caller: an error that `delete`
 * throws, or the rejection of a promise that `set`, `delete` or `clear` returns.
 */
export function adapt<C, V>(
  map: CacheMap<C, Promise<V>>,
  onError: (error: unknown) => void,
): Cache<C, V> {
  function catchRejection(returned: unknown): void {
    if (isThenable(returned)) void guard(returned, onError);
  }
  return {
    get(key) {
      const promise = map.get(key);
      return promise ? { promise, isExternal: true } : undefined;
    },
    set(key, { promise }) {
      const returned = map.set(key, promise);
      // Some caches return the promise that they have just stored. If that promise rejects, the
      // load has failed and the cache has not, so `onError` must not be called.
      if (returned !== promise) catchRejection(returned);
    },
    delete(key) {
      try {
        catchRejection(map.delete(key));
      } catch (error) {
        onError(error);
      }
    },
    clear: () => catchRejection(map.clear()),
  };
}
