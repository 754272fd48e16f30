// Where a batcher keeps accepted items. The store in memory is in admission/; a journal brings its own.

import type { Accumulator } from '../../queue/accumulator.js';
import type { Entry } from '../../queue/entry.js';
import type { PartitionKey } from '../../support/api/types.js';
import type { BatcherError } from '../../support/errors/errors.js';

/** Why an item found no room, and what to do about it. */
export interface Shortage {
  readonly advice: string;
  readonly cause?: unknown;
}

/** What becomes of the pending items when `close()` gives up on them. */
export interface Abandonment<T> {
  /** The entries that the store had not moved on to the queue. */
  readonly entries: readonly Entry<T>[];
  /** What those that fail are failed with. */
  readonly reason: BatcherError;
  readonly rejectsClose: boolean;
  /** Whether an item fails. The others stay pending. */
  readonly fails: (entry: Entry<T>) => boolean;
}

/** How much memory some items may take, and how that is measured. */
export interface MemoryLimit<T> {
  readonly maxBytes: number;
  bytesOf(entry: Entry<T>): number;
}

/** Decides whether there is room for an item, and what closing means for those that are left. */
export interface Store<T> {
  /** True if no item could join a batch now, so that open batches have nothing to wait for. */
  readonly isFull: boolean;
  /** True if it is about to add to the queue without being asked. */
  readonly isBusy: boolean;

  /** Accepts the item with no `Entry`, if it needs none and leaves room to spare. */
  tryAppend(item: T, bytes: number, partition: PartitionKey | undefined, maxSize: number): boolean;
  /** Comes once before `tryAccept`. It changes only the entry, and throws to refuse it. */
  prepare(entry: Entry<T>): void;
  /** Accepts the item if there is room. Throws to refuse it. */
  tryAccept(entry: Entry<T>): boolean;
  /** Accepts the item in place of the oldest queued ones, or of a `full` partition's, if `overflow` allows. */
  tryDisplace(entry: Entry<T>, beforeDrop: (old: Entry<T>) => void, full?: PartitionKey): boolean;
  explainFull(full?: PartitionKey): Shortage;
  /** What a `put()` waits for once its item is accepted, if anything. */
  secured(): Promise<void> | undefined;

  /** Moves accepted items on to the queue, as far as there is room. */
  refill(): void;
  /** Drops an item that still waits. */
  withdraw(entry: Entry<T>): void;
  /** These items are finished with. `wereHandled` is false for failures that nobody took. */
  release(entries: readonly Entry<T>[], wereHandled: boolean): void;

  /** Stops, because `close()` has given up for this cause. */
  abandon(cause: BatcherError): Abandonment<T>;

  // A store in memory needs none of the rest.

  /** When the oldest pending item that did not go straight to the queue was accepted. */
  readonly oldestAcceptedAt?: number | undefined;
  /** Set if it bounds memory by a measure of its own, in place of `maxPendingBytes`. */
  readonly memoryLimit?: MemoryLimit<T> | undefined;
  /** Throws if a `for await` loop may not consume its items. */
  checkLoop?(): void;
  /** Follows each `refill`, to say whether any `put()` still waits for room. */
  noteWaiting?(hasWaitingPuts: boolean): void;
  /** Some items of a batch will go again. Its first failure was `failingMs` ago. */
  noteRetry?(failingMs: number, error: unknown): void;
  /** Follows each call of `close()`, also while `close` below is under way. */
  noteClose?(timeoutMs: number): void;
  /** The batcher's `close()` settles when this has. Never rejects. */
  close?(): Promise<void>;
}

/** What a store from another entry point may use of its batcher. */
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
  /** Runs the user's callbacks for an item, `validate` only if asked. Throws to refuse it. */
  entryFor(item: T, validates: boolean): Entry<T>;
  /** Reports items that never reached the queue. Gives a promise if the listeners need time. */
  fail(failures: readonly { entry: Entry<T>; error: unknown }[]): Promise<void> | undefined;
  /** Can be told to start nothing more once it would have to wait for a retry. */
  readonly dispatch: { haltAtBackoff(halts: boolean): void };
  /** To be called after a change that may let something else happen. */
  advance(this: void): void;
}

/** A journal has a function under this key. Each entry point has its own bundle, so it is shared. */
export const CREATE_STORE = Symbol.for('batchline.createStore');

export interface StoreFactory {
  /** Throws if the journal is closed, or serves another batcher. */
  [CREATE_STORE]<T>(host: StoreHost<T>): Store<T>;
}
