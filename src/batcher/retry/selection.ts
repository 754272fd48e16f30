import type { Entry } from '../../queue/entry.js';
import type { Delivery } from '../delivery/delivery.js';
import type { Blocker } from '../dispatch/waits/wait-lists.js';
import type { Tickets } from '../limiters/tickets.js';

/** The items of one attempt, while they are being chosen. */
export class Selection<T> {
  /** Batches in flight, each with the part of it that goes. */
  readonly deliveries: Delivery<T>[] = [];
  readonly #first: Entry<T>;
  readonly #maxItems: number;
  readonly #maxBytes: number;
  #items = 0;
  #bytes = 0;
  protected hasLackedBytes = false;

  /** `first` is the item for which the tickets were asked. */
  constructor(first: Entry<T>, tickets: Tickets<T>, maxSize: number, maxBytes: number) {
    this.#first = first;
    this.#maxItems = Math.min(maxSize, tickets.maxItems);
    this.#maxBytes = Math.min(maxBytes, tickets.maxBytes);
  }

  /** Whether so many more would fill what room is left. */
  isFilledBy(items: number, bytes: number): boolean {
    return this.#items + items >= this.#maxItems || this.#bytes + bytes >= this.#maxBytes;
  }

  get isFull(): boolean {
    return this.#items >= this.#maxItems;
  }

  /** There is always room for the first item, so that no limit can hold one up for ever. */
  hasRoomFor(entry: Entry<T>): boolean {
    if (entry === this.#first) return true;
    this.hasLackedBytes = this.#bytes + entry.bytes > this.#maxBytes;
    return !this.isFull && !this.hasLackedBytes;
  }

  /** Counts the item in, or else gives what it must wait for. */
  offer(entry: Entry<T>): Blocker | undefined {
    this.#items++;
    this.#bytes += entry.bytes;
    return undefined;
  }
}
