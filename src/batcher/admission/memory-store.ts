import type { Accumulator } from '../../queue/accumulator.js';
import type { Entry } from '../../queue/entry.js';
import type { PartitionKey } from '../../support/api/types.js';
import type { BatcherError } from '../../support/errors/errors.js';
import type { Counts } from '../ledger/counts.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Settings } from '../options/settings.js';
import type { Droppable } from './droppable.js';
import type { Leftovers, Shortage, Store } from '../extension/store.js';

type Queue<T> = Pick<Accumulator<T>, 'add' | 'tryAppend' | 'oldestOf' | 'fastPath'>;

/** Puts accepted items in the queue, within `maxPending` and `maxPendingBytes`. */
export class MemoryStore<T> implements Store<T> {
  readonly #settings: Settings<T>;
  readonly #queue: Queue<T>;
  readonly #ledger: Ledger<T>;
  readonly #counts: Pick<Counts, 'pending' | 'pendingBytes' | 'accept'>;
  readonly #droppable: Droppable<T> | undefined;
  /**
   * True if `validate`, `sizeOf`, `partitionBy` or `orderingKey` is set, and so must run for each
   * item.
   */
  readonly #hasItemCallbacks: boolean;
  /**
   * Whether new items may take the shortcut `FastPath.tryJoin`. The shortcut appends an item
   * straight to a batch that is filling, once callbacks such as `sizeOf` have run for the item.
   */
  readonly #mayJoin: boolean;

  /** `droppable` is given only if the `overflow` option is `'drop-oldest'`. */
  constructor(
    settings: Settings<T>,
    queue: Queue<T>,
    ledger: Ledger<T>,
    counts: Pick<Counts, 'pending' | 'pendingBytes' | 'accept'>,
    droppable: Droppable<T> | undefined,
  ) {
    this.#settings = settings;
    this.#queue = queue;
    this.#ledger = ledger;
    this.#counts = counts;
    this.#droppable = droppable;
    const { validate, sizeOf, partitionBy, orderingKey } = settings;
    this.#hasItemCallbacks = !!(validate ?? sizeOf ?? partitionBy ?? orderingKey);
    this.#mayJoin =
      this.#hasItemCallbacks && !droppable && !orderingKey && settings.idleMs === Infinity;
  }

  get isFull(): boolean {
    return !this.#fits(1);
  }

  tryAppend(item: T, bytes: number, partition: PartitionKey | undefined, maxSize: number): boolean {
    if (this.#droppable) return false;
    const spare = this.#spareItems() - 1;
    // Return false if the item does not fit, or if it would make the batcher full. A full batcher
    // must send its partly filled batches, and `tryAppend` does not start that. The caller handles
    // both cases: it passes the item to `tryAccept`, and then checks whether the batcher is full.
    if (spare < 0 || !this.#hasBytesFor(bytes + 1)) return false;
    const runLength = this.#hasItemCallbacks ? 0 : spare;
    const { epoch } = this.#ledger;
    if (!this.#queue.tryAppend(item, bytes, partition, maxSize, epoch, runLength)) return false;
    this.#counts.accept(1, bytes);
    if (this.#mayJoin) this.#allowJoins();
    return true;
  }

  tryAccept(entry: Entry<T>): boolean {
    if (!this.#fits(entry.bytes)) return false;
    this.#accept(entry);
    return true;
  }

  tryDisplace(entry: Entry<T>, beforeDrop: (old: Entry<T>) => void, full?: PartitionKey): boolean {
    const droppable = this.#droppable;
    let oldest = full === undefined ? droppable?.oldest : this.#queue.oldestOf(full);
    if (!droppable || !oldest) return false;
    // Only queued items can be dropped. If the items that are already being sent leave too few
    // bytes for the new item, dropping cannot make room, so drop nothing.
    const bytesInFlight = this.#counts.pendingBytes - droppable.bytes;
    if (bytesInFlight + entry.bytes > this.#settings.maxPendingBytes) return false;
    do {
      beforeDrop(oldest);
      this.withdraw(oldest);
      oldest = droppable.oldest;
    } while (!this.#fits(entry.bytes) && oldest);
    this.#accept(entry);
    return true;
  }

  withdraw(entry: Entry<T>): void {
    this.#droppable?.remove(entry);
    entry.container?.remove(entry);
    this.#ledger.drop(entry);
  }

  // These five members matter only to a store that writes to disk.
  readonly isBusy = false;
  prepare(): void {}
  secured(): undefined {}
  refill(): void {}
  release(): void {}

  giveUp(reason: BatcherError): Leftovers<T> {
    return { entries: [], reason, rejectsClose: true, fails: () => true };
  }

  explainFull(full?: PartitionKey): Shortage {
    const settings = this.#settings;
    const isByBytes = settings.sizeOf && this.#counts.pending < settings.maxPending;
    const shared = isByBytes ? 'maxPendingBytes' : 'maxPending';
    const limit = full === undefined ? shared : 'maxPendingPerPartition';
    return { advice: `raise ${limit} (${settings[limit]}), or wait for room with put()` };
  }

  #fits(bytes: number): boolean {
    return this.#counts.pending < this.#settings.maxPending && this.#hasBytesFor(bytes);
  }

  #hasBytesFor(bytes: number): boolean {
    return (
      !this.#settings.sizeOf || this.#counts.pendingBytes + bytes <= this.#settings.maxPendingBytes
    );
  }

  /** How many more items can be accepted without making the batcher full. */
  #spareItems(): number {
    return this.#settings.maxPending - this.#counts.pending - 1;
  }

  #accept(entry: Entry<T>): void {
    this.#droppable?.add(entry);
    this.#ledger.accept(entry);
    const mayStartRun = !this.#hasItemCallbacks && !this.#droppable;
    this.#queue.add(entry, mayStartRun ? this.#spareItems() : 0);
    if (this.#mayJoin) this.#allowJoins();
  }

  #allowJoins(): void {
    const spareBytes = this.#settings.maxPendingBytes - this.#counts.pendingBytes - 1;
    this.#queue.fastPath.allowJoins(this.#spareItems(), spareBytes, this.#ledger.epoch);
  }
}
