import { List, type Link } from '../../support/collections/list.js';

/**
 * The callbacks of a waiting `flush()`. Exactly one of them is called, unless the flush times out
 * first.
 */
export interface Flush {
  /**
   * Called when every item accepted before the flush has been delivered, dropped, or reported as
   * failed.
   */
  onCleared(): void;
  onAborted(error: Error): void;
}

/** The items that were accepted between one `flush()` call and the next. */
interface Epoch {
  readonly number: number;
  /** How many of this epoch's items have not yet been delivered, dropped, or reported as failed. */
  uncleared: number;
  /** The `flush()` call that ended this epoch. Unset once that call has stopped waiting. */
  flush: Flush | undefined;
  link: Link<Epoch> | undefined;
}

/**
 * Tells each `flush()` when the items accepted before it have *cleared*: they were delivered,
 * dropped, or reported as failed.
 *
 * Items are counted by *epoch*. Each `flush()` ends the current epoch, and later items belong to
 * the next one. A flush therefore does not wait for later items, even if they share a batch with
 * earlier ones.
 */
export class Flushes {
  readonly #ended = new List<Epoch>();
  readonly #endedByNumber = new Map<number, Epoch>();
  /** The numbers of the `flush()` calls that are still waiting, in order. The first call is 0. */
  readonly #awaited = new Set<number>();
  #current = 0;
  #acceptedBeforeCurrent = 0;
  #clearedOfCurrent = 0;

  /** The epoch of newly accepted items, which is the number of `flush()` calls so far. */
  get current(): number {
    return this.#current;
  }

  /** Whether any `flush()` is waiting. */
  get isAwaited(): boolean {
    return this.#awaited.size > 0;
  }

  /**
   * Returns the number of the first waiting `flush()` that is numbered `from` or higher. Flushes
   * are numbered from 0 in call order. If no such flush is waiting, returns the number that the
   * next flush will get. To find the first flush that waits for a given item, pass the item's
   * `epoch`: the number of `flush()` calls made before the item was accepted.
   */
  firstAwaited(from: number): number {
    if (from === this.#current || this.#awaited.has(from)) return from;
    for (const epoch of this.#awaited) if (epoch > from) return epoch;
    return this.#current;
  }

  /**
   * Registers a `flush()`, which waits for every item accepted so far. Later items are counted
   * separately, in a new epoch. `accepted` is the total number of items that the batcher has
   * accepted. The returned function cancels the flush's wait.
   */
  add(flush: Flush, accepted: number): () => void {
    const uncleared = accepted - this.#acceptedBeforeCurrent - this.#clearedOfCurrent;
    const epoch: Epoch = { number: this.#current, uncleared, flush, link: undefined };
    epoch.link = this.#ended.push(epoch);
    this.#endedByNumber.set(epoch.number, epoch);
    this.#awaited.add(epoch.number);
    this.#current++;
    this.#acceptedBeforeCurrent = accepted;
    this.#clearedOfCurrent = 0;
    this.#review(epoch);
    return () => {
      this.#takeFlush(epoch);
      this.#review(epoch);
    };
  }

  clear(epochNumber: number, items: number): void {
    const epoch = epochNumber === this.#current ? undefined : this.#endedByNumber.get(epochNumber);
    if (!epoch) {
      this.#clearedOfCurrent += items;
      return;
    }
    epoch.uncleared -= items;
    this.#review(epoch);
  }

  /**
   * Rejects every waiting `flush()`. Call this when the items that they wait for will never be
   * delivered or reported.
   */
  abort(error: Error): void {
    for (const epoch of this.#ended.toArray()) {
      this.#takeFlush(epoch)?.onAborted(error);
      if (epoch.uncleared === 0) this.#forget(epoch);
    }
  }

  #review(changed: Epoch): void {
    if (changed.uncleared === 0 && !changed.flush) this.#forget(changed);
    for (let oldest = this.#ended.first; oldest?.uncleared === 0; oldest = this.#ended.first) {
      this.#forget(oldest);
      this.#takeFlush(oldest)?.onCleared();
    }
  }

  #takeFlush(epoch: Epoch): Flush | undefined {
    const { flush } = epoch;
    this.#awaited.delete(epoch.number);
    epoch.flush = undefined;
    return flush;
  }

  #forget(epoch: Epoch): void {
    this.#ended.remove(epoch.link);
    this.#endedByNumber.delete(epoch.number);
  }
}
