import type { RetryOptions } from '../support/api/retry-options.js';
import type { BatchContext, PartitionKey, SettledEvent } from '../support/api/types.js';

/** A value or an `Error` for each key: in the keys' order, or in a `Map` by cache key. */
type Results<V, C> = ArrayLike<V | Error> | ReadonlyMap<C, V | Error>;

/** A batch function that is called with `This` as `this`. */
export type BatchFnOf<This, K, V, C> = (
  this: This,
  keys: readonly K[],
  context?: BatchContext,
) => Results<V, C> | PromiseLike<Results<V, C>>;

/** A loader's cache of promises, such as a `Map`, or an `LRUCache` for expiry and a size limit. */
export interface CacheMap<C, P> {
  /** Returns the promise for a cache key, if there is one. */
  get(key: C): P | void;
  /** Stores the promise for a cache key. */
  set(key: C, value: P): unknown;
  /** Removes one cache key. */
  delete(key: C): unknown;
  /** Removes every cache key. */
  clear(): unknown;
}

/** A loader's options, whose callbacks are called with `This` as `this`. */
export interface OptionsOf<This, K, V, C> {
  /** `false` sends each key alone, like a `maxBatchSize` of 1. Default: `true`. */
  batch?: boolean | undefined;
  /** The most keys in a batch. Cache hits do not count. Default: no limit. */
  maxBatchSize?: number | undefined;
  /**
   * Called for each new batch. Call `dispatch` to send the batch. Default: the batch is sent after
   * this turn of the event loop.
   */
  batchScheduleFn?: ((this: This, dispatch: () => void) => void) | undefined;
  /**
   * Collects keys across turns of the event loop, and sends a batch when it is full or this old.
   * This option cannot be used with `batchScheduleFn`. Default: off.
   */
  maxWaitMs?: number | undefined;
  /**
   * `false` turns the cache off. With `'batch'`, loads of the same key share one result until their
   * batch is sent, and nothing is remembered after that. Default: `true`.
   */
  cache?: boolean | 'batch' | undefined;
  /**
   * Returns the cache key. Keys with equal cache keys share one result. Default: the key itself.
   */
  cacheKeyFn?: ((this: This, key: K) => C) | undefined;
  /** The cache to use. `null` turns the cache off. Default: a new `Map`. */
  cacheMap?: CacheMap<C, Promise<V>> | null | undefined;
  /** With `false`, the next load of a key that failed fetches it again. Default: `true`. */
  cacheErrors?: boolean | undefined;
  /**
   * Returns the result for a key that the batch function's `Map` lacks. Default: the key fails with
   * `NOT_FOUND`.
   */
  missing?: ((key: K) => V | Error) | undefined;
  /**
   * Returns a key's partition. Keys of different partitions go in different batches. All partitions
   * share one cache, so include the partition in the cache key too. Otherwise a load could get a
   * result that was fetched for another partition. Default: none.
   */
  partitionBy?: ((key: K) => PartitionKey) | undefined;
  /**
   * The most batches in flight. With a limit, the batch function must not await a load from the
   * same loader. That load could wait for ever, because its batch may be unable to start until the
   * current one ends. Default: no limit.
   */
  concurrency?: number | undefined;
  /** Retries a batch that fails as a whole. An `Error` for one key is not retried. Default: off. */
  retry?: RetryOptions | undefined;
  /**
   * The longest that one call of the batch function may take. After that, `context.signal` aborts
   * and the attempt fails with `TIMEOUT`. Default: no limit.
   */
  attemptTimeoutMs?: number | undefined;
  /** A name to show in errors and telemetry. Default: `null`. */
  name?: string | null | undefined;
}

/** A snapshot of a loader's counts: `loads = hits + misses`. */
export interface LoaderStats {
  /** Keys asked for. */
  readonly loads: number;
  /** Loads that the cache answered. */
  readonly hits: number;
  /** Loads that joined a batch. */
  readonly misses: number;
  /** Batches sent. */
  readonly batches: number;
  /** Keys that failed in a batch, or were loaded from a primed promise that rejected. */
  readonly errors: number;
}

/** The events of a `Loader`, and the arguments of each. */
export interface LoaderEvents<K> {
  /** The cache answered a load. */
  hit: [key: K];
  /** A load missed the cache, and joined a batch. */
  miss: [key: K];
  /** A batch has ended, whether or not it succeeded. */
  settled: [event: SettledEvent];
}
