import type { Contents } from '../../queue/contents.js';
import type { Entry } from '../../queue/entry.js';
import { List } from '../../support/collections/list.js';

/** The items that `'drop-oldest'` may drop: the queued items of all partitions, oldest first. */
export class Droppable<T> {
  readonly #entries = new List<Entry<T>>();
  #bytes = 0;

  get oldest(): Entry<T> | undefined {
    return this.#entries.first;
  }

  get bytes(): number {
    return this.#bytes;
  }

  add(entry: Entry<T>): void {
    entry.isTracked = true;
    entry.ageLink = this.#entries.push(entry);
    this.#bytes += entry.bytes;
  }

  removeAll(contents: Contents<T>): void {
    for (const entry of contents.entries()) this.remove(entry);
  }

  remove(entry: Entry<T>): void {
    this.#entries.remove(entry.ageLink);
    // Fractional sizes leave rounding errors, which must not accumulate.
    this.#bytes = this.#entries.isEmpty ? 0 : this.#bytes - entry.bytes;
  }
}
