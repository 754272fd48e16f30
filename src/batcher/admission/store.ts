import type { Entry } from '../../queue/entry.js';
import type { PartitionKey } from '../../support/types.js';
import type { Shortage } from '../options/spool.js';

/** Where accepted items go, and how much room there is for them: in memory, or in a journal. */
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
  /** Accepts the item in place of the oldest queued ones, if `overflow` allows. */
  tryDisplace(entry: Entry<T>, beforeDrop: (old: Entry<T>) => void): boolean;
  explainFull(): Shortage;
  /** What a `put()` waits for once its item is accepted, if anything. */
  secured(): Promise<void> | undefined;

  /** Moves accepted items on to the queue, as far as there is room. */
  refill(): void;
  /** Drops an item that still waits. */
  withdraw(entry: Entry<T>): void;
  /** Stops, and gives out the entries that it has not moved on. */
  drain(): Entry<T>[];
}
