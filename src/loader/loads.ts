import { partitionOf } from '../queue/limits.js';
import { Events } from '../support/api/events.js';
import { guard, isThenable } from '../support/async/promises.js';
import { isError } from '../support/errors/thrown.js';
import type { PartitionKey } from '../support/api/types.js';
import type { Cached } from './cache.js';
import { Fetcher } from './fetcher.js';
import type { Miss } from './key-batch.js';
import { Outstanding } from './outstanding.js';
import { resolveSettings, type Settings } from './settings.js';
import type { BatchFnOf, LoaderStats, OptionsOf } from './types.js';

/** Answers each load from the cache, or else puts it in a batch. */
export class Loads<K, V, C> {
  readonly #settings: Settings<K, V, C>;
  readonly #events: Events;
  readonly #fetcher: Fetcher<K, V, C>;
  readonly #outstanding = new Outstanding();
  /**
   * The promises that were passed to `prime()`, and that no load has used yet. The first load to
   * use a promise removes it from this set. If the promise rejects, `stats.errors` therefore counts
   * it once, however many loads use it.
   */
  #primed: WeakSet<Promise<V>> | undefined;
  #primedErrors = 0;
  #hits = 0;
  #misses = 0;

  constructor(
    loader: { readonly name: string | null },
    batchFn: BatchFnOf<unknown, K, V, C>,
    options: OptionsOf<unknown, K, V, C>,
  ) {
    const label = () => (loader.name ? `Loader '${loader.name}'` : 'Loader');
    this.#events = new Events(loader, label);
    this.#settings = resolveSettings(options, this.#events);
    this.#fetcher = new Fetcher(
      loader,
      label,
      this.#events,
      batchFn,
      this.#settings,
      this.#outstanding,
    );
  }

  get stats(): LoaderStats {
    const { batches, errors } = this.#fetcher;
    const hits = this.#hits;
    const misses = this.#misses;
    return { loads: hits + misses, hits, misses, batches, errors: errors + this.#primedErrors };
  }

  load(key: K): Promise<V> {
    const { cache } = this.#settings;
    const partition = partitionOf(this.#settings, key);
    // As in `dataloader`, a load does not call `cacheKeyFn` if the cache is off.
    const cacheKey = (cache ? this.#fetcher.cacheKeyOf(key) : undefined) as C;
    const cached = cache?.get(cacheKey);
    return cached ? this.#hit(key, partition, cached) : this.#miss(key, partition, cacheKey);
  }

  prime(key: K, value: V | PromiseLike<V> | Error): void {
    const cache = this.#resultCache();
    if (!cache) return;
    const cacheKey = this.#fetcher.cacheKeyOf(key);
    if (cache.get(cacheKey) !== undefined) return;
    const promise = isError(value) ? Promise.reject(value) : Promise.resolve(value);
    // If the key is never loaded, nobody awaits this promise. Prevent an unhandled rejection.
    promise.catch(() => {});
    const isExternal = isThenable(value);
    cache.set(cacheKey, { promise, isExternal });
    if (!isExternal) return;
    this.#primed ??= new WeakSet();
    this.#primed.add(promise);
  }

  clear(key: K): void {
    this.#resultCache()?.delete(this.#fetcher.cacheKeyOf(key));
  }

  clearAll(): void {
    this.#resultCache()?.clear();
  }

  async flush(): Promise<void> {
    const finished = this.#outstanding.finished();
    this.#fetcher.dispatchAll();
    await finished;
    // Loads that the cache answered settle two microtasks after their batch. Wait for those
    // microtasks, so that `flush()` resolves after those loads.
    await Promise.resolve().then();
  }

  #hit(key: K, partition: PartitionKey | undefined, cached: Cached<V>): Promise<V> {
    const fetcher = this.#fetcher;
    const { keepsResults, maxWaitMs } = this.#settings;
    let { promise } = cached;
    this.#hits++;
    if (cached.isExternal) this.#track(promise);
    if (keepsResults && maxWaitMs === undefined) {
      // Delay this cache hit until the current batch has been fetched. All callers then resume
      // together, so the loads that they make next can share one batch.
      const batch = fetcher.batchFor(partition);
      promise = new Promise((resolve) => batch.hits.push({ cached, resolve }));
      fetcher.afterJoin(batch);
    }
    if (this.#events.listening.hit) this.#events.emit('hit', key);
    // A user's `cacheMap` may return a plain value or a non-native promise, but `load()` must
    // return a native promise.
    return cached.isExternal ? Promise.resolve(promise) : promise;
  }

  /**
   * Makes `flush()` wait for a cached promise that came from `prime()` or from the user's
   * `cacheMap`, and so may belong to none of this loader's batches.
   */
  #track(promise: Promise<V>): void {
    const end = this.#outstanding.begin();
    const isPrimed = this.#primed?.delete(promise);
    const onRejected = () => {
      if (isPrimed) this.#primedErrors++;
    };
    void guard(promise, onRejected).then(end);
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
    fetcher.afterJoin(batch);
    if (this.#events.listening.miss) this.#events.emit('miss', key);
    return promise;
  }

  /** Returns the cache, or `undefined` with `cache: false` or `cache: 'batch'`. */
  #resultCache() {
    return this.#settings.keepsResults ? this.#settings.cache : undefined;
  }
}
