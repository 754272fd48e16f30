import type { Accumulator } from '../../queue/accumulator.js';
import type { PartitionKey } from '../../support/api/types.js';
import { List } from '../../support/collections/list.js';

type Key = PartitionKey | undefined;
type Queue = Pick<Accumulator<unknown>, 'makePartitionDue'>;

interface Usage {
  /**
   * How much of the partition's limit is used: one place for each pending item, and one for each
   * `put()` that has reserved a place.
   */
  taken: number;
  /**
   * One callback for each `put()` that waits because the partition is full, oldest first. Calling a
   * callback reserves a place in the partition for that `put()`.
   */
  readonly waiting: List<() => void>;
}

/** Keeps each partition within `maxPendingPerPartition`. */
export class PartitionLimit {
  readonly #limit: number;
  readonly #queue: Queue;
  readonly #usage = new Map<Key, Usage>();
  readonly #changed = new Set<Key>();

  constructor(limit: number, queue: Queue) {
    this.#limit = limit;
    this.#queue = queue;
  }

  isFull(partition: Key): boolean {
    const usage = this.#usage.get(partition);
    return usage !== undefined && (usage.taken >= this.#limit || !usage.waiting.isEmpty);
  }

  /**
   * Adds one to, or subtracts one from, the number of items that count toward a partition's limit.
   */
  count(partition: Key, places: 1 | -1): void {
    const usage = this.#usage.get(partition) ?? { taken: 0, waiting: new List() };
    usage.taken += places;
    this.#usage.set(partition, usage);
    this.#changed.add(partition);
  }

  /**
   * Reserves a place for one item in a partition, and then calls `onReserved`. If the partition is
   * full, this waits until a place is free. The returned function frees the place, or cancels the
   * wait.
   */
  reserve(partition: Key, onReserved: () => void): () => void {
    let isReserved = false;
    const take = () => {
      isReserved = true;
      this.count(partition, 1);
      onReserved();
    };
    const waiting = this.isFull(partition) ? this.#usage.get(partition)!.waiting : undefined;
    const link = waiting?.push(take);
    if (!waiting) take();
    return () => (isReserved ? this.count(partition, -1) : waiting?.remove(link));
  }

  /**
   * Updates each partition whose count of items has changed:
   *
   * - If the partition has room, reserves that room for waiting `put()` calls.
   * - If the partition is full, marks its batch ready to send.
   * - If the partition is empty, stops tracking it.
   *
   * Returns true if room was reserved for any `put()`.
   */
  review(): boolean {
    let hasGiven = false;
    for (const partition of this.#changed) {
      const usage = this.#usage.get(partition)!;
      while (usage.taken < this.#limit && !usage.waiting.isEmpty) {
        usage.waiting.shift()!();
        hasGiven = true;
      }
      if (usage.taken >= this.#limit) this.#queue.makePartitionDue(partition, 'full');
      else if (usage.taken === 0) this.#usage.delete(partition);
      this.#changed.delete(partition);
    }
    return hasGiven;
  }
}
