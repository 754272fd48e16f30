import type { Link } from '../support/collections/list.js';
import { now } from '../support/runtime.js';
import type { BatchReason } from '../support/api/types.js';
import { Bare, Itemised, type Contents } from './contents.js';
import type { Deadline } from './deadlines.js';
import type { Entry } from './entry.js';
import { EntryQueue } from './entry-queue.js';

/**
 * A batch that has not left the queue. `L` is the type of its partition's queue. The batch starts
 * by keeping its items in plain arrays. It switches to an `Entry` for each item only when items
 * must be handled one by one, as when an item is removed.
 */
export class WaitingBatch<T, L> {
  readonly queue: L;
  readonly openedAt = now();

  // Only `Accumulator` may change the fields from here to the next blank line.
  maxSize: number;
  maxBytes: number;
  link: Link<this> | undefined;
  ageLink: Link<this> | undefined;
  /** Set while the batch waits for more items. Unset once the batch is ready to send. */
  deadline: Deadline<this> | undefined;
  /** Why the batch is ready to send. Unset until it is ready. */
  reason: BatchReason | undefined;
  /**
   * Whether the batch may have room for items from later batches. Set when an item is removed from
   * the batch, or its size limits rise.
   */
  hasGaps = false;

  readonly #onRemoved: (batch: WaitingBatch<T, L>) => void;
  #bare: Bare<T> | undefined;
  #entries: EntryQueue<T> | undefined;

  /** `onRemoved` is called after each item that is withdrawn or dropped. */
  constructor(
    queue: L,
    maxSize: number,
    maxBytes: number,
    bare: Bare<T>,
    onRemoved: (batch: WaitingBatch<T, L>) => void,
  ) {
    this.queue = queue;
    this.maxSize = maxSize;
    this.maxBytes = maxBytes;
    this.#bare = bare;
    this.#onRemoved = onRemoved;
  }

  get length(): number {
    return (this.#bare ?? this.#itemise()).length;
  }

  get bytes(): number {
    return (this.#bare ?? this.#itemise()).bytes;
  }

  get firstBytes(): number {
    return this.#bare ? this.#bare.firstBytes : (this.#itemise().first?.bytes ?? 0);
  }

  /**
   * When the batch's oldest item began to wait. This differs from `openedAt` if items have moved
   * between batches.
   */
  get since(): number {
    return (this.#entries?.first?.origin ?? this).openedAt;
  }

  /**
   * The arrays that hold the batch's items, with no `Entry` object for each item. `undefined` once
   * the batch has switched to such objects.
   */
  get bare(): Bare<T> | undefined {
    return this.#bare;
  }

  /**
   * Returns the arrays in which the batch stores items that have no `Entry`, so that a new item can
   * be added to them. `epoch` is the number of `flush()` calls that came before the new item.
   * Returns `undefined` if `flush()` was called after the batch opened, or if the batch now keeps
   * an `Entry` for each item.
   */
  bareFor(epoch: number): Bare<T> | undefined {
    return this.#bare?.epoch === epoch ? this.#bare : undefined;
  }

  push(entry: Entry<T>): void {
    const bare = entry.isTracked ? undefined : this.bareFor(entry.epoch);
    if (bare) {
      bare.push(entry.item, entry.bytes);
      if (entry.waiter) bare.setLastWaiter(entry.waiter);
    } else {
      entry.origin = this;
      this.#itemise().push(entry);
    }
  }

  /** Moves items over from the front of `donor`, for as long as they fit. */
  fillFrom(donor: WaitingBatch<T, L>): void {
    const from = donor.#itemise();
    const to = this.#itemise();
    while (to.length < this.maxSize) {
      const entry = from.first;
      if (!entry || to.bytes + entry.bytes > this.maxBytes) return;
      from.shift();
      to.push(entry);
    }
  }

  holds(entry: Entry<T>): boolean {
    return this.#entries !== undefined && entry.container === this.#entries;
  }

  entries(): Iterable<Entry<T>> {
    return this.#itemise();
  }

  moveTo(other: WaitingBatch<T, L>, except: ReadonlySet<Entry<T>>): void {
    const entries = this.#itemise();
    for (const entry of entries.take()) {
      if (except.has(entry)) entries.push(entry);
      else other.#itemise().push(entry);
    }
  }

  /** Takes every item. The batch must not be used afterwards. */
  takeAll(): Contents<T> {
    return this.#bare ?? new Itemised(this.#itemise().take());
  }

  takeFirst(maxItems: number, maxBytes: number): Contents<T> {
    return new Itemised(this.#itemise().take(maxItems, maxBytes));
  }

  #itemise(): EntryQueue<T> {
    this.#entries ??= this.#toEntries();
    return this.#entries;
  }

  #toEntries(): EntryQueue<T> {
    const entries = new EntryQueue<T>(() => this.#onRemoved(this));
    for (const entry of this.#bare?.entries() ?? []) {
      entry.origin = this;
      entries.push(entry);
    }
    this.#bare = undefined;
    return entries;
  }
}
