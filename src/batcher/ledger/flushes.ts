import { List, type Link } from '../../support/list.js';

/** A `flush()` under way. Exactly one of its methods is called, unless it stops waiting first. */
export interface Flush {
  /** Every item of this cohort, and of all before it, has cleared. */
  onCleared(cohort: number): void;
  onAborted(error: Error): void;
}

/** The items accepted between one `flush()` and the next, once the second has been called. */
interface Cohort {
  readonly number: number;
  uncleared: number;
  flush: Flush | undefined;
  link: Link<Cohort> | undefined;
}

/**
 * Wakes each `flush()` when the items before it have cleared. Each call ends a cohort, which is why
 * later items do not hold it up, even in the same batch.
 */
export class Flushes {
  readonly #ended = new List<Cohort>();
  readonly #endedByNumber = new Map<number, Cohort>();
  #current = 0;
  #acceptedBeforeCurrent = 0;
  #clearedOfCurrent = 0;

  /** The cohort that new items join. */
  get current(): number {
    return this.#current;
  }

  get isEmpty(): boolean {
    return this.#ended.isEmpty;
  }

  /** Ends the current cohort. `accepted` counts all items so far. Returns a way to stop waiting. */
  add(flush: Flush, accepted: number): () => void {
    const uncleared = accepted - this.#acceptedBeforeCurrent - this.#clearedOfCurrent;
    const cohort: Cohort = { number: this.#current, uncleared, flush, link: undefined };
    cohort.link = this.#ended.push(cohort);
    this.#endedByNumber.set(cohort.number, cohort);
    this.#current++;
    this.#acceptedBeforeCurrent = accepted;
    this.#clearedOfCurrent = 0;
    this.#review(cohort);
    return () => {
      cohort.flush = undefined;
      this.#review(cohort);
    };
  }

  clear(number: number, items: number): void {
    const cohort = number === this.#current ? undefined : this.#endedByNumber.get(number);
    if (!cohort) {
      this.#clearedOfCurrent += items;
      return;
    }
    cohort.uncleared -= items;
    this.#review(cohort);
  }

  /** Rejects every waiting flush, for when its items will not clear. */
  abort(error: Error): void {
    for (const cohort of this.#ended.toArray()) {
      cohort.flush?.onAborted(error);
      cohort.flush = undefined;
      if (cohort.uncleared === 0) this.#forget(cohort);
    }
  }

  #review(changed: Cohort): void {
    if (changed.uncleared === 0 && !changed.flush) this.#forget(changed);
    for (let oldest = this.#ended.first; oldest?.uncleared === 0; oldest = this.#ended.first) {
      this.#forget(oldest);
      oldest.flush?.onCleared(oldest.number);
    }
  }

  #forget(cohort: Cohort): void {
    this.#ended.remove(cohort.link);
    this.#endedByNumber.delete(cohort.number);
  }
}
