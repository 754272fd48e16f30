import type { BatchError } from '../support/errors.js';

/** Names a partition. `1` and `'1'` are different partitions. */
export type PartitionKey = string | number;

/** Why a batch left: the limit that it reached, or else what first made it due. */
export type BatchReason = 'size' | 'bytes' | 'time' | 'idle' | 'full' | 'flush' | 'close';

/** What a consumer is told about the batch in its hands. */
export interface BatchContext {
  /** Counts batches from 1. Every attempt at a batch has the same id. */
  readonly id: number;
  /** What `partitionBy` gave for these items; `undefined` without that option. */
  readonly partition: PartitionKey | undefined;
  /** Why the batch left. */
  readonly reason: BatchReason;
  /** Counts this consumer's calls for this batch from 1, retries and bisected halves alike. */
  readonly attempt: number;
  /** Aborts when the attempt or `close()` times out. A getter, which `{ ...context }` omits. */
  readonly signal: AbortSignal;
}

/** A consumer's answer for each item, in order: a result, an `Error`, or a promise of either. */
export type BatchResults<R> = readonly (R | Error | PromiseLike<R | Error>)[];

/** The argument of the `retry` event. */
export interface RetryEvent<T> {
  /** The batch's id. */
  readonly id: number;
  /** The items that will go again. */
  readonly items: T[];
  /** What the first of them failed with. */
  readonly error: unknown;
  /** The attempt that failed. */
  readonly attempt: number;
  /** The backoff before the next one. */
  readonly delayMs: number;
}

/** The argument of the `settled` event. */
export interface SettledEvent {
  /** The batch's id. */
  readonly id: number;
  /** Its partition; `undefined` without `partitionBy`. */
  readonly partition: PartitionKey | undefined;
  /** Why it left. */
  readonly reason: BatchReason;
  /** How many items it held. */
  readonly size: number;
  /** Their total size; 0 without `sizeOf`. */
  readonly bytes: number;
  /** How many of them failed for good. */
  readonly failed: number;
  /** The most calls that any one consumer got for it. */
  readonly attempts: number;
  /** From its first item to the hand-over. */
  readonly waitMs: number;
  /** From the hand-over to the end, backoff and `error` listeners included. */
  readonly durationMs: number;
}

/** The events of a `Batcher`, and the arguments of each. */
export interface BatcherEvents<T> {
  /** A batch to consume. The listener is awaited, and its failure fails the batch. */
  batch: [items: T[], context: BatchContext];
  /** Items failed for good. The listener is awaited. */
  error: [error: BatchError<T>];
  /** An attempt failed and another will follow. */
  retry: [event: RetryEvent<T>];
  /** `overflow` dropped these items. */
  drop: [items: T[]];
  /** A batch is over. Listen here to observe without consuming. */
  settled: [event: SettledEvent];
  /** The batcher has closed. Emitted once, after the last batch. */
  close: [];
}

/** A snapshot of a batcher's counts: `accepted = delivered + failed + dropped + pending`. */
export interface BatcherStats {
  /** Items taken in. */
  readonly accepted: number;
  /** Items that every consumer succeeded with. */
  readonly delivered: number;
  /** Items that failed for good. */
  readonly failed: number;
  /** Items that `overflow` dropped or `submit()` withdrew. */
  readonly dropped: number;
  /** Items accepted and not yet settled. */
  readonly pending: number;
  /** The pending items that have been handed over, those in backoff included. */
  readonly inFlight: number;
  /** The size of the pending items; 0 without `sizeOf`. */
  readonly pendingBytes: number;
  /** Batches handed over. */
  readonly batches: number;
  /** Attempts that were retries. */
  readonly retries: number;
}

/** Lets a caller stop waiting. */
export interface AbortOptions {
  /** Aborting it rejects the call with its reason. Default: none. */
  readonly signal?: AbortSignal | undefined;
}

/** Bounds how long a caller waits. */
export interface TimeoutOptions {
  /** After this long the call rejects with `TIMEOUT`. Default: no limit. */
  readonly timeoutMs?: number | undefined;
}
