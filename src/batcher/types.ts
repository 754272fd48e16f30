import type { BatchError } from '../support/errors/errors.js';
import type { BatchContext, SettledEvent } from '../support/api/types.js';

/** What `process` returns for each item, in order: a result, an `Error`, or a promise of either. */
export type BatchResults<R> = readonly (R | Error | PromiseLike<R | Error>)[];

/** The argument of the `retry` event. */
export interface RetryEvent<T> {
  /** The batch's number, as in `context.id`. */
  readonly id: number;
  /** The items that will be sent again. */
  readonly items: T[];
  /** The error of the first item in `items`. */
  readonly error: unknown;
  /** The number of the attempt that failed, from 1. */
  readonly attempt: number;
  /** The delay before the next attempt. */
  readonly delayMs: number;
}

/** The events of a `Batcher`, and the arguments of each. */
export interface BatcherEvents<T> {
  /**
   * A batch is ready to send. The batcher awaits the listener. If the listener throws, the batch
   * fails.
   */
  batch: [items: T[], context: BatchContext];
  /**
   * Items failed and will not be retried. The batcher awaits the listener, so the listener can
   * store the items.
   */
  error: [error: BatchError<T>];
  /** An attempt failed, and the batcher will try again. */
  retry: [event: RetryEvent<T>];
  /**
   * The batcher was full, and the `overflow` option dropped these items. `flush()` and `close()`
   * await the listener, so the listener can store the items.
   */
  drop: [items: T[]];
  /** A batch has ended, whether or not it succeeded. Use this event to log or measure batches. */
  settled: [event: SettledEvent];
  /** The batcher has closed. Emitted once, after the last batch. */
  close: [];
}

/** A snapshot of a batcher's counts: `accepted = delivered + failed + dropped + pending`. */
export interface BatcherStats {
  /** Items that `add()`, `put()` or `submit()` accepted, or that a journal recovered. */
  readonly accepted: number;
  /** Items that every consumer processed successfully. */
  readonly delivered: number;
  /** Items that failed and will not be retried. */
  readonly failed: number;
  /** Items that `overflow` or `dropAbandoned` dropped, or that `submit()` withdrew. */
  readonly dropped: number;
  /** Items accepted and not yet delivered, failed or dropped. */
  readonly pending: number;
  /**
   * Pending items whose batch has been sent and has not ended. Includes items that wait for a
   * retry.
   */
  readonly inFlight: number;
  /** The total size of the pending items, or 0 without `sizeOf`. */
  readonly pendingBytes: number;
  /** Batches passed to the consumers. */
  readonly batches: number;
  /** Attempts that were retries. */
  readonly retries: number;
}

/** What a batcher's pending items are waiting for. `'items'` means more items to fill a batch. */
export type WaitCause =
  | 'items'
  | 'attempt'
  | 'retry'
  | 'rate-limit'
  | 'pacing'
  | 'pause'
  | 'consumer'
  | 'error-listener'
  | 'journal';

/**
 * The result of `status()`. This plain object contains no item or key, unless the message of
 * `lastError` quotes one.
 */
export interface BatcherStatus extends BatcherStats {
  /** The `name` option. */
  readonly name: string | undefined;
  /** True from the moment that `close()` is called. */
  readonly closed: boolean;
  /** How long the oldest pending item has waited, or 0. */
  readonly oldestPendingMs: number;
  /** How many calls of `add()` and `submit()` failed with `FULL`. */
  readonly refused: number;
  /**
   * The current concurrency limit. With `adaptive`, this is the limit that the batcher has chosen.
   */
  readonly concurrency: number;
  /** What the pending items are waiting for, or `undefined` if the batcher is idle. */
  readonly waitingFor: WaitCause | undefined;
  /**
   * The error of the last failed attempt, whether or not it was retried. The message may contain
   * data from an item.
   */
  readonly lastError:
    { readonly name: string; readonly message: string; readonly agoMs: number } | undefined;
}

/** Lets a caller stop waiting. */
export interface AbortOptions {
  /** Aborting this signal rejects the call with the signal's reason. Default: none. */
  readonly signal?: AbortSignal | undefined;
}

/** Limits how long a caller waits. */
export interface TimeoutOptions {
  /** After this long the call rejects with `TIMEOUT`. Default: no limit. */
  readonly timeoutMs?: number | undefined;
}
