import type { Accumulator } from '../../queue/accumulator.js';
import type { Entry } from '../../queue/entry.js';
import type { PartitionKey } from '../../support/types.js';
import type { Counts } from '../ledger/counts.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Settings } from '../options/settings.js';
import type { Shortage } from '../options/spool.js';
import type { Ages } from './ages.js';
import type { Store } from './store.js';

type RoomSettings<T> = Pick<Settings<T>, 'maxPending' | 'maxPendingBytes' | 'sizeOf' | 'validate'>;

/** Puts accepted items in the queue, within `maxPending` and `maxPendingBytes`. */
export class MemoryStore<T> implements Store<T> {
  readonly #settings: RoomSettings<T>;
  readonly #queue: Pick<Accumulator<T>, 'add' | 'tryAppend'>;
  readonly #ledger: Ledger<T>;
  readonly #counts: Pick<Counts, 'pending' | 'pendingBytes' | 'accept'>;
  readonly #ages: Ages<T> | undefined;

  /** `ages` is there only for `'drop-oldest'`. */
  constructor(
    settings: RoomSettings<T>,
    queue: Pick<Accumulator<T>, 'add' | 'tryAppend'>,
    ledger: Ledger<T>,
    counts: Pick<Counts, 'pending' | 'pendingBytes' | 'accept'>,
    ages: Ages<T> | undefined,
  ) {
    this.#settings = settings;
    this.#queue = queue;
    this.#ledger = ledger;
    this.#counts = counts;
    this.#ages = ages;
  }

  get isFull(): boolean {
    return !this.#fits(1);
  }

  tryAppend(item: T, bytes: number, partition: PartitionKey | undefined, maxSize: number): boolean {
    if (this.#ages) return false;
    const { maxPending, maxPendingBytes, validate } = this.#settings;
    // The item that fills the batcher goes the long way, to make open batches due.
    const roomAfter = maxPending - this.#counts.pending - 2;
    if (roomAfter < 0 || this.#counts.pendingBytes + bytes + 1 > maxPendingBytes) return false;
    const { cohort } = this.#ledger;
    if (!this.#queue.tryAppend(item, bytes, partition, maxSize, cohort, validate ? 0 : roomAfter))
      return false;
    this.#counts.accept(1, bytes);
    return true;
  }

  tryAccept(entry: Entry<T>): boolean {
    if (!this.#fits(entry.bytes)) return false;
    this.#accept(entry);
    return true;
  }

  tryDisplace(entry: Entry<T>, beforeDrop: (old: Entry<T>) => void): boolean {
    const ages = this.#ages;
    if (!ages?.oldest) return false;
    // Old items are dropped only if that will make room.
    const bytesInFlight = this.#counts.pendingBytes - ages.bytes;
    if (bytesInFlight + entry.bytes > this.#settings.maxPendingBytes) return false;
    do {
      beforeDrop(ages.oldest);
      this.withdraw(ages.oldest);
    } while (!this.#fits(entry.bytes) && ages.oldest);
    this.#accept(entry);
    return true;
  }

  withdraw(entry: Entry<T>): void {
    this.#ages?.remove(entry);
    entry.home?.remove(entry);
    this.#ledger.drop(entry);
  }

  /** An item in memory needs no preparing, securing or moving on. */
  readonly isBusy = false;
  prepare(): void {}
  secured(): undefined {}
  refill(): void {}
  drain(): Entry<T>[] {
    return [];
  }

  explainFull(): Shortage {
    const settings = this.#settings;
    const isByBytes = settings.sizeOf && this.#counts.pending < settings.maxPending;
    const limit = isByBytes ? 'maxPendingBytes' : 'maxPending';
    return { advice: `raise ${limit} (${settings[limit]}), or wait for room with put()` };
  }

  #fits(bytes: number): boolean {
    const { maxPending, maxPendingBytes } = this.#settings;
    return (
      this.#counts.pending < maxPending && this.#counts.pendingBytes + bytes <= maxPendingBytes
    );
  }

  #accept(entry: Entry<T>): void {
    const { validate, maxPending } = this.#settings;
    this.#ages?.add(entry);
    this.#ledger.accept(entry);
    // The fast path skips `vet`, and stops short of the item that would fill the batcher.
    this.#queue.add(entry, validate ? 0 : maxPending - this.#counts.pending - 1);
  }
}
