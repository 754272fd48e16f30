// The members of a batcher that `batchline/stream` may use. They are reached through the key
// `FEED`. Each entry point has its own bundle, so the key is a registered symbol, which is the same
// in every bundle.

import type { Entry, StreamWrite } from '../../queue/entry.js';
import type { BatchLimits } from '../../queue/limits.js';

export const FEED = Symbol.for('batchline.feed');

/**
 * One write of a stream. The batcher calls either `onAccepted` or `onRefused`, once. Neither method
 * may run the user's code.
 */
export interface FeedWrite<T> extends StreamWrite {
  /**
   * Called when the batcher accepts the item. `delay` is set if a `put()` of this item would not
   * resolve yet, as when a journal must first sync to disk. It is the promise that `put()` would
   * wait for.
   */
  onAccepted(entry: Entry<T>, delay: Promise<void> | undefined): void;
  onRefused(reason: unknown): void;
}

/** The members of a writable stream that its batcher uses. */
export interface Writer {
  /** How many writes wait in the stream, or wait for room in the batcher. */
  readonly unaccepted: number;
  /**
   * Passes to the batcher the writes that the stream has kept back because of its `highWaterMark`.
   * The caller must call `advance()` afterwards.
   */
  putHeld(): void;
  /**
   * Tells the stream that the batcher's `close()` has been called. `close()` must deliver or report
   * every write made so far.
   */
  noteClosing(): void;
  onBatcherClosed(): void;
}

export interface FeedSettings extends BatchLimits {
  readonly label: string;
  readonly concurrency: number;
  readonly partitionBy: unknown;
  readonly orderingKey: unknown;
}

export interface Feed<T> {
  /** Read the settings at each use, because `configure()` changes them. */
  readonly settings: FeedSettings;
  readonly consumers: { readonly areMissing: boolean; readonly hasHadLoop: boolean };
  readonly admission: {
    readonly isClosed: boolean;
    /**
     * Accepts or refuses the item, either now or when there is room. Aborting `signal` ends the
     * wait for room. `signal` also identifies the stream: writes with the same signal are accepted
     * in order.
     */
    write(item: T, write: FeedWrite<T>, signal: AbortSignal): void;
  };
  /**
   * `add` marks items as abandoned, as when their stream is destroyed, so that the batcher stops
   * sending them. This field is set only with the `dropAbandoned` option.
   */
  readonly abandoned: { add(entries: readonly Entry<T>[]): void } | undefined;
  readonly queue: {
    /**
     * Makes the batch that contains this item ready to send, even if the batch is not full.
     * Consumers are given `entry.write.dueReason` as the reason why the batch was sent.
     */
    hurry(entry: Entry<T>): void;
  };
  readonly writers: {
    add(writer: Writer): void;
    delete(writer: Writer): void;
    /** Call this after `writer.unaccepted` has changed. */
    review(writer: Writer): void;
    /**
     * Makes the batcher report an item as failed. Use this if the item was written to the stream
     * before `close()` was called, and the batcher then refused it.
     */
    addRefused(item: T, error: Error): void;
  };
  /**
   * Lets the batcher do any work that has become possible, which may include calling consumers.
   * Call this after `admission.write`, `queue.hurry` and `abandoned.add`.
   */
  advance(): void;
}
