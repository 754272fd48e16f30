import { EventEmitter } from 'eventemitter3';
import { callback, refuse } from '../support/checks.js';
import { hide, INNER } from '../support/hidden.js';
import { Loads } from './loads.js';
import { isArrayLike } from './results.js';
import type { BatchFnOf, LoaderEvents, LoaderStats, OptionsOf } from './types.js';

/**
 * Fetches many keys at once. It gets a `context` only if `concurrency`, `retry` or
 * `attemptTimeoutMs` is set.
 */
export type BatchFn<K, V, C = K> = BatchFnOf<Loader<K, V, C>, K, V, C>;

/** The options of a `Loader`. Unknown ones are ignored. */
export type LoaderOptions<K, V, C = K> = OptionsOf<Loader<K, V, C>, K, V, C>;

/**
 * Turns the `load` calls of one turn of the event loop into one call of a batch function, and
 * caches the results. It replaces the `dataloader` package. Make one for each request.
 *
 * `K` is the type of a key, `V` of a value, and `C` of a cache key.
 */
export class Loader<K, V, C = K> extends EventEmitter<LoaderEvents<K>, unknown> {
  /** The `name` option, or `null`. */
  name: string | null;
  /** @internal */
  declare readonly [INNER]: () => Loads<K, V, C>;

  /** Throws a `TypeError` for a wrong option. */
  constructor(batchFn: BatchFn<K, V, C>, options?: LoaderOptions<K, V, C> | null) {
    super();
    callback(batchFn, 'The batch function');
    const given = (options ?? {}) as OptionsOf<unknown, K, V, C>;
    hide(this, new Loads(this, batchFn as BatchFnOf<unknown, K, V, C>, given));
    this.name = options?.name || null;
  }

  /** A snapshot of the counts. */
  get stats(): LoaderStats {
    return this[INNER]().stats;
  }

  /** The value of a key. Throws a `TypeError` for `null` and `undefined`. */
  load(key: K): Promise<V> {
    if (key === null || key === undefined) refuse('A key', 'must be a value', key);
    return this[INNER]().load(key);
  }

  /** The value of each key, or the error that it failed with. It never rejects. */
  loadMany(keys: ArrayLike<K>): Promise<(V | Error)[]> {
    if (!isArrayLike(keys)) throw new TypeError(`keys must be an array; got ${typeof keys}`);
    return Promise.all(Array.from(keys, (key) => this.load(key).catch((error: Error) => error)));
  }

  /** Caches a value, a promise of one, or an `Error` to fail with; unless the key is cached already. */
  prime(key: K, value: V | PromiseLike<V> | Error): this {
    this[INNER]().prime(key, value);
    return this;
  }

  /** Forgets a key, so that the next load fetches it. */
  clear(key: K): this {
    this[INNER]().clear(key);
    return this;
  }

  /** Forgets every key. */
  clearAll(): this {
    this[INNER]().clearAll();
    return this;
  }

  /** Sends what is queued, and resolves when every load so far has settled. It never rejects. */
  flush(): Promise<void> {
    return this[INNER]().flush();
  }
}
