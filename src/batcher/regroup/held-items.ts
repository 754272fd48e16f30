import { entriesInSequence, infoOf, type DueBatch } from '../../queue/accumulator.js';
import { inSequence, type Container, type Entry } from '../../queue/entry.js';
import { sizeLimitOf, type BatchLimits } from '../../queue/limits.js';
import { Heap } from '../../support/collections/heap.js';
import { List, type Link } from '../../support/collections/list.js';
import type { Demand } from '../extension/gate.js';
import type { KeyOrder } from './key-order.js';
import type { HeldBatch, RegroupSelection } from './selection.js';
import type { Blocker, Waiting, WaitLists } from '../dispatch/waits/wait-lists.js';

interface Owner<T> {
  onWake(item: HeldItem<T>): void;
  onWithdrawn(item: HeldItem<T>): void;
}

/** Held items that came from the same batch, and began to wait at the same time. */
interface Group extends HeldBatch {
  size: number;
  link: Link<Group> | undefined;
}

export class HeldItem<T> implements Waiting<T>, Container<T> {
  readonly sequence: number;
  heapIndex = 0;
  blocker: Blocker | undefined;
  readonly #owner: Owner<T>;

  /**
   * `first` is the one item that this object wraps; the `Waiting` interface requires that name.
   * `source` describes the batch that the item was taken from.
   */
  constructor(
    readonly first: Entry<T>,
    readonly source: Group,
    owner: Owner<T>,
  ) {
    this.sequence = first.sequence;
    this.#owner = owner;
  }

  wake(): void {
    this.#owner.onWake(this);
  }

  remove(): void {
    this.#owner.onWithdrawn(this);
  }
}

/**
 * Holds items that are due to be sent. The items are taken out of their batches, so that unblocked
 * items can overtake items that wait for a key or a shard.
 *
 * A held item still counts as queued, so it can be withdrawn or dropped. It uses no concurrency
 * slot. Once unblocked, it does not wait again for `maxWaitMs` or for a full batch. This class is
 * never used with partitions.
 */
export class HeldItems<T> {
  readonly #lists: WaitLists<T>;
  readonly #keys: KeyOrder<T> | undefined;
  readonly #limits: BatchLimits;
  /** The groups of held items, oldest first. No group is empty. */
  readonly #groups = new List<Group>();
  /**
   * The items that were not waiting for a key or a shard when last checked, oldest first. An item's
   * key may have been paused since then, so `oldest()` checks again before returning an item.
   */
  readonly #ready = new Heap<HeldItem<T>>();
  #readyBytes = 0;
  #size = 0;
  #newest: HeldItem<T> | undefined;
  readonly #owner: Owner<T> = {
    onWake: (item) => this.#makeReady(item),
    onWithdrawn: (item) => this.#remove(item),
  };

  constructor(lists: WaitLists<T>, keys: KeyOrder<T> | undefined, limits: BatchLimits) {
    this.#lists = lists;
    this.#keys = keys;
    this.#limits = limits;
  }

  /** Whether the ready items are enough for a whole batch. */
  get canFillBatch(): boolean {
    const maxSize = sizeLimitOf(this.#limits, this.oldest()?.source.maxSize ?? Infinity);
    return this.#ready.size >= maxSize || this.#readyBytes >= this.#limits.maxBytes;
  }

  get hasNext(): boolean {
    return this.oldest() !== undefined;
  }

  /** The most recently added item, or `undefined` if that item is no longer held. */
  get newest(): Entry<T> | undefined {
    return this.#newest?.first;
  }

  /** When the oldest held item began to wait, or `Infinity` if no item is held. */
  get pendingSince(): number {
    return this.#groups.first?.openedAt ?? Infinity;
  }

  add(batch: DueBatch<T>): void {
    const { contents, sequence } = batch;
    let group: Group | undefined;
    for (const entry of entriesInSequence(contents, sequence)) {
      const { openedAt } = entry.origin ?? batch;
      if (group?.openedAt !== openedAt) {
        group = { ...infoOf(batch), openedAt, bytes: contents.bytes, size: 0, link: undefined };
        group.link = this.#groups.push(group);
      }
      const item = new HeldItem(entry, group, this.#owner);
      entry.container = item;
      this.#newest = item;
      entry.origin ??= group;
      group.size++;
      this.#size++;
      if (!this.#tryBlockByKey(item)) this.#makeReady(item);
    }
  }

  /**
   * Returns the oldest item that can be sent. An item's ordering key may have been paused or
   * blocked since the item became ready. Such an item is skipped, and moved to that key's wait
   * list.
   */
  oldest(): HeldItem<T> | undefined {
    let item = this.#ready.first;
    while (item && this.#tryBlockByKey(item)) item = this.#ready.first;
    return item;
  }

  /** Estimates the items and bytes of the next batch, if that batch starts with the given item. */
  demandOf({ first, source }: HeldItem<T>): Demand {
    const { size } = this.#ready;
    const maxSize = sizeLimitOf(this.#limits, source.maxSize);
    const share = Math.min(1, maxSize / size, this.#limits.maxBytes / this.#readyBytes);
    const items = Math.max(1, Math.round(size * share));
    return { items, bytes: Math.floor(this.#readyBytes * share), firstBytes: first.bytes };
  }

  /**
   * Whether the other held items can fill the next attempt (`selection`) without the given item.
   *
   * Normally only unblocked items are counted. But removing the given item unblocks the next item
   * with the same ordering key. If that next item is held here, the number of items includes the
   * blocked ones too.
   */
  canSpare({ first }: HeldItem<T>, selection: RegroupSelection<T>): boolean {
    const others = first.nextOfKey?.container instanceof HeldItem ? this.#size : this.#ready.size;
    return selection.isFilledBy(others - 1, this.#readyBytes - first.bytes);
  }

  offer(item: HeldItem<T>, selection: RegroupSelection<T>): void {
    const blocker = selection.offer(item.first);
    if (blocker !== undefined) return this.#block(item, blocker);
    this.#remove(item);
    selection.addFresh(item.first, item.source);
  }

  /**
   * Removes and returns every item, oldest first. The items that wait for a key or a shard are kept
   * in `WaitLists`, so pass the result of `WaitLists.drain()` as `blocked`.
   */
  drain(blocked: readonly Waiting<T>[]): Entry<T>[] {
    const items = [...this.#ready.toArray(), ...blocked.filter((each) => each instanceof HeldItem)];
    for (const item of items) item.remove();
    return inSequence([items.map(({ first }) => first as Entry<T>)]);
  }

  #tryBlockByKey(item: HeldItem<T>): boolean {
    const { first } = item;
    if (first.key === undefined || !this.#keys || this.#keys.mayGo(first)) return false;
    this.#block(item, first.key);
    return true;
  }

  #block(item: HeldItem<T>, blocker: Blocker): void {
    this.#makeUnready(item);
    this.#lists.add(item, blocker);
  }

  #remove(item: HeldItem<T>): void {
    item.source.size--;
    if (item.source.size === 0) this.#groups.remove(item.source.link);
    this.#size--;
    if (item === this.#newest) this.#newest = undefined;
    item.first.container = undefined;
    this.#makeUnready(item);
    this.#lists.remove(item);
  }

  #makeReady(item: HeldItem<T>): void {
    this.#ready.push(item);
    this.#readyBytes += item.first.bytes;
  }

  #makeUnready(item: HeldItem<T>): void {
    if (!this.#ready.remove(item)) return;
    // Reset to 0 when no item is ready, so that rounding errors from fractional sizes do not add
    // up.
    this.#readyBytes = this.#ready.size > 0 ? Math.max(0, this.#readyBytes - item.first.bytes) : 0;
  }
}
