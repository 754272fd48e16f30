import type { Entry } from '../../queue/entry.js';
import type { PartitionKey } from '../../support/api/types.js';
import type { Pauses } from '../dispatch/waits/pauses.js';
import type { WaitLists } from '../dispatch/waits/wait-lists.js';

/**
 * Enforces `orderingKey`, for first attempts and retries. An item may be sent in two cases: the
 * previous item with the same key is finished, or (on Kinesis only) that previous item is being
 * sent in the same attempt.
 */
export class KeyOrder<T> {
  readonly #pauses: Pick<Pauses, 'holds'>;
  readonly #lists: WaitLists<T>;
  /**
   * The newest unfinished item of each key. A key's items form a linked list, through
   * `previousOfKey` and `nextOfKey`.
   */
  readonly #newest = new Map<PartitionKey, Entry<T>>();
  /**
   * The items chosen so far for the next attempt. A later item with the same key as one of these
   * items may be sent in that attempt too.
   */
  readonly #selected = new Set<Entry<T>>();

  constructor(pauses: Pick<Pauses, 'holds'>, lists: WaitLists<T>) {
    this.#pauses = pauses;
    this.#lists = lists;
  }

  /** Registers an item. Call this once for each item, in the order of acceptance. */
  add(entry: Entry<T>): void {
    if (entry.key === undefined) return;
    const previous = this.#newest.get(entry.key);
    this.#newest.set(entry.key, entry);
    entry.previousOfKey = previous;
    if (previous) previous.nextOfKey = entry;
  }

  /**
   * Picks the items of a full batch that should stay queued and wait for more items. An item is
   * blocked if its key is paused, or if an earlier item with the same key is unfinished. If most of
   * the batch is blocked, sending only the unblocked items would make a very small call.
   *
   * Returns the unblocked items if they are less than half of the batch. Returns an empty array if
   * they are at least half, or if one of them is blocking a later item.
   */
  fewThatMayGo(entries: readonly Entry<T>[]): Entry<T>[] {
    const free = entries.filter(this.mayGo);
    const areFew = free.length < entries.length / 2;
    if (!areFew) return [];
    const areAwaited = free.some(({ nextOfKey }) => nextOfKey);
    return areAwaited ? [] : free;
  }

  readonly mayGo = ({ key, previousOfKey }: Entry<T>): boolean =>
    !this.#pauses.holds(key) && (previousOfKey === undefined || this.#selected.has(previousOfKey));

  /**
   * Records that an item was chosen for the next attempt, and that the next item of its key may
   * join the same attempt.
   */
  select(entry: Entry<T>): void {
    if (entry.key === undefined) return;
    this.#selected.add(entry);
    if (entry.nextOfKey) this.#lists.wakeWhile(entry.key, this.mayGo);
  }

  endSelection(): void {
    if (this.#selected.size > 0) this.#selected.clear();
  }

  /**
   * Removes finished items (delivered, dropped or reported as failed) from their keys' linked
   * lists, and wakes the next item of each key. It is safe to pass an item that was never given to
   * `add()`.
   */
  release(entries: readonly Entry<T>[]): void {
    for (const entry of entries) {
      const { key, previousOfKey: previous, nextOfKey: next } = entry;
      if (key === undefined) continue;
      entry.previousOfKey = undefined;
      entry.nextOfKey = undefined;
      if (previous) previous.nextOfKey = next;
      if (next) {
        next.previousOfKey = previous;
        this.#lists.wakeWhile(key, this.mayGo);
      } else if (previous) {
        this.#newest.set(key, previous);
      } else if (this.#newest.get(key) === entry) {
        this.#newest.delete(key);
      }
    }
  }
}
