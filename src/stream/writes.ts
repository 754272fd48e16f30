import type { Feed, Writer } from '../batcher/extension/feed.js';
import type { BatchReason } from '../support/api/types.js';
import { List } from '../support/collections/list.js';
import { BatcherError } from '../support/errors/errors.js';
import { propertyOf } from '../support/errors/thrown.js';
import { soon } from '../support/runtime.js';
import { afterRefusalError, loopError } from './errors.js';
import { HighWaterMark } from './high-water-mark.js';
import { Write, type WriteObserver } from './write.js';

/**
 * Passes a stream's writes to the batcher, in order. A write goes through these states:
 *
 * - *Held*: the stream is at its `highWaterMark`, and keeps the write back.
 * - *Waiting*: the write has been passed to the batcher, which may have no room for it yet.
 * - *Accepted*: the item is pending in the batcher.
 * - *Finished*: the item was delivered, or it failed and an `error` listener handled it.
 */
export class Writes<T> implements Writer {
  readonly #feed: Feed<T>;
  readonly #highWaterMark: HighWaterMark;
  readonly #onChange: () => void;
  readonly #held = new List<Write<T>>();
  /**
   * The unfinished writes, in order. A write stays here for good if its item is refused, is
   * dropped, or fails with no `error` listener to handle it. So `progress` never counts past such a
   * write.
   */
  readonly #unfinished = new List<Write<T>>();
  /** The accepted, unfinished writes that `hurry` has not yet asked the batcher to send early. */
  readonly #unhurried = new List<Write<T>>();
  /** Aborting this controller cancels the writes that are waiting for room in the batcher. */
  readonly #withdrawal = new AbortController();
  #count = 0;
  #heldCount = 0;
  #waitingCount = 0;
  #finishedCount = 0;
  /**
   * The number of writes made before the batcher's `close()` was called. The batcher must deliver
   * or report each of them.
   */
  #owedByClose = 0;
  #isPutting = false;
  #refusal: Error | undefined;
  #loss: Error | undefined;

  /**
   * `onChange` is called while the batcher is updating its state, so it must not call the user's
   * code.
   */
  constructor(feed: Feed<T>, highWaterMark: number | undefined, onChange: () => void) {
    this.#feed = feed;
    this.#highWaterMark = new HighWaterMark(feed.settings, highWaterMark);
    this.#onChange = onChange;
    feed.writers.add(this);
  }

  get unaccepted(): number {
    return this.#heldCount + this.#waitingCount;
  }

  /**
   * The number of writes that come before the oldest unfinished write, or the number of all writes
   * if none is unfinished. This is the count that `onProgress` gets.
   */
  get progress(): number {
    return this.#unfinished.first?.position ?? this.#count;
  }

  get areFinished(): boolean {
    return this.#unfinished.isEmpty;
  }

  get hasRoom(): boolean {
    return this.#count - this.#heldCount - this.#finishedCount < this.#highWaterMark.limit;
  }

  /**
   * The error that must destroy the stream, if any. The error of a refused write is returned only
   * once no earlier write is waiting for room, because destroying the stream would cancel those
   * writes.
   */
  get error(): Error | undefined {
    return this.#loss ?? (this.#waitingCount === 0 ? this.#refusal : undefined);
  }

  isLast(write: Write<T>): boolean {
    return write.position === this.#count - 1;
  }

  /**
   * Records a new write. Its item does not reach the batcher until `advance` or `putHeld` is
   * called.
   */
  add(item: T): Write<T> {
    const estimatedBytes = this.#highWaterMark.estimate(item);
    const write = new Write(item, this.#count++, this.#observer);
    write.estimatedBytes = estimatedBytes;
    write.unfinishedLink = this.#unfinished.push(write);
    this.#held.push(write);
    this.#heldCount++;
    return write;
  }

  /** Passes held-back writes to the batcher, until the stream reaches its `highWaterMark`. */
  advance(): void {
    const heldBefore = this.#heldCount;
    this.#putWhile(() => this.hasRoom);
    if (this.#heldCount !== heldBefore) this.#feed.advance();
  }

  putHeld(): void {
    this.#putWhile(() => true);
  }

  noteClosing(): void {
    this.#owedByClose = this.#count;
  }

  /**
   * Asks the batcher to send the stream's partly filled batches now, if the stream is at its
   * `highWaterMark` and needs them sent to make room. Otherwise the stream would stall until
   * `maxWaitMs` passed.
   */
  hurryIfFull(): void {
    if (!this.hasRoom && this.#highWaterMark.needsOpenBatches) this.hurry('full');
  }

  /**
   * Asks the batcher to send the stream's old items now. An item is old once the batcher has
   * received `highWaterMark` later writes from this stream.
   *
   * This keeps `onProgress` moving, because its count stops at the oldest unfinished item.
   * Otherwise one item in a partition that gets few writes would stall the count until `maxWaitMs`
   * passed.
   */
  hurryIfLagging(): void {
    const putCount = this.#count - this.#heldCount;
    this.hurry('full', putCount - this.#highWaterMark.limit);
  }

  /**
   * Asks the batcher to send the stream's items without waiting for their batches to fill. If `end`
   * is given, this applies only to the writes before that position.
   */
  hurry(reason: BatchReason, end = Infinity): void {
    const isNextHurried = () => (this.#unhurried.first?.position ?? Infinity) < end;
    if (!isNextHurried()) return;
    while (isNextHurried()) {
      const write = this.#unhurried.shift()!;
      write.dueReason = reason;
      this.#feed.queue.hurry(write.entry!);
    }
    this.#feed.advance();
  }

  /**
   * Called when the stream is destroyed. What happens to each write depends on its state:
   *
   * - Accepted by the batcher: the item is still delivered. If `dropAbandoned` is set, the item is
   *   dropped instead, unless the stream failed only because the batcher was closed.
   * - Waiting for room in the batcher: the write is refused with `reason`. There is one exception.
   *   If the batcher is closed and this stream's items are to be kept, the write is left for
   *   `close()` to deliver or report.
   * - Held back by the `highWaterMark`: the write is refused with `reason`.
   */
  stop(reason: Error): void {
    const { admission } = this.#feed;
    const isForClose = reason === this.#refusal && this.#isClosedError(reason);
    // With `dropAbandoned`, destroying a stream normally drops its items. But if the stream failed
    // only because the batcher was closed, its items must still be delivered.
    const abandoned = isForClose ? undefined : this.#feed.abandoned;
    this.#feed.writers.delete(this);
    // Cancel the writes that wait for room. The exception is a closed batcher, because `close()`
    // must deliver or report those writes. If the stream's items are being dropped (`abandoned`),
    // the writes are cancelled even then.
    if (abandoned || !admission.isClosed) this.#withdrawal.abort(reason);
    for (let write = this.#takeHeld(); write; write = this.#takeHeld()) write.onRefused(reason);
    if (!abandoned) return this.hurry('flush');
    abandoned.add(this.#unfinished.toArray().flatMap(({ entry }) => entry ?? []));
    // Let the batcher start sending only in a microtask. Other streams may be destroyed in this
    // same tick, and sending now could deliver items that those streams are about to drop.
    soon(() => this.#feed.advance());
  }

  /**
   * Called when the batcher has closed. Fails the stream if any of its items is unfinished. Such an
   * item may have stayed in a journal, or may be with an `error` listener that `close()` stopped
   * waiting for.
   */
  onBatcherClosed(): void {
    if (this.areFinished || this.error) return;
    this.#loss = this.#errorOf(
      'CLOSED',
      'was closed before the items of the stream were delivered',
    );
    this.#onChange();
  }

  /**
   * Passes held-back writes to the batcher while `mayPut` returns true. Once one write has been
   * refused, no later write is ever passed on.
   */
  #putWhile(mayPut: () => boolean): void {
    // A callback such as `validate` may write to the stream during the loop below. Return, so that
    // the new write does not overtake the current one.
    if (this.#isPutting) return;
    this.#isPutting = true;
    while (!this.#held.isEmpty && !this.#refusal && mayPut()) {
      const write = this.#takeHeld()!;
      this.#feed.admission.write(write.item, write, this.#withdrawal.signal);
    }
    while (
      this.#refusal &&
      this.#held.first &&
      this.#isOwedByClose(this.#held.first, this.#refusal)
    ) {
      this.#takeHeld()!.onRefused(this.#refusal);
    }
    this.#isPutting = false;
    this.#feed.writers.review(this);
  }

  /**
   * Whether a refused write must be reported as a failed item. `close()` promises to deliver or
   * report every write that was made before it was called. `refusal` is the error of the stream's
   * first refused write.
   */
  #isOwedByClose(write: Write<T>, refusal: Error): boolean {
    // With `dropAbandoned`, the stream drops its items after a refusal, and does not report them as
    // failed. The exception is a refusal with the code `CLOSED`.
    if (this.#feed.abandoned && !this.#isClosedError(refusal)) return false;
    return write.position < this.#owedByClose;
  }

  #isClosedError(error: Error): boolean {
    return this.#feed.admission.isClosed && propertyOf(error, 'code') === 'CLOSED';
  }

  /**
   * Tells the batcher to report a refused write as a failed item. Once one write is refused, all
   * later writes are refused too. The error of a later write names that first refusal as its cause.
   */
  #reportRefused(write: Write<T>, error: Error): void {
    const cause = this.#refusal;
    const { label } = this.#feed.settings;
    const failure = cause ? afterRefusalError(label, cause) : error;
    this.#feed.writers.addRefused(write.item, failure);
  }

  /**
   * Removes the oldest write that the `highWaterMark` held back. The write counts in
   * `#waitingCount` from now until the batcher accepts or refuses it.
   */
  #takeHeld(): Write<T> | undefined {
    if (this.#held.isEmpty) return undefined;
    this.#heldCount--;
    this.#waitingCount++;
    return this.#held.shift();
  }

  #endWait(): void {
    this.#waitingCount--;
    if (!this.#isPutting) this.#feed.writers.review(this);
  }

  readonly #observer: WriteObserver<T> = {
    onAccepted: (write, entry) => {
      write.unhurriedLink = this.#unhurried.push(write);
      this.#highWaterMark.add(entry, write.estimatedBytes);
      this.#endWait();
    },
    onRefused: (write, error) => {
      if (this.#isOwedByClose(write, this.#refusal ?? error)) this.#reportRefused(write, error);
      this.#endWait();
    },
    onAnswered: (error) => {
      if (error) this.#refusal ??= error;
      this.#onChange();
    },
    onCleared: (write, loss) => {
      this.#unhurried.remove(write.unhurriedLink);
      this.#highWaterMark.remove(write.entry!, write.estimatedBytes);
      if (loss === 'dropped') {
        this.#loss ??= this.#errorOf('DROPPED', 'is full, and dropped an item of the stream');
      } else if (loss) {
        this.#loss ??= loss;
      } else if (this.#feed.consumers.hasHadLoop) {
        this.#loss ??= loopError(this.#feed.settings.label);
      } else {
        this.#unfinished.remove(write.unfinishedLink);
        this.#finishedCount++;
      }
      this.#onChange();
    },
  };

  #errorOf(code: 'DROPPED' | 'CLOSED', what: string): Error {
    return new BatcherError(code, `${this.#feed.settings.label} ${what}`);
  }
}
