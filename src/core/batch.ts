import type { Timed } from './deadlines.js';
import { List, type Link } from './list.js';
import type { BatchReason, PartitionKey } from './types.js';

/** Settles a `submit()`. It is the promise's `resolve` alone, which is all that an item need keep. */
export type Waiter = (result: unknown) => void;

export function rejectWaiter(waiter: Waiter, error: unknown): void {
  waiter({ then: (_: unknown, reject: (error: unknown) => void) => reject(error) });
}

/** An item on its way in. */
export interface Entry<T> {
  readonly item: T;
  readonly bytes: number;
  readonly partition: PartitionKey | undefined;
  /** The size limit of the batch that it starts, if it starts one. */
  readonly maxSize: number;
  waiter?: Waiter | undefined;
  /** Where it went, once it is in. */
  batch?: Batch<T> | undefined;
  ticket?: number | undefined;
}

/** One partition's queue. Only its last batch can be open to more items. */
export class Lane<T> {
  readonly batches = new List<Batch<T>>();
  open: Batch<T> | undefined;
  inFlight = 0;
  /** Its place among the lanes that have a batch to hand over. */
  turn: Link<Lane<T>> | undefined;

  constructor(readonly partition: PartitionKey | undefined) {}
}

/** Marks the slot of an item that was taken out. */
const GAP = Symbol();

/**
 * The storage of one batch: an array of items, and beside it only those columns that are in use.
 * An item's ticket is its number in the order of entry. It outlasts compaction; its index does not.
 */
export class Batch<T> implements Timed<Batch<T>> {
  /** Slots used, gaps included. `items` may be longer. */
  length = 0;
  /** Items may be stored straight into the slots below this one. See `Accumulator.express`. */
  expressEnd = 0;
  bytes = 0;
  /** Set once it is due. */
  reason: BatchReason | undefined;
  waiters: (Waiter | undefined)[] | undefined;
  sizes: number[] | undefined;
  /** Left out while the tickets run on from `firstTicket` without a break. */
  tickets: number[] | undefined;
  /** Each item's place in the order of age, for `'drop-oldest'`. */
  ages: Link<Batch<T>>[] | undefined;
  /** Its place in its lane, until it leaves. */
  link: Link<Batch<T>> | undefined;
  dueAt = Infinity;
  idleAt = Infinity;
  dueLink: Link<Batch<T>> | undefined;
  idleLink: Link<Batch<T>> | undefined;
  #gaps = 0;
  #firstLive = 0;

  constructor(
    readonly lane: Lane<T>,
    readonly maxSize: number,
    readonly firstTicket: number,
    readonly openedAt: number,
    public items: T[],
  ) {}

  get size(): number {
    return this.length - this.#gaps;
  }

  ticketAt(index: number): number {
    return this.tickets ? this.tickets[index]! : this.firstTicket + index;
  }

  /** The index of an item that is still here. */
  indexOf(ticket: number): number {
    let low = 0;
    for (let high = this.length - 1; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.ticketAt(middle) < ticket) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  oldestIndex(): number {
    while (this.items[this.#firstLive] === GAP) this.#firstLive++;
    return this.#firstLive;
  }

  /** Takes an item's waiter, so that nothing settles it twice. */
  takeWaiter(index: number): Waiter | undefined {
    const waiter = this.waiters?.[index];
    if (waiter) this.waiters![index] = undefined;
    return waiter;
  }

  /** Leaves a gap, and closes the gaps once they are the majority: constant time on average. */
  remove(index: number): void {
    this.bytes -= this.sizes?.[index] ?? 0;
    this.items[index] = GAP as T;
    if (++this.#gaps > this.size) this.compact();
  }

  compact(): void {
    if (this.#gaps === 0) return;
    const kept = range(this.length).filter((index) => this.items[index] !== GAP);
    this.tickets = kept.map((index) => this.ticketAt(index));
    this.items = pick(this.items, kept);
    this.waiters &&= pick(this.waiters, kept);
    this.sizes &&= pick(this.sizes, kept);
    this.ages &&= pick(this.ages, kept);
    this.length = kept.length;
    this.#gaps = this.#firstLive = 0;
  }
}

export function range(length: number): number[] {
  const indexes: number[] = [];
  while (indexes.length < length) indexes.push(indexes.length);
  return indexes;
}

export function pick<V>(values: readonly V[], indexes: readonly number[]): V[] {
  return indexes.map((index) => values[index] as V);
}
