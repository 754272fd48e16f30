import { List, type Link } from '../support/collections/list.js';
import type { PartitionKey } from '../support/api/types.js';
import type { WaitingBatch } from './waiting-batch.js';

export type Batch<T> = WaitingBatch<T, PartitionQueue<T>>;

/** One partition's queue. Only its last batch can be open to more items. */
export interface PartitionQueue<T> {
  readonly partition: PartitionKey | undefined;
  // Only `Accumulator` changes the next three fields.
  readonly batches: List<Batch<T>>;
  open: Batch<T> | undefined;
  inFlight: number;
  // The queue's place in the order of sending. `Partitions` sets it while the queue has a batch
  // that may be sent now.
  turn: Link<PartitionQueue<T>> | undefined;
}

/** Whether a partition that has this many batches in flight may have another. */
export type PartitionRule = (partition: PartitionKey | undefined, inFlight: number) => boolean;

function newQueue<T>(partition?: PartitionKey): PartitionQueue<T> {
  return { partition, batches: new List(), open: undefined, inFlight: 0, turn: undefined };
}

/**
 * The partitions in use, and the order in which they take turns to send. A partition joins the end
 * of that order once two things are true: its oldest batch is ready to send, and the
 * `PartitionRule` allows the partition another batch in flight.
 */
export class Partitions<T> {
  readonly #mayLeave: PartitionRule;
  /** The queue of items that have no partition. */
  readonly #unpartitioned = newQueue<T>();
  readonly #others = new Map<PartitionKey | undefined, PartitionQueue<T>>();
  readonly #turns = new List<PartitionQueue<T>>();

  constructor(mayLeave: PartitionRule) {
    this.#mayLeave = mayLeave;
  }

  /** The queue whose turn it is. */
  get next(): PartitionQueue<T> | undefined {
    return this.#turns.first;
  }

  all(): PartitionQueue<T>[] {
    return [this.#unpartitioned, ...this.#others.values()];
  }

  find(partition: PartitionKey | undefined): PartitionQueue<T> | undefined {
    return partition === undefined ? this.#unpartitioned : this.#others.get(partition);
  }

  findOrAdd(partition: PartitionKey | undefined): PartitionQueue<T> {
    let queue = this.find(partition);
    if (!queue) {
      queue = newQueue(partition);
      this.#others.set(partition, queue);
    }
    return queue;
  }

  /**
   * Call this after a partition's queue changes. It adds the queue to the order of sending if its
   * oldest batch may be sent now, and otherwise removes it. It forgets a partition that has nothing
   * queued or in flight.
   */
  review(queue: PartitionQueue<T>): void {
    const oldest = queue.batches.first;
    const isReady = oldest?.reason !== undefined && this.#mayLeave(queue.partition, queue.inFlight);
    if (isReady) queue.turn ??= this.#turns.push(queue);
    else this.endTurn(queue);
    const isUnused = !oldest && queue.inFlight === 0;
    if (isUnused && queue !== this.#unpartitioned) this.#others.delete(queue.partition);
  }

  endTurn(queue: PartitionQueue<T>): void {
    if (!queue.turn) return;
    this.#turns.remove(queue.turn);
    queue.turn = undefined;
  }
}
