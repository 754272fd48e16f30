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

/** Held items that began to wait at the same time, in the same batch. */
interface Group extends HeldBatch {
  size: number;
  link: Link<Group> | undefined;
}

export class HeldItem<T> implements Waiting<T>, Container<T> {
  readonly sequence: number;
  heapIndex = 0;
  blocker: Blocker | undefined;
  readonly #owner: Owner<T>;

  /** `source` is the batch that it was taken out of. */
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
 * Due items, taken out of their batches so that those which may go can pass those which may not.
 * They still count as queued, and can be withdrawn or dropped. There are no partitions here.
 * They hold no slot, and in their turn wait neither for `maxWaitMs` again nor for a batch to fill.
 */
export class HeldItems<T> {
  readonly #lists: WaitLists<T>;
  readonly #keys: KeyOrder<T> | undefined;
  readonly #limits: BatchLimits;
  /** Oldest first. None is empty. */
  readonly #groups = new List<Group>();
  /** The items that are in no wait list. Some may have had their keys paused since. */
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

  /** The last item to be held, unless it has gone. */
  get newest(): Entry<T> | undefined {
    return this.#newest?.first;
  }

  /** When the oldest began to wait, or `Infinity`. */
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
      entry.container = this.#newest = item;
      entry.origin ??= group;
      group.size++;
      this.#size++;
      if (!this.#tryBlockByKey(item)) this.#makeReady(item);
    }
  }

  /** The oldest that may go. It blocks again any that woke, but whose key has since stopped. */
  oldest(): HeldItem<T> | undefined {
    let item = this.#ready.first;
    while (item && this.#tryBlockByKey(item)) item = this.#ready.first;
    return item;
  }

  /** About what a batch that starts with `oldest` would hold. */
  demandOf({ first, source }: HeldItem<T>): Demand {
    const { size } = this.#ready;
    const maxSize = sizeLimitOf(this.#limits, source.maxSize);
    const share = Math.min(1, maxSize / size, this.#limits.maxBytes / this.#readyBytes);
    const items = Math.max(1, Math.round(size * share));
    return { items, bytes: Math.floor(this.#readyBytes * share), firstBytes: first.bytes };
  }

  /** Whether enough others are held to fill the selection. The next of its key can take its place. */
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

  /** Takes out every item, oldest first. `blocked` is what the wait lists held. */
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
    if (--item.source.size === 0) this.#groups.remove(item.source.link);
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
    // Fractional sizes leave rounding errors, which must not pile up.
    this.#readyBytes = this.#ready.size > 0 ? Math.max(0, this.#readyBytes - item.first.bytes) : 0;
  }
}
