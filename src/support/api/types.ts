// The public types that `Batcher` and `Loader` share.

/** Identifies a partition or an ordering key. `1` and `'1'` are different keys. */
export type PartitionKey = string | number;

/**
 * Why a batch was sent. If the batch reached `maxSize` or `maxBytes`, the reason is `'size'` or
 * `'bytes'`. Otherwise the reason is whichever of the other events below happened first.
 *
 * - `'size'`, `'bytes'`: the batch reached `maxSize` or `maxBytes`.
 * - `'time'`, `'idle'`: `maxWaitMs` or `idleMs` passed.
 * - `'full'`: the batcher had no room for more items.
 * - `'flush'`, `'close'`: `flush()` or `close()` was called.
 */
export type BatchReason = 'size' | 'bytes' | 'time' | 'idle' | 'full' | 'flush' | 'close';

/** A consumer's second argument, which describes the batch and the attempt. */
export interface BatchContext {
  /**
   * The batch's number in this batcher, from 1. To detect a repeated call, use `idempotencyKey`.
   */
  readonly id: number;
  /** What `partitionBy` returned for these items, or `undefined` without that option. */
  readonly partition: PartitionKey | undefined;
  /** Why the batch was sent. */
  readonly reason: BatchReason;
  /**
   * How many times this consumer has been called for the batch, including this call. Each retry
   * counts as a call, and so does each half of a batch that `bisect` splits.
   */
  readonly attempt: number;
  /**
   * Aborts when the attempt or `close()` times out. With `dropAbandoned`, the signal also aborts
   * when every item of the attempt is abandoned. An item is abandoned once its `submit()` has timed
   * out or been aborted, or its stream has been destroyed. Pass the signal to `fetch` or your
   * client. This property is a getter, so `{ ...context }` does not copy it.
   */
  readonly signal: AbortSignal;
  /**
   * A key that lets the destination detect a repeated call. A retry with exactly the same items has
   * the same key. Any other call, in any process, has a different key.
   *
   * This property is a getter, so `{ ...context }` does not copy it. A batcher always provides the
   * key. The property is optional only so that you can build a context of your own.
   */
  readonly idempotencyKey?: string;
}

/** The second argument of a `Batcher`'s `process` option. */
export interface ConsumerContext extends BatchContext {
  readonly idempotencyKey: string;
}

/** The argument of the `settled` event. */
export interface SettledEvent {
  /** The batch's number, as in `context.id`. */
  readonly id: number;
  /** The batch's partition, or `undefined` without `partitionBy`. */
  readonly partition: PartitionKey | undefined;
  /** Why the batch was sent. */
  readonly reason: BatchReason;
  /** How many items the batch held. */
  readonly size: number;
  /** The total size of the items, or 0 without `sizeOf`. */
  readonly bytes: number;
  /** How many of the items failed and will not be retried. */
  readonly failed: number;
  /** The most calls that any one consumer got for the batch. */
  readonly attempts: number;
  /** The time from the batch's first item until the batch was sent. */
  readonly waitMs: number;
  /**
   * The time from when the batch was sent until it ended. This includes retries, and the time that
   * `error` listeners took.
   */
  readonly durationMs: number;
}
