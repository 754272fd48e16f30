import type { Link } from '../support/collections/list.js';
import type { BatchReason, PartitionKey } from '../support/api/types.js';

/**
 * The `resolve` function of a `submit()` promise. To save memory, `reject` is not kept. Use
 * `rejectWaiter` to reject the promise.
 */
export type Waiter = (result: unknown) => void;

/**
 * Rejects a `submit()` promise when only its `resolve` function was kept. Resolving a promise with
 * a thenable that rejects makes the promise reject.
 */
export function rejectWaiter(waiter: Waiter, error: unknown): void {
  waiter({ then: (_: unknown, reject: (error: unknown) => void) => reject(error) });
}

/** The `write()` call that an item came from, for items from a `toWritable` stream. */
export interface StreamWrite {
  /**
   * Set once the stream has asked to send the item without waiting for its batch to fill. Any batch
   * that the item joins after that is ready to send at once, with this reason.
   */
  readonly dueReason: BatchReason | undefined;
  /**
   * Called when the batcher has finished with the item. `loss` is `'dropped'` if the item was
   * dropped, or the error if the item failed and no `error` listener handled the failure. Otherwise
   * `loss` is `undefined`. The batcher is in the middle of updating its state, so this method must
   * not call the user's code.
   */
  onCleared(loss: Error | 'dropped' | undefined): void;
}

/** The caller of a `submit()` that has a signal or a timeout. */
export interface Caller {
  /** Whether the signal has aborted or the timeout has passed, even if no callback has run yet. */
  hasGone(): boolean;
  /**
   * Rejects the `submit()` and abandons its item now, without waiting for the abort listener or the
   * timer to do so.
   */
  cancel(): void;
}

/** A place where entries wait, and from which an entry can be removed. */
export interface Container<T> {
  remove(entry: Entry<T>): void;
}

/** An item, together with the state that the batcher keeps for it. */
export class Entry<T> {
  // The fields from here to the next blank line are set when the batcher accepts the item. They are
  // set by `Admission` and by the store, which keeps accepted items in memory or in a journal.
  /** How many `flush()` calls came before the item. */
  epoch = 0;
  /** Set while a `submit()` waits for the item. */
  waiter: Waiter | undefined;
  /**
   * Set if the item's `submit()` has a timeout. If the batcher is too overloaded to get a result in
   * time, it calls `passOver()`, which removes the item and rejects the `submit()` early.
   */
  deadline: { readonly at: number; readonly timeoutMs: number; passOver(): void } | undefined;
  /**
   * Lets the batcher check whether the item's `submit()` has timed out or been aborted. It is set
   * only if `dropAbandoned` is on and that `submit()` was given options. It is cleared when the
   * `submit()` settles.
   */
  caller: Caller | undefined;
  /** Set if a stream wrote the item. */
  write: StreamWrite | undefined;
  /**
   * True if code outside the queue keeps a reference to this entry. The queue must then store this
   * same entry. Otherwise the queue may store only the item, and create a new entry later.
   */
  isTracked = false;
  /**
   * With `overflow: 'drop-oldest'`, the entry's link in the list of items that may be dropped to
   * make room, oldest first.
   */
  ageLink: Link<Entry<T>> | undefined;
  /** The key that the `orderingKey` option returned for the item. */
  key: PartitionKey | undefined;
  /** With a journal: the encoded item, until it is written to disk. */
  encoded: Uint8Array | undefined;
  /** With a journal: where the item is stored. */
  position: object | undefined;

  /**
   * With `dropAbandoned`, true once the item's `submit()` has timed out or been aborted, or its
   * stream has been destroyed. Only `AbandonedItems` sets this field.
   */
  isAbandoned = false;

  // The queue that contains the entry sets these two fields, and clears them when the entry leaves.
  container: Container<T> | undefined;
  link: Link<Entry<T>> | undefined;

  /**
   * The batch that the item first joined. The item's wait is counted from when that batch opened,
   * even if the item later moves to another batch.
   */
  origin: { readonly openedAt: number } | undefined;
  /**
   * The order in which the item first left the queue: 1 for the first item to leave, 2 for the next,
   * and so on. It is 0 until then, and never changes afterwards.
   */
  sequence = 0;

  /**
   * A limiter, such as a rate limit, decides when items may be sent. It can use this field to cache
   * what it has computed about the item, such as the item's Kinesis shard.
   */
  note: unknown;

  // The previous and next unfinished items that have the same ordering key. Only `KeyOrder` sets
  // these fields.
  previousOfKey: Entry<T> | undefined;
  nextOfKey: Entry<T> | undefined;

  /** If this item is the first of a new batch, `maxSize` becomes that batch's size limit. */
  constructor(
    readonly item: T,
    readonly bytes: number,
    readonly partition?: PartitionKey,
    readonly maxSize = Infinity,
  ) {}
}

export function isAbandoned(entry: Entry<unknown>): boolean {
  return entry.isAbandoned;
}

export function hasCallerGone(entry: Entry<unknown>): boolean {
  return entry.caller?.hasGone() ?? false;
}

export function itemsOf<T>(entries: readonly Entry<T>[]): T[] {
  return entries.map((entry) => entry.item);
}

export function inSequence<T>(groups: readonly (readonly Entry<T>[])[]): Entry<T>[] {
  return groups.flat().sort((a, b) => a.sequence - b.sequence);
}

export function bytesOf<T>(entries: readonly Entry<T>[]): number {
  return entries.reduce((sum, entry) => sum + entry.bytes, 0);
}
