import type { LimitOptions } from '../../queue/limits.js';
import type { RetryOptions } from '../../support/api/retry-options.js';
import type { BatchContext, PartitionKey } from '../../support/api/types.js';
import type { BatchResults } from '../types.js';
import type { Journal } from './journal.js';

/**
 * The function form of the `maxSize` option. It is declared as a method because TypeScript checks a
 * method's parameters loosely. A user's function may then declare its parameter as just `string` or
 * just `number`.
 */
interface PerPartition {
  maxSize(partition: PartitionKey): number;
}

interface Rates {
  /** The length of the period that the limits apply to. For limits per minute, use 60,000. */
  readonly perMs: number;
  /**
   * The most items sent in any period, retries included. A batch is never larger than this limit.
   */
  readonly items?: number | undefined;
  /**
   * The most calls of a consumer in any period. Each retry counts as a call, and so does each half
   * of a batch that `bisect` splits.
   */
  readonly batches?: number | undefined;
  /**
   * The most bytes sent in any period. `sizeOf` defines the unit, so you can also count tokens. A
   * batch is never larger than this limit.
   */
  readonly bytes?: number | undefined;
}

/** At least one of `items`, `batches` and `bytes` must be given. */
type RateLimitOptions = Rates &
  ({ readonly items: number } | { readonly batches: number } | { readonly bytes: number });

type Awaitable<V> = V | PromiseLike<V>;

/** Lets the `process` option return anything if the result type `R` is `void`. */
type NoResults<R> = [R] extends [void] ? unknown : never;

/** The options that `configure()` can change. An omitted or `undefined` option keeps its value. */
export interface BatcherChanges extends Pick<
  BatcherOptions<never>,
  'concurrency' | 'maxSize' | 'maxWaitMs'
> {
  /** Replaces the whole rate limit. `null` removes the rate limit. */
  readonly rateLimit?: RateLimitOptions | null | undefined;
}

/** The options of a `Batcher`. `undefined` means the default, and `Infinity` means no limit. */
export interface BatcherOptions<T, R = void, Context = BatchContext> extends LimitOptions<T> {
  /**
   * The function that sends a batch. It works like a `batch` listener, and its results also go to
   * the callers of `submit()`. Throw to fail the whole batch, or return an array with a result or
   * an `Error` for each item. Default: none.
   */
  readonly process?:
    | ((items: T[], context: Context) => Awaitable<BatchResults<R> | Error | NoResults<R>>)
    | undefined;
  /**
   * The most items in a batch, or a function that returns this limit for a partition. Default: no
   * limit.
   */
  readonly maxSize?: number | PerPartition['maxSize'] | undefined;
  /**
   * How long a batch waits for more items after its first item. With 0, the batch waits only for
   * the end of this turn of the event loop. Default: 1,000, or no limit with `idleMs`.
   */
  readonly maxWaitMs?: number | undefined;
  /**
   * Returns an item's partition. A batch holds the items of one partition only, and partitions take
   * turns to send their batches. Default: none.
   */
  readonly partitionBy?: ((item: T) => PartitionKey) | undefined;
  /**
   * Returns an item's key, or `undefined` for an item that needs no order. Items with the same key
   * are sent one at a time, in order, so a batch never holds a key twice. This option cannot be
   * used with `partitionBy`. Default: none.
   */
  readonly orderingKey?: ((item: T) => PartitionKey | undefined) | undefined;
  /** Checks each new item, and throws to refuse it. The caller gets that error. Default: none. */
  readonly validate?: ((item: T) => void) | undefined;
  /** The most batches in flight. At 1, batches are sent in order, retries included. Default: 1. */
  readonly concurrency?: number | undefined;
  /**
   * Adjusts the number of concurrent calls to what the destination can take, up to `concurrency`.
   * This option also turns retries on, with 17 attempts unless `retry` says otherwise. Default:
   * `false`.
   */
  readonly adaptive?: boolean | undefined;
  /** The most batches in flight for one partition. Applies only with `partitionBy`. Default: 1. */
  readonly concurrencyPerPartition?: number | undefined;
  /**
   * The most items, attempts or bytes that consumers get in any period of `perMs`. Default: off.
   */
  readonly rateLimit?: RateLimitOptions | undefined;
  /**
   * The most items that may be pending, including items in flight. At this limit the batcher is
   * full. With `journal`, only the items in memory count. Default: 1,000,000, or 100,000 with
   * `journal`.
   */
  readonly maxPending?: number | undefined;
  /**
   * The most items that may be pending in one partition. At this limit that partition alone is
   * full. Needs `partitionBy`, and cannot be used with `journal`. Default: no limit.
   */
  readonly maxPendingPerPartition?: number | undefined;
  /** The most bytes that may be pending. Needs `sizeOf`. Default: 256 MiB with `sizeOf`. */
  readonly maxPendingBytes?: number | undefined;
  /**
   * What `add()` and `submit()` do when the batcher is full: fail with `FULL`, drop the new item,
   * or drop the oldest queued items. Default: `'throw'`.
   */
  readonly overflow?: 'throw' | 'drop-newest' | 'drop-oldest' | undefined;
  /**
   * Sends failed items again. `retry: {}` makes 5 attempts, with at most 1.5 s of delays in total.
   * Default: off, or unlimited attempts with `journal`.
   */
  readonly retry?: RetryOptions | undefined;
  /**
   * The longest that one call of a consumer may take. After that, `context.signal` aborts and the
   * attempt fails with `TIMEOUT`. Default: no limit.
   */
  readonly attemptTimeoutMs?: number | undefined;
  /**
   * Finds the bad items in a batch for which the consumer threw. Return `true` if one bad item can
   * cause the error, as with a violated database constraint. The batcher then sends each half of
   * the batch separately, and keeps halving until the bad items fail alone. A consumer that throws
   * must have stored none of the items, or they would be stored twice. Default: off.
   */
  readonly bisect?: ((error: unknown) => boolean) | undefined;
  /**
   * Stops work on abandoned items. An item is abandoned once its `submit()` has timed out or been
   * aborted, or its `toWritable` stream has been destroyed. The batcher does not send the item
   * again. The item counts as dropped, unless an attempt that is already running delivers it.
   * `context.signal` aborts when all of an attempt's items are abandoned. This option cannot be
   * used with `journal`. Default: `false`.
   */
  readonly dropAbandoned?: boolean | undefined;
  /**
   * A journal from `openJournal()`, which keeps accepted items on disk through a crash. Default:
   * none.
   */
  readonly journal?: Journal | undefined;
  /**
   * Aborting this signal calls `close()`, which still delivers the pending items. Default: none.
   */
  readonly signal?: AbortSignal | undefined;
  /** A name to show in errors and telemetry. Default: none. */
  readonly name?: string | undefined;
}
