import { EventEmitter } from 'eventemitter3';
import { callback, refuse } from '../support/checks.js';
import { isError } from '../support/thrown.js';
import { Events } from '../support/events.js';
import { partitionOf } from '../queue/limits.js';
import type { PartitionKey } from '../support/types.js';
import type { Cached } from './cache.js';
import { Fetcher } from './fetcher.js';
import type { Miss } from './key-batch.js';
import { isArrayLike } from './results.js';
import { resolveSettings, type Settings } from './settings.js';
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
  readonly #settings: Settings<K, V, C>;
  readonly #fetcher: Fetcher<K, V, C>;
  readonly #events: Events;
  #hits = 0;
  #misses = 0;

  /** Throws a `TypeError` for a wrong option. */
  constructor(batchFn: BatchFn<K, V, C>, options?: LoaderOptions<K, V, C> | null) {
    super();
    callback(batchFn, 'The batch function');
    this.#settings = resolveSettings((options ?? {}) as OptionsOf<unknown, K, V, C>);
    const label = () => (this.name ? `Loader '${this.name}'` : 'Loader');
    this.#events = new Events(this, label);
    this.#fetcher = new Fetcher(
      this,
      label,
      this.#events,
      batchFn as BatchFnOf<unknown, K, V, C>,
      this.#settings,
    );
    this.name = options?.name || null;
  }

  /** A snapshot of the counts. */
  get stats(): LoaderStats {
    const { batches, errors } = this.#fetcher;
    const [hits, misses] = [this.#hits, this.#misses];
    return { loads: hits + misses, hits, misses, batches, errors };
  }

  /** The value of a key. Throws a `TypeError` for `null` and `undefined`. */
  load(key: K): Promise<V> {
    if (key === null || key === undefined) refuse('A key', 'must be a value', key);
    const { cache } = this.#settings;
    const partition = partitionOf(this.#settings, key);
    const cacheKey = (cache && this.#fetcher.cacheKeyOf(key)) as C;
    const cached = cache?.get(cacheKey);
    return cached ? this.#hit(key, partition, cached) : this.#miss(key, partition, cacheKey);
  }

  /** The value of each key, or the error that it failed with. It never rejects. */
  loadMany(keys: ArrayLike<K>): Promise<(V | Error)[]> {
    if (!isArrayLike(keys)) throw new TypeError(`keys must be an array; got ${typeof keys}`);
    return Promise.all(Array.from(keys, (key) => this.load(key).catch((error: Error) => error)));
  }

  /** Caches a value, a promise of one, or an `Error` to fail with; unless the key is cached already. */
  prime(key: K, value: V | PromiseLike<V> | Error): this {
    const cache = this.#memory();
    if (!cache) return this;
    const cacheKey = this.#fetcher.cacheKeyOf(key);
    if (cache.get(cacheKey) !== undefined) return this;
    const promise = isError(value) ? Promise.reject(value) : Promise.resolve(value);
    // It may never be asked for, and that is no unhandled rejection.
    promise.catch(() => {});
    cache.set(cacheKey, { promise });
    return this;
  }

  /** Forgets a key, so that the next load fetches it. */
  clear(key: K): this {
    this.#memory()?.delete(this.#fetcher.cacheKeyOf(key));
    return this;
  }

  /** Forgets every key. */
  clearAll(): this {
    this.#memory()?.clear();
    return this;
  }

  /** Sends what is queued, and resolves when every load so far has settled. It never rejects. */
  flush(): Promise<void> {
    return this.#fetcher.flush();
  }

  #hit(key: K, partition: PartitionKey | undefined, cached: Cached<V>): Promise<V> {
    const fetcher = this.#fetcher;
    const { remembers, maxWaitMs } = this.#settings;
    let { promise } = cached;
    this.#hits++;
    if (remembers && maxWaitMs === undefined) {
      // It settles with the open batch, so that the loads that follow them share a batch too.
      const batch = fetcher.batchFor(partition);
      promise = new Promise((resolve) => batch.hits.push({ cached, resolve }));
      fetcher.joined(batch);
    }
    if (this.#events.listening.hit) this.#events.emit('hit', key);
    return promise;
  }

  #miss(key: K, partition: PartitionKey | undefined, cacheKey: C): Promise<V> {
    const fetcher = this.#fetcher;
    let resolve!: Miss<K, V, C>['resolve'];
    let reject!: Miss<K, V, C>['reject'];
    const promise = new Promise<V>((onValue, onError) => {
      resolve = onValue;
      reject = onError;
    });
    const miss = { promise, key, cacheKey, resolve, reject, fulfilled: false, value: undefined };
    this.#settings.cache?.set(cacheKey, miss);
    this.#misses++;
    const batch = fetcher.batchFor(partition);
    batch.misses.push(miss);
    fetcher.joined(batch);
    if (this.#events.listening.miss) this.#events.emit('miss', key);
    return promise;
  }

  /** The cache, if it is one that outlasts a batch. */
  #memory() {
    return this.#settings.remembers ? this.#settings.cache : undefined;
  }
}
