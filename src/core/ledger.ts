import type { Accumulator } from './accumulator.js';
import type { Batch } from './batch.js';
import { List, type Link } from './list.js';
import type { BatcherStats } from './types.js';

/** A `flush()` that waits for the tickets from the previous mark's `end` up to its own. */
interface Mark {
  readonly end: number;
  open: number;
  readonly onReached: (error?: Error) => void;
}

/**
 * Accounts for every item, in two steps. It is *settled* when its fate is known, which frees its
 * room. It is *cleared* when that fate has been reported, which is what `flush()` waits for.
 */
export class Ledger<T> {
  delivered = 0;
  failed = 0;
  dropped = 0;
  batches = 0;
  retries = 0;
  readonly #queue: Accumulator<T>;
  readonly #marks = new List<Mark>();
  /** Items dropped on arrival: accepted, but never given a ticket. */
  #turnedAway = 0;
  #inFlightBytes = 0;
  #cleared = 0;
  /** The sum of the marks' `open`. */
  #marked = 0;

  constructor(queue: Accumulator<T>) {
    this.#queue = queue;
  }

  get pending(): number {
    return this.#queue.entered + this.#turnedAway - this.delivered - this.failed - this.dropped;
  }

  get inFlight(): number {
    return this.pending - this.#queue.size;
  }

  get inFlightBytes(): number {
    return this.#inFlightBytes;
  }

  get pendingBytes(): number {
    return this.#queue.bytes + this.#inFlightBytes;
  }

  stats(): BatcherStats {
    const { delivered, failed, dropped, pending, inFlight, pendingBytes, batches, retries } = this;
    const accepted = this.#queue.entered + this.#turnedAway;
    return {
      accepted,
      delivered,
      failed,
      dropped,
      pending,
      inFlight,
      pendingBytes,
      batches,
      retries,
    };
  }

  turnAway(): void {
    this.#turnedAway++;
    this.dropped++;
  }

  /** Drops an item that still waits in the queue. */
  drop(batch: Batch<T>, index: number): void {
    this.dropped++;
    this.clear(batch, index);
    this.#queue.remove(batch, index);
  }

  /** A batch has left the queue. */
  takeOn(batch: Batch<T>): void {
    this.#inFlightBytes += batch.bytes;
  }

  settle(batch: Batch<T>, index: number, fate: 'delivered' | 'failed'): void {
    this[fate]++;
    this.#free(batch.sizes?.[index] ?? 0);
  }

  /** Settles and clears a whole batch, in constant time unless a `flush()` waits. */
  deliverAll(batch: Batch<T>): void {
    this.delivered += batch.length;
    this.#free(batch.bytes);
    if (!this.#marks.first) this.#cleared += batch.length;
    else for (let index = 0; index < batch.length; index++) this.clear(batch, index);
  }

  clear(batch: Batch<T>, index: number): void {
    this.#cleared++;
    const ticket = batch.ticketAt(index);
    if (!this.#marks.last || ticket >= this.#marks.last.value.end) return;
    let link = this.#marks.first!;
    while (ticket >= link.value.end) link = link.next!;
    link.value.open--;
    this.#marked--;
    this.#announce();
  }

  /** Calls back once every item so far has cleared, unless the returned function is called first. */
  mark(onReached: Mark['onReached']): () => void {
    const end = this.#queue.entered;
    const open = end - this.#cleared - this.#marked;
    const link = this.#marks.push({ end, open, onReached });
    this.#marked += open;
    this.#announce();
    return () => this.#unmark(link);
  }

  /** Fails every mark, for when the items that they wait for will not clear. */
  failMarks(makeError: () => Error): void {
    for (let link; (link = this.#marks.first);) {
      this.#unmark(link);
      link.value.onReached(makeError());
    }
  }

  #unmark(link: Link<Mark>): void {
    if (link.next) link.next.value.open += link.value.open;
    else this.#marked -= link.value.open;
    this.#marks.remove(link);
  }

  #announce(): void {
    while (this.#marks.first?.value.open === 0) this.#marks.shift()!.onReached();
  }

  #free(bytes: number): void {
    // Fractional sizes leave rounding errors, which must not pile up.
    if (bytes > 0) this.#inFlightBytes = this.inFlight > 0 ? this.#inFlightBytes - bytes : 0;
  }
}
