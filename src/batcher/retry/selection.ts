import { reasonFor, type BatchInfo, type DueBatch } from '../../queue/accumulator.js';
import { Itemised } from '../../queue/contents.js';
import type { Entry } from '../../queue/entry.js';
import type { Delivery } from '../delivery/delivery.js';
import type { Tickets } from '../limiters/tickets.js';
import type { KeyOrder } from '../regroup/key-order.js';
import type { Blocker } from '../dispatch/waits/wait-lists.js';

/** A due batch whose items are held, and its size in bytes. */
export type HeldBatch = BatchInfo & { readonly bytes: number };

/** The items of one attempt, while they are being chosen. */
export class Selection<T> {
  /** Batches in flight, each with the part of it that goes. */
  readonly #deliveries: Delivery<T>[] = [];
  readonly #first: Entry<T>;
  readonly #tickets: Tickets<T>;
  readonly #keys: KeyOrder<T> | undefined;
  readonly #maxSize: number;
  readonly #maxItems: number;
  readonly #maxBytes: number;
  /** The items that go for the first time, and the batch that the oldest of them came from. */
  readonly #fresh: Entry<T>[] = [];
  #source: HeldBatch | undefined;
  #items = 0;
  #bytes = 0;
  #hasLackedBytes = false;

  /** `first` is the item for which the tickets were asked. */
  constructor(
    first: Entry<T>,
    tickets: Tickets<T>,
    keys: KeyOrder<T> | undefined,
    maxSize: number,
    maxBytes: number,
  ) {
    this.#first = first;
    this.#tickets = tickets;
    this.#keys = keys;
    this.#maxSize = maxSize;
    this.#maxItems = Math.min(maxSize, tickets.maxItems);
    this.#maxBytes = Math.min(maxBytes, tickets.maxBytes);
  }

  /** Whether these would fill what room is left. */
  isFilledBy(items: number, bytes: number): boolean {
    return this.#items + items >= this.#maxItems || this.#bytes + bytes >= this.#maxBytes;
  }

  get isFull(): boolean {
    return this.#items >= this.#maxItems;
  }

  /** There is always room for the first item, so that no limit can hold one up for ever. */
  hasRoomFor(entry: Entry<T>): boolean {
    if (entry === this.#first) return true;
    this.#hasLackedBytes = this.#bytes + entry.bytes > this.#maxBytes;
    return !this.isFull && !this.#hasLackedBytes;
  }

  /** Makes room for the item, or else gives what it must wait for. */
  offer(entry: Entry<T>): Blocker | undefined {
    const { claim, mayFollow } = this.#tickets;
    if (this.#keys) {
      if (!this.#keys.mayGo(entry)) return entry.key;
      if (entry.previousOfKey && !mayFollow?.(entry)) return entry.key;
    }
    const lacking = claim?.(entry);
    if (lacking) return lacking;
    this.#items++;
    this.#bytes += entry.bytes;
    if (mayFollow) this.#keys?.select(entry);
    return undefined;
  }

  addDelivery(delivery: Delivery<T>): void {
    this.#deliveries.push(delivery);
  }

  addFresh(entry: Entry<T>, source: HeldBatch): void {
    this.#source ??= source;
    this.#fresh.push(entry);
  }

  /** Gives what was chosen. The fresh items make a new batch. */
  end(): { batch: DueBatch<T> | undefined; deliveries: readonly Delivery<T>[] } {
    this.#keys?.endSelection();
    return { batch: this.#source && this.#toBatch(this.#source), deliveries: this.#deliveries };
  }

  #toBatch(source: HeldBatch): DueBatch<T> {
    const { partition, sequence } = source;
    const maxSize = this.#maxSize;
    const contents = new Itemised(this.#fresh);
    const hasAllBytes = this.#hasLackedBytes || contents.bytes >= source.bytes;
    const cause = source.reason === 'bytes' && !hasAllBytes ? 'time' : source.reason;
    const reason = reasonFor(contents.length, maxSize, cause);
    const openedAt = this.#fresh[0]?.origin?.openedAt ?? source.openedAt;
    return { contents, partition, reason, openedAt, maxSize, sequence };
  }
}
