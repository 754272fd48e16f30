import type { Entry } from '../../queue/entry.js';
import type { PartitionKey } from '../../support/api/types.js';
import type { Pauses } from '../dispatch/waits/pauses.js';
import type { WaitLists } from '../dispatch/waits/wait-lists.js';

/**
 * Keeps the order of `orderingKey`, for first attempts and retries alike: an item may go when the
 * one before it in its key is finished with. A pacer may also let it follow that one in the
 * same attempt.
 */
export class KeyOrder<T> {
  readonly #pauses: Pick<Pauses, 'holds'>;
  readonly #lists: WaitLists<T>;
  /** Each key's unfinished items are linked through their entries. This has the newest. */
  readonly #newest = new Map<PartitionKey, Entry<T>>();
  /** The items of the attempt that is being put together, if others may follow them. */
  readonly #selected = new Set<Entry<T>>();

  constructor(pauses: Pick<Pauses, 'holds'>, lists: WaitLists<T>) {
    this.#pauses = pauses;
    this.#lists = lists;
  }

  /** Takes each item once, in order of acceptance. */
  add(entry: Entry<T>): void {
    if (entry.key === undefined) return;
    const previous = this.#newest.get(entry.key);
    this.#newest.set(entry.key, entry);
    entry.previousOfKey = previous;
    if (previous) previous.nextOfKey = entry;
  }

  /**
   * Of a batch that has filled, the items that need not leave it yet. Those that wait for their key
   * take up its room, and would otherwise send a few others out early, again and again.
   */
  fewThatMayGo(entries: readonly Entry<T>[]): Entry<T>[] {
    const free = entries.filter(this.mayGo);
    return free.length < entries.length / 2 && !free.some(({ nextOfKey }) => nextOfKey) ? free : [];
  }

  readonly mayGo = ({ key, previousOfKey }: Entry<T>): boolean =>
    !this.#pauses.holds(key) && (previousOfKey === undefined || this.#selected.has(previousOfKey));

  /** The item has been selected, and the next of its key may follow it. */
  select(entry: Entry<T>): void {
    if (entry.key === undefined) return;
    this.#selected.add(entry);
    if (entry.nextOfKey) this.#lists.wakeWhile(entry.key, this.mayGo);
  }

  endSelection(): void {
    if (this.#selected.size > 0) this.#selected.clear();
  }

  /** These items have been delivered, dropped or reported. Some may never have been added. */
  release(entries: readonly Entry<T>[]): void {
    for (const entry of entries) {
      const { key, previousOfKey: previous, nextOfKey: next } = entry;
      if (key === undefined) continue;
      entry.previousOfKey = entry.nextOfKey = undefined;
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
