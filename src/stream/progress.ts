import { List } from '../support/collections/list.js';

/** Counts how far a sequence of items has got, when they finish in any order. */
export class Progress {
  /** The positions of the unfinished items, lowest first. */
  readonly #positions = new List<number>();
  #started = 0;
  #finished = 0;

  get unfinished(): number {
    return this.#started - this.#finished;
  }

  /** How many items have finished with no unfinished one before them. */
  get count(): number {
    return this.#positions.first ?? this.#started;
  }

  /** Starts the next item. Call the returned function once, to finish it. */
  start(): () => void {
    const link = this.#positions.push(this.#started++);
    return () => {
      this.#positions.remove(link);
      this.#finished++;
    };
  }
}
