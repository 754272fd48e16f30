import type { Contents } from '../../queue/contents.js';
import { hasCallerGone, isAbandoned, type Entry } from '../../queue/entry.js';

/** A callback that is called with an item when the item's caller abandons it. */
type Watcher<T> = (entry: Entry<T>) => void;

/**
 * Stops the work on abandoned items: items whose callers no longer wait for them. Only a batcher
 * with `dropAbandoned` has this object.
 *
 * - A queued item is withdrawn from the queue.
 * - An item that waits for another attempt is left out of that attempt: see `PartWatches`.
 * - An item in a running attempt succeeds or fails with that attempt. The attempt is aborted when
 *   all of its items are abandoned.
 *
 * The ledger counts an abandoned item that fails as dropped, and does not report the failure.
 */
export class AbandonedItems<T> {
  readonly #withdraw: (entry: Entry<T>) => void;
  /** The watchers of each sent item: one for each consumer that is still working on the item. */
  readonly #watchers = new Map<Entry<T>, readonly Watcher<T>[]>();
  /** The abandoned items that a consumer is still working on, or that are kept for a retry. */
  readonly #inFlight = new Set<Entry<T>>();
  /**
   * Functions that each abort an attempt whose items are all abandoned. An abort runs the user's
   * code, so `add()` calls these functions only after it has marked all of its items as abandoned.
   */
  readonly #dueAborts: (() => void)[] = [];

  constructor(withdraw: (entry: Entry<T>) => void) {
    this.#withdraw = withdraw;
  }

  /**
   * Marks items as abandoned. An item that was already delivered or failed keeps its outcome. The
   * caller must call `advance()` afterwards, so that the batcher acts on the change.
   */
  add(entries: readonly Entry<T>[]): void {
    for (const entry of entries) {
      if (entry.isAbandoned) continue;
      entry.isAbandoned = true;
      if (entry.container) this.#withdraw(entry);
      if (this.#watchers.has(entry)) this.#inFlight.add(entry);
      for (const watcher of this.#watchersOf(entry)) {
        // An earlier watcher in this loop may have removed this watcher.
        if (this.#watchersOf(entry).includes(watcher)) watcher(entry);
      }
    }
    for (const abort of this.#dueAborts.splice(0)) abort();
  }

  /**
   * Abandons the items whose `submit()` has timed out or been aborted, and returns true if there
   * were any. Call this just before the items are sent. An item is normally abandoned by the
   * callback of its timer or signal. But Node runs such callbacks one at a time, so the callback
   * may still be waiting to run, and the item would be sent although nobody waits for it.
   */
  addGone(entries: readonly Entry<T>[]): boolean {
    const gone = entries.filter(hasCallerGone);
    // `cancel()` ends the `submit()` call now, which in turn abandons the item.
    for (const entry of gone) entry.caller?.cancel();
    return gone.length > 0;
  }

  /** How many abandoned items are still with a consumer, or are kept for a retry. */
  get pending(): number {
    return this.#inFlight.size;
  }

  /**
   * Calls `watcher` for each of `entries` that is abandoned from now on. Returns a function that
   * stops watching.
   */
  watch(entries: readonly Entry<T>[], watcher: Watcher<T>): () => void {
    // `isTracked` is true if some code, such as a `submit()` call, keeps a reference to the entry.
    // Without such a reference nothing can abandon the item, so the item needs no watcher.
    const tracked = entries.filter(({ isTracked }) => isTracked);
    for (const entry of tracked) this.#setWatchers(entry, [...this.#watchersOf(entry), watcher]);
    return () => {
      for (const entry of tracked) {
        const others = this.#watchersOf(entry).filter((other) => other !== watcher);
        this.#setWatchers(entry, others);
      }
    };
  }

  /**
   * Calls `abort` when every item of an attempt is abandoned. Returns a function that stops
   * watching. Returns `undefined` if the items have no `Entry` objects, because only an item with
   * an `Entry` can be abandoned.
   */
  watchAttempt(contents: Contents<T>, abort: () => void): (() => void) | undefined {
    if (!contents.isItemised) return undefined;
    const entries = contents.entries();
    let wanted = entries.length - entries.filter(isAbandoned).length;
    return this.watch(entries, () => {
      wanted--;
      if (wanted === 0) this.#dueAborts.push(abort);
    });
  }

  #watchersOf(entry: Entry<T>): readonly Watcher<T>[] {
    return this.#watchers.get(entry) ?? [];
  }

  #setWatchers(entry: Entry<T>, watchers: readonly Watcher<T>[]): void {
    if (watchers.length > 0) {
      this.#watchers.set(entry, watchers);
      if (entry.isAbandoned) this.#inFlight.add(entry);
    } else {
      this.#watchers.delete(entry);
      this.#inFlight.delete(entry);
    }
  }
}
