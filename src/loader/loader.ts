import { EventEmitter } from 'eventemitter3';
import { callback, refuse } from '../support/api/checks.js';
import { hide, INNER, innerOf } from '../support/api/hidden.js';
import { kindOf } from '../support/errors/thrown.js';
import { Loads } from './loads.js';
import { isArrayLike } from './results.js';
import type { BatchFnOf, LoaderEvents, LoaderStats, OptionsOf } from './types.js';

/** The implementation of `Loader`. Its public types are in index.ts. */
export class Loader<K, V, C = K> extends EventEmitter<LoaderEvents<K>, unknown> {
  /** The `name` option, or `null`. */
  name: string | null;
  /** @internal */
  declare readonly [INNER]: () => Loads<K, V, C>;

  constructor(batchFn: BatchFnOf<unknown, K, V, C>, options?: OptionsOf<unknown, K, V, C> | null) {
    super();
    callback(batchFn, 'The batch function');
    hide(this, new Loads(this, batchFn, options ?? {}));
    this.name = options?.name || null;
  }

  /** A snapshot of the loader's counts of loads, hits, misses, batches and errors. */
  get stats(): LoaderStats {
    return this[INNER]().stats;
  }

  /**
   * Returns a promise of the key's value, from the cache or from the next batch. Throws a
   * `TypeError` if the key is `null` or `undefined`.
   */
  load(key: K): Promise<V> {
    if (key === null || key === undefined) refuse('A key', 'must be a value', key);
    return innerOf(this, 'loader', 'load').load(key);
  }

  /** Loads several keys, and resolves with each key's value or error. The promise never rejects. */
  loadMany(keys: ArrayLike<K>): Promise<(V | Error)[]> {
    innerOf(this, 'loader', 'loadMany');
    if (!isArrayLike(keys)) throw new TypeError(`keys must be an array; got ${kindOf(keys)}`);
    return Promise.all(Array.from(keys, (key) => this.load(key).catch((error: Error) => error)));
  }

  /**
   * Caches a value, a promise of one, or an `Error` that loads of the key will reject with. Does
   * nothing if the key is already cached.
   */
  prime(key: K, value: V | PromiseLike<V> | Error): this {
    innerOf(this, 'loader', 'prime').prime(key, value);
    return this;
  }

  /** Removes a key from the cache, so that the next load fetches it again. */
  clear(key: K): this {
    innerOf(this, 'loader', 'clear').clear(key);
    return this;
  }

  /** Removes every key from the cache. */
  clearAll(): this {
    innerOf(this, 'loader', 'clearAll').clearAll();
    return this;
  }

  /**
   * Sends the queued keys now, and resolves when every load so far has settled. It never rejects.
   */
  flush(): Promise<void> {
    return innerOf(this, 'loader', 'flush').flush();
  }
}
