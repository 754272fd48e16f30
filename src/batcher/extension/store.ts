// A store decides where a batcher keeps its accepted items. The default store keeps them in memory,
// and is in admission/. A journal supplies its own store, which writes them to disk.

import type { Accumulator } from '../../queue/accumulator.js';
import type { Entry } from '../../queue/entry.js';
import type { PartitionKey } from '../../support/api/types.js';
import type { BatcherError } from '../../support/errors/errors.js';

/** Explains why there was no room for an item, and what the user can do about that. */
export interface Shortage {
  readonly advice: string;
  readonly cause?: unknown;
}

/** What becomes of the pending items when `close()` gives up on them. */
export interface Leftovers<T> {
  /** The entries that the store had not yet moved to the queue. */
  readonly entries: readonly Entry<T>[];
  /** The error for the items that fail. */
  readonly reason: BatcherError;
  readonly rejectsClose: boolean;
  /** Returns true if the item is to be reported as failed, and false if it stays in the store. */
  readonly fails: (entry: Entry<T>) => boolean;
}

/** How much memory some items may take, and how that is measured. */
export interface MemoryLimit<T> {
  readonly maxBytes: number;
  bytesOf(entry: Entry<T>): number;
}

/**
 * Decides whether there is room for a new item, and what happens to the items that are still
 * pending when `close()` gives up.
 */
export interface Store<T> {
  /**
   * True if no new item could join a batch now. A partly filled batch then has no reason to wait
   * for more items.
   */
  readonly isFull: boolean;
  /**
   * True if the store will soon add items to the queue by itself, as when it is reading from disk.
   */
  readonly isBusy: boolean;

  /**
   * Accepts the item without creating an `Entry` object, which is faster, and returns true. Returns
   * false, without accepting the item, if it needs an `Entry` or would fill the store. The caller
   * must then use `tryAccept`.
   */
  tryAppend(item: T, bytes: number, partition: PartitionKey | undefined, maxSize: number): boolean;
  /**
   * Gets an entry ready to be stored, or throws to refuse the item. It is called once for each
   * entry, before `tryAccept`. It may change the entry, but must not change the store.
   */
  prepare(entry: Entry<T>): void;
  /**
   * Accepts the item and returns true, or returns false if there is no room. Throws to refuse the
   * item.
   */
  tryAccept(entry: Entry<T>): boolean;
  /**
   * Drops the oldest queued items to make room for `entry`, accepts `entry`, and returns true.
   * Returns false, and changes nothing, if `overflow` is not `'drop-oldest'` or dropping cannot
   * make room. `beforeDrop` is called for each dropped item.
   *
   * Pass the partition of `entry` as `full` if that partition has reached `maxPendingPerPartition`.
   * The first item to be dropped is then taken from that partition.
   */
  tryDisplace(entry: Entry<T>, beforeDrop: (old: Entry<T>) => void, full?: PartitionKey): boolean;
  explainFull(full?: PartitionKey): Shortage;
  /**
   * A promise that `put()` must wait for after its item is accepted, such as a journal's sync to
   * disk. Returns `undefined` if no wait is needed.
   */
  secured(): Promise<void> | undefined;

  /** Moves accepted items from the store to the batcher's queue, as many as there is room for. */
  refill(): void;
  /** Drops an accepted item that has not been sent yet. */
  withdraw(entry: Entry<T>): void;
  /**
   * Called when items are finished: delivered, dropped, or reported as failed. `wereHandled` is
   * false if the items failed and no listener handled the failure.
   */
  release(entries: readonly Entry<T>[], wereHandled: boolean): void;

  /** Stops the store, because `close()` has given up. Returns what becomes of the pending items. */
  giveUp(cause: BatcherError): Leftovers<T>;

  // The members below are optional, because the in-memory store does not need them.

  /**
   * When the oldest pending item was accepted. Only items that had to wait in the store (on disk,
   * for example) are considered. Items that went straight to the batcher's queue are left out,
   * because the queue tracks their age itself.
   */
  readonly oldestAcceptedAt?: number | undefined;
  /** Set if the store limits memory by its own measure, in place of `maxPendingBytes`. */
  readonly memoryLimit?: MemoryLimit<T> | undefined;
  /** Throws if a `for await` loop may not consume this store's items. */
  checkLoop?(): void;
  /** Called after each `refill`, to say whether any `put()` still waits for room. */
  noteWaiting?(hasWaitingPuts: boolean): void;
  /** Called when items of a batch will be retried. The batch first failed `failingMs` ago. */
  noteRetry?(failingMs: number, error: unknown): void;
  /**
   * Called for every `close()` of the batcher, with its timeout, even if the store is already
   * closing.
   */
  noteClose?(timeoutMs: number): void;
  /**
   * Closes the store. The batcher's `close()` waits for the returned promise, which never rejects.
   */
  close?(): Promise<void>;
}

/**
 * The parts of a batcher that a store may use. The store, such as a journal, comes from another
 * entry point of this package.
 */
export interface StoreHost<T> {
  readonly settings: {
    /** "Batcher", and its name if it has one. */
    readonly label: string;
    readonly maxPending: number;
    readonly maxPendingBytes: number;
    readonly sizeOf: unknown;
  };
  readonly queue: Pick<Accumulator<T>, 'add' | 'makeDue'>;
  readonly counts: {
    readonly pending: number;
    readonly pendingBytes: number;
    accept(items: number, bytes: number): void;
  };
  readonly ledger: { readonly epoch: number; drop(entry: Entry<T>): void };
  readonly consumers: { readonly areReady: boolean };
  /**
   * Runs the user's callbacks for an item, such as `sizeOf`, and returns the item's entry. The
   * `validate` callback runs only if `validates` is true. Throws to refuse the item.
   */
  entryFor(item: T, validates: boolean): Entry<T>;
  /**
   * Reports as failed some items that never reached the queue. Returns a promise if an `error`
   * listener is async.
   */
  fail(failures: readonly { entry: Entry<T>; error: unknown }[]): Promise<void> | undefined;
  /**
   * After `haltAtBackoff(true)`, the batcher stops sending for good as soon as a failed batch has
   * to wait for a retry.
   */
  readonly dispatch: { haltAtBackoff(halts: boolean): void };
  /** Lets the batcher do any work that has become possible. Call this after a change of state. */
  advance(this: void): void;
}

/**
 * The key of the method with which a journal creates its store. Each entry point has its own
 * bundle, so the key is a registered symbol, which is the same in every bundle.
 */
export const CREATE_STORE = Symbol.for('batchline.createStore');

export interface StoreFactory {
  /**
   * Creates the batcher's store. Throws if the journal is closed, or if another batcher already
   * uses the journal.
   */
  [CREATE_STORE]<T>(host: StoreHost<T>): Store<T>;
}
