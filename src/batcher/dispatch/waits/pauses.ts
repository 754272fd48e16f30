import type { PartitionKey } from '../../../support/api/types.js';
import { warn } from '../../../support/errors/warn.js';

/**
 * Records what is paused: the whole batcher, or some keys. In this class, a `key` is a partition or
 * an ordering key.
 */
export class Pauses {
  readonly #label: string;
  readonly #hasKeys: boolean;
  readonly #keys = new Set<PartitionKey | undefined>();
  /** The paused keys that may have items waiting. The other paused keys are known to have none. */
  readonly #maybeHolding = new Set<PartitionKey | undefined>();
  #isAllPaused = false;
  #isHalted = false;
  #hasWarned = false;

  constructor(label: string, hasKeys: boolean) {
    this.#label = label;
    this.#hasKeys = hasKeys;
  }

  get holdsAll(): boolean {
    return this.#isAllPaused || this.#isHalted;
  }

  get holdsSome(): boolean {
    return this.#hasKeys && this.#keys.size > 0;
  }

  /** Whether the user has paused this key or the whole batcher. */
  isPaused(key: PartitionKey | undefined): boolean {
    return this.#isAllPaused || this.#keys.has(key);
  }

  /**
   * Whether this key itself is paused. A pause of the whole batcher does not count.
   *
   * If the key is paused, the caller may be about to make an item wait for it. So this method also
   * adds the key to `#maybeHolding`, the set of keys that `holdsAny()` checks for waiting items.
   */
  holds(key: PartitionKey | undefined): boolean {
    if (this.#keys.size === 0 || !this.#keys.has(key)) return false;
    this.#maybeHolding.add(key);
    return true;
  }

  /**
   * Whether `hasItems` is true for any paused key. To save time, a key that is found to have no
   * items is skipped until `holds()` is next called for that key. No item is missed, because
   * `holds()` is called before an item is made to wait for a key.
   */
  holdsAny(hasItems: (key: PartitionKey) => boolean): boolean {
    for (const key of this.#maybeHolding) {
      if (hasItems(key!)) return true;
      this.#maybeHolding.delete(key);
    }
    return false;
  }

  add(key: PartitionKey | undefined): void {
    if (key === undefined) {
      this.#isAllPaused = true;
      return;
    }
    this.#keys.add(key);
    this.#maybeHolding.add(key);
    if (this.#hasKeys || this.#hasWarned) return;
    this.#hasWarned = true;
    warn(
      `${this.#label}: pause(key) holds nothing without partitionBy or orderingKey. ` +
        'To hold everything, call pause() with no argument',
    );
  }

  /** Pauses the whole batcher permanently: `lift()` does not undo this. */
  halt(): void {
    this.#isHalted = true;
  }

  /**
   * Ends the pause of `key`, or all pauses if `key` is undefined. Returns the keys that were
   * resumed.
   */
  lift(key: PartitionKey | undefined): PartitionKey[] {
    this.#maybeHolding.delete(key);
    if (key !== undefined) return this.#keys.delete(key) ? [key] : [];
    const lifted = [...this.#keys] as PartitionKey[];
    this.#keys.clear();
    this.#maybeHolding.clear();
    this.#isAllPaused = false;
    return lifted;
  }
}
