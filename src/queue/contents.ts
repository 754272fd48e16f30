// The two ways to store a batch's items. `Bare` keeps them in plain arrays, which is enough for
// most batches. `Itemised` has an `Entry` object for each item. Entries are needed only when items
// must be handled one by one: when an item is removed, when a batch has items from both before and
// after a `flush()`, or after a failure.

import { bytesOf, Entry, itemsOf, type Waiter } from './entry.js';

/**
 * A cap for the counters that `add` compares for every item. V8 compares integers up to about this
 * size faster than larger numbers or `Infinity`.
 */
export const MAX_SMALL_INTEGER = 1e9;

/** The items of a batch that has left the queue. */
export interface Contents<T> {
  readonly length: number;
  readonly bytes: number;
  /** True if each item already has an `Entry` object. Otherwise `entries()` must create them. */
  readonly isItemised: boolean;
  /** Returns a new array each time. */
  copyItems(): T[];
  /** Returns the same entries each time. */
  entries(): readonly Entry<T>[];
}

export class Itemised<T> implements Contents<T> {
  readonly #entries: readonly Entry<T>[];
  readonly length: number;
  readonly bytes: number;
  readonly isItemised = true;

  constructor(entries: readonly Entry<T>[]) {
    this.#entries = entries;
    this.length = entries.length;
    this.bytes = bytesOf(entries);
  }

  copyItems(): T[] {
    return itemsOf(this.#entries);
  }

  entries(): readonly Entry<T>[] {
    return this.#entries;
  }
}

/**
 * A batch's items in plain arrays, with no `Entry` for each item. `epoch` is the number of
 * `flush()` calls that came before the items were added, and must be the same for all of them.
 */
export class Bare<T> implements Contents<T> {
  /** The array is allocated in advance, so only its first `#length` elements are items. */
  readonly #items: T[];
  #length = 0;
  #bytes = 0;
  #sizes: number[] | undefined;
  /**
   * The `resolve` function of each item that came from `submit()`, at the item's index. The array
   * has holes for the other items.
   */
  #waiters: Waiter[] | undefined;
  #entries: Entry<T>[] | undefined;
  /**
   * While the batch is shorter than this, `tryPush` may store an item with no further checks (the
   * fast path). The value is 0 until `allowFast` raises it.
   */
  #fastEnd = 0;

  constructor(
    readonly epoch: number,
    expectedLength: number,
  ) {
    this.#items = new Array<T>(expectedLength);
  }

  get length(): number {
    return this.#length;
  }

  get bytes(): number {
    return this.#bytes;
  }

  get isItemised(): boolean {
    return this.#entries !== undefined;
  }

  get firstBytes(): number {
    return this.#sizes?.[0] ?? 0;
  }

  push(item: T, bytes: number): void {
    const length = this.#length;
    if (bytes > 0) {
      (this.#sizes ?? this.#startSizes())[length] = bytes;
      this.#bytes += bytes;
    }
    this.#items[length] = item;
    this.#length = length + 1;
  }

  /** Records that a `submit()` waits for the item that was pushed last. */
  setLastWaiter(waiter: Waiter): void {
    this.#waiters ??= new Array<Waiter>(this.#items.length);
    this.#waiters[this.#length - 1] = waiter;
  }

  #startSizes(): number[] {
    this.#sizes = new Array<number>(this.#items.length);
    return this.#sizes;
  }

  /** Allows `tryPush` to store `count` more items. */
  allowFast(count: number): void {
    // `Math.min` and `| 0` keep the field a small integer, which V8 compares fastest.
    this.#fastEnd = Math.min(this.#length + count, MAX_SMALL_INTEGER) | 0;
  }

  get hasFastRoom(): boolean {
    return this.#length < this.#fastEnd;
  }

  /** The fast path. Returns false, and stores nothing, if the item must take the slow path. */
  tryPush(item: T): boolean {
    const length = this.#length;
    if (length >= this.#fastEnd) return false;
    this.#items[length] = item;
    this.#length = length + 1;
    return true;
  }

  copyItems(): T[] {
    return this.#items.slice(0, this.#length);
  }

  entries(): readonly Entry<T>[] {
    this.#entries ??= this.copyItems().map((item, index) => {
      const entry = new Entry(item, this.#sizes?.[index] ?? 0);
      entry.epoch = this.epoch;
      entry.waiter = this.#waiters?.[index];
      return entry;
    });
    return this.#entries;
  }

  /** Gives each waiting `submit()` its result. */
  resolveWaiters(results: readonly unknown[] | undefined): void {
    this.#waiters?.forEach((waiter, index) => waiter(results?.[index]));
  }
}
