import type { Entry } from '../../queue/entry.js';
import type { PartitionKey } from '../../support/types.js';

/** Where accepted items go, and how much room there is for them. */
export interface Store<T> {
  /** True if no item could join a batch now, so that open batches have nothing to wait for. */
  readonly isFull: boolean;
  /** Accepts the item with no `Entry`, if it needs none and leaves room to spare. */
  tryAppend(item: T, bytes: number, partition: PartitionKey | undefined, maxSize: number): boolean;
  /** Accepts the item if there is room. */
  tryAccept(entry: Entry<T>): boolean;
  /** Accepts the item in place of the oldest queued ones, if `overflow` allows. */
  tryDisplace(entry: Entry<T>, beforeDrop: (old: Entry<T>) => void): boolean;
  /** Drops an item that still waits. */
  withdraw(entry: Entry<T>): void;
  /** Why the last item found no room, and what to do about it. */
  explainFull(): string;
}
