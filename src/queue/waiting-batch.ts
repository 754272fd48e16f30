import { Bare, Itemised, type Contents } from './contents.js';
import type { Entry } from './entry.js';
import { Line } from './line.js';

/** The items of a batch that is still in the queue: bare until they must be told apart. */
export class WaitingBatch<T> {
  readonly #onRemoved: () => void;
  #store: Bare<T> | Line<T>;

  /** `onRemoved` follows each item that is withdrawn or dropped. */
  constructor(cohort: number, expectedLength: number, onRemoved: () => void) {
    this.#store = new Bare(cohort, expectedLength);
    this.#onRemoved = onRemoved;
  }

  get length(): number {
    return this.#store.length;
  }

  get bytes(): number {
    return this.#store.bytes;
  }

  /** Its arrays, unless it has been itemised. */
  get bare(): Bare<T> | undefined {
    return this.#store instanceof Bare ? this.#store : undefined;
  }

  push(entry: Entry<T>): void {
    const { bare } = this;
    if (bare?.cohort === entry.cohort && !entry.isTracked) {
      bare.push(entry.item, entry.bytes, entry.waiter);
    } else {
      this.#itemise().push(entry);
    }
  }

  /** Moves items over from the front of `donor`, for as long as they fit. */
  fillFrom(donor: WaitingBatch<T>, maxSize: number, maxBytes: number): void {
    const from = donor.#itemise();
    const to = this.#itemise();
    while (to.length < maxSize) {
      const entry = from.first;
      if (!entry || to.bytes + entry.bytes > maxBytes) return;
      from.shift();
      to.push(entry);
    }
  }

  /** Takes out the first `count` items. If that is all of them, the batch is finished with. */
  take(count: number): Contents<T> {
    const { bare } = this;
    if (bare && count >= bare.length) return bare;
    return new Itemised(this.#itemise().take(count));
  }

  #itemise(): Line<T> {
    if (this.#store instanceof Line) return this.#store;
    const line = new Line<T>(this.#onRemoved);
    for (const entry of this.#store.entries()) line.push(entry);
    this.#store = line;
    return line;
  }
}
