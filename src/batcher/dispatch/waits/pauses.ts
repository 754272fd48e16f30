import type { PartitionKey } from '../../../support/api/types.js';
import { warn } from '../../../support/errors/warn.js';

/** What is paused: some partitions or ordering keys, or everything. Either is a `key` here. */
export class Pauses {
  readonly #label: string;
  readonly #hasKeys: boolean;
  readonly #keys = new Set<PartitionKey | undefined>();
  /** Every paused key that holds items back is among these. */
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

  /** Whether a pause of the user's holds a key, or with no key, the whole batcher. */
  isPaused(key: PartitionKey | undefined): boolean {
    return this.#isAllPaused || this.#keys.has(key);
  }

  /** Whether an item of this key must wait for a pause of the key's own. */
  holds(key: PartitionKey | undefined): boolean {
    if (this.#keys.size === 0 || !this.#keys.has(key)) return false;
    this.#maybeHolding.add(key);
    return true;
  }

  /** Whether any paused key has items. One that has none is not asked about until `holds` meets it. */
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

  /** A pause of everything that nothing lifts. */
  halt(): void {
    this.#isHalted = true;
  }

  /** Lifts a key's pause, or every pause. Gives the keys that had one of their own. */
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
