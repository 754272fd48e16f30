import type { CacheMap } from './types.js';

/** What is cached for a key. */
export interface Cached<V> {
  readonly promise: Promise<V>;
  /** True once `value` is known to be the promise's, so that a hit need not ask the promise. */
  readonly fulfilled?: boolean;
  readonly value?: V | undefined;
}

export type Cache<C, V> = CacheMap<C, Cached<V>>;

/** A cache of the user's holds bare promises. */
export function adapt<C, V>(map: CacheMap<C, Promise<V>>): Cache<C, V> {
  return {
    get(key) {
      const promise = map.get(key);
      return promise ? { promise: Promise.resolve(promise) } : undefined;
    },
    set: (key, { promise }) => map.set(key, promise),
    delete: (key) => map.delete(key),
    clear: () => map.clear(),
  };
}
