import type { BatchReason, PartitionKey } from '../support/api/types.js';
import { List } from '../support/collections/list.js';
import { Bare, type Contents } from './contents.js';
import { Deadlines, type WakeUp } from './deadlines.js';
import { bytesOf, type Entry } from './entry.js';
import { FastPath } from './fast-path.js';
import { Partitions, type Batch, type PartitionQueue, type PartitionRule } from './partitions.js';
import { sizeLimitOf, type Limits } from './limits.js';
import { WaitingBatch } from './waiting-batch.js';

/** What is known of a batch that has left the queue. */
export interface BatchInfo {
  readonly partition: PartitionKey | undefined;
  readonly reason: BatchReason;
  readonly openedAt: number;
  readonly maxSize: number;
  /** The position of the batch's first item among all items that have left the queue, from 1. */
  readonly sequence: number;
}

export interface DueBatch<T> extends BatchInfo {
  readonly contents: Contents<T>;
}

/** Copies a batch's details without its contents, so that the copy keeps no items in memory. */
export function infoOf({ partition, reason, openedAt, maxSize, sequence }: BatchInfo): BatchInfo {
  return { partition, reason, openedAt, maxSize, sequence };
}

/**
 * Returns the reason to report for a batch of `length` items. `cause` is why the batch became ready
 * to send. The reason is `'size'` only if the batch has `maxSize` items. If a full batch is sent in
 * smaller pieces, each piece reports `'time'` instead.
 */
export function reasonFor(length: number, maxSize: number, cause: BatchReason): BatchReason {
  if (length >= maxSize) return 'size';
  return cause === 'size' ? 'time' : cause;
}

/**
 * Returns a batch's entries, after giving them consecutive `sequence` numbers that start at
 * `first`. An entry that already has a number keeps it.
 */
export function entriesInSequence<T>(contents: Contents<T>, first: number): readonly Entry<T>[] {
  const entries = contents.entries();
  entries.forEach((entry, index) => (entry.sequence ||= first + index));
  return entries;
}

/** The operations that the queue needs to support the `orderingKey` option. */
export interface Keys<T> {
  add(entry: Entry<T>): void;
  /**
   * An entry is blocked while its ordering key is paused, or while it must wait for an earlier item
   * with the same key. If most entries of a full batch are blocked, the rest would make only a
   * small batch. This method returns those few unblocked entries, so that they can wait for more
   * items instead. It returns an empty array if the unblocked entries are at least half of the
   * batch, or if any of them is itself blocking a later item.
   */
  fewThatMayGo(entries: readonly Entry<T>[]): readonly Entry<T>[];
}

/**
 * Groups queued items into batches. A batch is *open* while items may join it, and *due* once it is
 * ready to send. The owner takes due batches with `takeNext`. This class never calls a user's
 * callback.
 */
export class Accumulator<T> {
  readonly fastPath = new FastPath<T>();
  readonly #limits: Limits<T>;
  readonly #partitions: Partitions<T>;
  readonly #keys: Keys<T> | undefined;
  readonly #deadlines: Deadlines<Batch<T>>;
  /** The batches, oldest first. The list is built when `pendingSince` is first read. */
  #byAge: List<Batch<T>> | undefined;
  /**
   * The length of the previous batch. The next batch's array is allocated with this length, because
   * `maxSize` may be far larger than any real batch.
   */
  #lastLength = 0;
  #nextSequence = 1;

  constructor(
    limits: Limits<T>,
    wakeUp?: WakeUp,
    mayLeave: PartitionRule = () => true,
    keys?: Keys<T>,
  ) {
    this.#keys = keys;
    this.#limits = limits;
    this.#partitions = new Partitions(mayLeave);
    this.#deadlines = new Deadlines(
      limits,
      (batch, reason) => this.#markDue(batch, reason),
      wakeUp,
    );
  }

  /**
   * Stores an item. Where possible, it also allows up to `runLength` later items to be added to the
   * same batch through `fastPath.tryPush`, which skips all checks.
   */
  add(entry: Entry<T>, runLength: number): void {
    const batch = this.#batchFor(entry.bytes, entry.partition, entry.maxSize, entry.epoch);
    batch.push(entry);
    this.#keys?.add(entry);
    this.#noteArrival(batch, entry.epoch, runLength);
    if (entry.write !== undefined) this.hurry(entry);
  }

  /**
   * Stores an item without creating an `Entry`. Returns false if the batch that the item would join
   * cannot store it without an `Entry`, and the caller must then use `add`. A false result does not
   * mean that nothing changed: this method may already have closed a batch that had no room for the
   * item.
   */
  tryAppend(
    item: T,
    bytes: number,
    partition: PartitionKey | undefined,
    maxSize: number,
    epoch: number,
    runLength: number,
  ): boolean {
    const batch = this.#batchFor(bytes, partition, maxSize, epoch);
    const bare = batch.bareFor(epoch);
    if (!bare) return false;
    bare.push(item, bytes);
    this.#noteArrival(batch, epoch, runLength);
    return true;
  }

  /**
   * Appends an item to its partition's open batch, without creating an `Entry`. Returns false, and
   * stores nothing, if there is no open batch, the item would fill the batch, or the fast path does
   * not allow the item.
   */
  tryJoin(item: T, bytes: number, partition: PartitionKey | undefined): boolean {
    const batch = this.#partitions.find(partition)?.open;
    if (batch === undefined) return false;
    const { bare } = batch;
    if (bare === undefined || bare.length + 1 >= batch.maxSize) return false;
    return bare.bytes + bytes < this.#limits.maxBytes && this.fastPath.tryJoin(bare, item, bytes);
  }

  /**
   * Stores the last item of the batch that the fast path has been filling, and marks that batch
   * ready to send. Call this only if `fastPath.canFinish` is true.
   */
  finishRun(item: T): void {
    const batch = this.#partitions.find(undefined)?.open;
    this.fastPath.finish(item);
    if (batch) this.#seal(batch, 'size');
  }

  /**
   * Marks every batch as due, which means ready to send. A batch that is not full still accepts
   * items until it is taken from the queue.
   */
  makeDue(reason: BatchReason): void {
    this.fastPath.stop();
    this.#deadlines.expire(Infinity, reason);
  }

  makePartitionDue(partition: PartitionKey | undefined, reason: BatchReason): void {
    const open = this.#partitions.find(partition)?.open;
    if (!open?.deadline) return;
    this.#deadlines.cancel(open.deadline);
    this.#markDue(open, reason);
  }

  /**
   * Marks this item's batch as ready to send, if the item came from a stream that has asked to send
   * it early.
   */
  hurry(entry: Entry<T>): void {
    const reason = entry.write?.dueReason;
    // Only the partition's `open` batch, the one still filling, needs marking. The partition's
    // other batches are already ready to send.
    const open = this.#partitions.find(entry.partition)?.open;
    if (reason && open?.holds(entry)) this.makePartitionDue(entry.partition, reason);
  }

  /**
   * Marks as ready to send each batch whose deadline is at or before `time`, without waiting for
   * the timer.
   */
  expire(time: number): void {
    this.#deadlines.expire(time);
  }

  /**
   * Applies the current size limits to each batch that is still filling. A batch that is now full
   * is marked ready to send.
   */
  resizeOpen(): void {
    this.fastPath.stop();
    for (const queue of this.#partitions.all()) {
      const { open } = queue;
      if (!open) continue;
      this.#updateLimits(open);
      // With `orderingKey`, `#trySeal` may move only some of the items out of the open batch.
      // Repeat until the batch is closed or no longer full.
      while (queue.open) {
        if (!this.#trySeal(open)) break;
      }
    }
  }

  noteNewWait(): void {
    this.#deadlines.noteNewWait();
  }

  get hasNext(): boolean {
    return this.#partitions.next !== undefined;
  }

  holdsItemsOf(partition: PartitionKey): boolean {
    return this.#partitions.find(partition)?.batches.isEmpty === false;
  }

  oldestOf(partition: PartitionKey): Entry<T> | undefined {
    const [oldest] = this.#partitions.find(partition)?.batches.first?.entries() ?? [];
    return oldest;
  }

  /** When the oldest queued item began to wait, or `Infinity` if the queue is empty. */
  get pendingSince(): number {
    if (!this.#byAge) {
      this.#byAge = new List();
      const batches = this.#allBatches().sort((a, b) => a.openedAt - b.openedAt);
      for (const batch of batches) batch.ageLink = this.#byAge.push(batch);
    }
    let oldest = this.#partitions.find(undefined)?.batches.first?.since ?? Infinity;
    // `since` is when a batch's oldest remaining item began to wait. It can be later than the
    // batch's `openedAt` if the first items were removed. So the batch that opened first may not
    // contain the oldest item, and later batches must be checked too.
    let batch = this.#byAge.first;
    for (; batch && batch.openedAt < oldest; batch = this.#byAge.after(batch.ageLink!)) {
      oldest = Math.min(oldest, batch.since);
    }
    return oldest;
  }

  /** Returns the size of the batch that is next to be sent, and the size of its first item. */
  measureNext(): { items: number; bytes: number; firstBytes: number } {
    const batch = this.#prepareNext();
    return {
      items: batch?.length ?? 0,
      bytes: batch?.bytes ?? 0,
      firstBytes: batch?.firstBytes ?? 0,
    };
  }

  /**
   * Returns all queued entries of the partition that will send next, oldest first, without removing
   * them. Callers use this to find items whose `submit()` has timed out or soon will. Returns
   * `undefined` if the next batch keeps its items in plain arrays, because such items never have a
   * timeout.
   */
  peekNext(): { entries: Iterable<Entry<T>>; maxSize: number } | undefined {
    const first = this.#prepareNext();
    if (!first || first.bare) return undefined;
    this.fastPath.endRun();
    function* entries(batch: Batch<T> | undefined) {
      for (; batch; batch = batch.queue.batches.after(batch.link!)) yield* batch.entries();
    }
    return { entries: entries(first), maxSize: first.maxSize };
  }

  /**
   * Removes and returns the next batch that is ready to send. If the batch is over `maxItems` or
   * `maxBytes`, only the first items that fit are taken. The batch counts as in flight for its
   * partition until `release` is called.
   */
  takeNext(maxItems = Infinity, maxBytes = Infinity): DueBatch<T> | undefined {
    const batch = this.#prepareNext();
    if (!batch?.reason) return undefined;
    const { queue, reason: cause, since, maxSize } = batch;
    const sequence = this.#nextSequence;
    this.fastPath.endRun();
    this.#deadlines.noteHandOver();
    this.#partitions.endTurn(queue);
    if (queue.partition !== undefined) queue.inFlight++;

    const items = Math.min(maxItems, maxSize);
    const bytes = Math.min(maxBytes, batch.maxBytes);
    const isWhole = batch.length <= items && batch.bytes <= bytes;
    let contents: Contents<T>;
    if (isWhole) {
      this.#unlist(batch);
      contents = batch.takeAll();
    } else {
      contents = batch.takeFirst(items, bytes);
      this.#noteRemoval(batch);
    }
    this.#nextSequence += contents.length;
    this.#partitions.review(queue);
    const reason = reasonFor(contents.length, maxSize, cause);
    return { contents, partition: queue.partition, reason, openedAt: since, maxSize, sequence };
  }

  /** Removes the next batch that is ready to send, and returns its items as a plain array. */
  takeItems(): T[] | undefined {
    return this.takeNext()?.contents.copyItems();
  }

  release(partition: PartitionKey | undefined): void {
    if (partition === undefined) return;
    const queue = this.#partitions.findOrAdd(partition);
    queue.inFlight--;
    this.#partitions.review(queue);
  }

  /** Checks again whether a partition may send, as after a pause or a resume. */
  review(partition: PartitionKey | undefined): void {
    const queue = this.#partitions.find(partition);
    if (queue) this.#partitions.review(queue);
  }

  /** Removes and returns every queued item. */
  drain(): Entry<T>[] {
    this.fastPath.stop();
    const batches = this.#allBatches();
    for (const batch of batches) this.#discard(batch);
    return batches.flatMap((batch) => batch.takeAll().entries());
  }

  /**
   * Starts the timer again after `stop`. The time from `since` until now does not count as time
   * that the batches have waited.
   */
  restart(since: number): void {
    this.#deadlines.skipTime(since);
  }

  stop(): void {
    this.#deadlines.stop();
  }

  #allBatches(): Batch<T>[] {
    return this.#partitions.all().flatMap((queue) => queue.batches.toArray());
  }

  #prepareNext(): Batch<T> | undefined {
    const batch = this.#partitions.next?.batches.first;
    if (batch) this.#updateLimits(batch);
    if (batch?.hasGaps) this.#fillGaps(batch);
    return batch;
  }

  #updateLimits(batch: Batch<T>): void {
    const { maxBytes } = this.#limits;
    const maxSize = sizeLimitOf(this.#limits, batch.maxSize);
    if (maxSize === batch.maxSize && maxBytes === batch.maxBytes) return;
    this.fastPath.endRun();
    batch.hasGaps ||= maxSize > batch.maxSize || maxBytes > batch.maxBytes;
    batch.maxSize = maxSize;
    batch.maxBytes = maxBytes;
  }

  /**
   * Returns the batch that an item will join. If the item would take the open batch over
   * `maxBytes`, that batch is closed to new items first.
   */
  #batchFor(
    bytes: number,
    partition: PartitionKey | undefined,
    maxSize: number,
    epoch: number,
  ): Batch<T> {
    this.fastPath.endRun();
    const queue = this.#partitions.findOrAdd(partition);
    const { open } = queue;
    if (open && open.bytes + bytes > this.#limits.maxBytes) this.#seal(open, 'bytes', bytes);
    return queue.open ?? this.#open(queue, maxSize, epoch);
  }

  #open(queue: PartitionQueue<T>, maxSize: number, epoch: number): Batch<T> {
    // Partitions may be many and small, so their arrays are not allocated in advance.
    const bare = new Bare<T>(epoch, queue.partition === undefined ? this.#lastLength : 1);
    const batch = new WaitingBatch(
      queue,
      sizeLimitOf(this.#limits, maxSize),
      this.#limits.maxBytes,
      bare,
      this.#noteRemoval,
    );
    batch.link = queue.batches.push(batch);
    batch.ageLink = this.#byAge?.push(batch);
    queue.open = batch;
    return batch;
  }

  #noteArrival(batch: Batch<T>, epoch: number, runLength: number): void {
    if (this.#trySeal(batch)) return;
    if (!batch.reason) batch.deadline ??= this.#deadlines.start(batch);
    if (this.#limits.idleMs < Infinity) {
      if (batch.deadline) this.#deadlines.touch(batch.deadline);
      return;
    }
    if (runLength <= 0 || this.#limits.sizeOf) return;
    const bare = batch.bareFor(epoch);
    if (bare) this.fastPath.startRun(bare, runLength, batch.maxSize - batch.length);
  }

  #trySeal(batch: Batch<T>): boolean {
    if (batch.length >= batch.maxSize) this.#seal(batch, 'size');
    else if (batch.bytes >= this.#limits.maxBytes) this.#seal(batch, 'bytes');
    else return false;
    return true;
  }

  /**
   * Closes a batch to new items, and marks it ready to send. If the batch is closing because the
   * next item does not fit, `nextBytes` is that item's size.
   */
  #seal(batch: Batch<T>, reason: BatchReason, nextBytes = 0): void {
    if (this.#keys && this.#trySealHeld(batch, reason, this.#keys, nextBytes)) return;
    this.#closeBatch(batch);
    this.#deadlines.cancel(batch.deadline);
    this.#markDue(batch, reason);
  }

  /**
   * With `orderingKey`, most items of a full batch may be blocked, for example by earlier items
   * with the same key. Sending only the few unblocked items would give the consumer a very small
   * batch. In that case, this method moves the blocked items to a new batch that is marked ready to
   * send, and returns true. The unblocked items stay in `batch`, which goes on filling.
   */
  #trySealHeld(batch: Batch<T>, reason: BatchReason, keys: Keys<T>, nextBytes: number): boolean {
    if (!batch.deadline) return false;
    const staying = keys.fewThatMayGo([...batch.entries()]);
    if (staying.length === 0 || bytesOf(staying) + nextBytes >= this.#limits.maxBytes) return false;
    const { queue, maxSize, maxBytes } = batch;
    const held = new WaitingBatch(queue, maxSize, maxBytes, new Bare<T>(0, 0), this.#noteRemoval);
    batch.moveTo(held, new Set(staying));
    queue.batches.remove(batch.link);
    held.link = queue.batches.push(held);
    batch.link = queue.batches.push(batch);
    this.#markDue(held, reason);
    return true;
  }

  #closeBatch(batch: Batch<T>): void {
    batch.queue.open = undefined;
    this.#lastLength = batch.length;
  }

  #markDue(batch: Batch<T>, reason: BatchReason): void {
    batch.deadline = undefined;
    batch.reason = reason;
    this.#partitions.review(batch.queue);
  }

  readonly #noteRemoval = (batch: Batch<T>): void => {
    batch.hasGaps = true;
    if (batch.length === 0) this.#discard(batch);
  };

  /**
   * Refills a batch that has spare room, with items from the later batches of its partition.
   * Otherwise batches would be sent partly empty after `'drop-oldest'` had dropped items from them.
   */
  #fillGaps(batch: Batch<T>): void {
    this.fastPath.endRun();
    while (batch.link && batch.length < batch.maxSize) {
      const donor = batch.queue.batches.after(batch.link);
      if (!donor) return;
      batch.fillFrom(donor);
      this.#noteRemoval(donor);
      if (donor.length > 0) return;
    }
  }

  /**
   * Removes a batch without sending it. If the partition has another batch ready, the partition
   * keeps its place in the order of sending.
   */
  #discard(batch: Batch<T>): void {
    this.#unlist(batch);
    this.#partitions.review(batch.queue);
  }

  #unlist(batch: Batch<T>): void {
    if (batch.queue.open === batch) this.#closeBatch(batch);
    batch.queue.batches.remove(batch.link);
    this.#byAge?.remove(batch.ageLink);
    this.#deadlines.cancel(batch.deadline);
  }
}
