import type { Entry } from '../../../queue/entry.js';
import type { PartitionKey } from '../../../support/api/types.js';
import { Heap, type HeapNode } from '../../../support/collections/heap.js';
import type { Resource } from '../../extension/pacer.js';

/**
 * Something that an item waits for: a resource or a key. A `Resource` is a destination, such as a
 * Kinesis shard, and blocks an item while it has no room. A key is a partition or an ordering key.
 * It blocks an item while the key is paused, or while an earlier item with that ordering key is
 * unfinished.
 */
export type Blocker = Resource | PartitionKey;

/**
 * A member of a wait list: either a single item, or a group of items to retry. The inherited
 * `sequence` is the oldest item's position in the order in which the batcher accepted items.
 */
export interface Waiting<T> extends HeapNode {
  /** The single item, or the oldest item of the group. */
  readonly first: Entry<T>;
  /** The key or resource that this object waits for, or last waited for. `WaitLists` writes it. */
  blocker: Blocker | undefined;
  /** Called after this object has left its wait list, when the dispatcher should try it again. */
  wake(): void;
}

/**
 * Keeps one list of waiting items, oldest first, for each key or resource (such as a shard). When a
 * key or resource becomes free, only the items in its list are woken.
 */
export class WaitLists<T> {
  readonly #lists = new Map<Blocker, Heap<Waiting<T>>>();
  #resources = 0;

  /**
   * Whether any item waits for a resource, such as a shard. That wait ends by itself, unlike a
   * pause, which lasts until the user calls `resume()`.
   */
  get awaitsResource(): boolean {
    return this.#resources > 0;
  }

  has(blocker: Blocker): boolean {
    return this.#lists.has(blocker);
  }

  add(waiting: Waiting<T>, blocker: Blocker): void {
    if (waiting.blocker !== blocker) this.remove(waiting);
    let list = this.#lists.get(blocker);
    if (!list) {
      list = new Heap();
      this.#lists.set(blocker, list);
      if (isResource(blocker)) this.#resources++;
    }
    waiting.blocker = blocker;
    list.push(waiting);
  }

  /**
   * Takes `waiting` out of its wait list. Call this whenever `waiting` stops waiting, even if it
   * was already woken and so has left the list.
   *
   * The waiters of a resource, such as a shard, are woken one at a time. Removing a woken waiter
   * wakes the next waiter. If this call is skipped, the rest of the list could wait for ever.
   */
  remove(waiting: Waiting<T>): void {
    const { blocker } = waiting;
    if (blocker === undefined) return;
    waiting.blocker = undefined;
    if (!this.#unlist(waiting, blocker) && isResource(blocker)) this.wakeFirst(blocker);
  }

  /**
   * Wakes the oldest waiter of a resource, such as a shard, that has room again. How much room is
   * unknown, so the other waiters are woken one at a time, by `remove()`.
   */
  wakeFirst(resource: Resource): void {
    const first = this.#lists.get(resource)?.first;
    if (first) this.#wake(first, resource);
  }

  wakeWhile(key: PartitionKey, mayGo: (entry: Entry<T>) => boolean): void {
    const list = this.#lists.get(key);
    while (list?.first && mayGo(list.first.first)) this.#wake(list.first, key);
  }

  /** Empties every list, and returns everything that was waiting. */
  drain(): Waiting<T>[] {
    const all = [...this.#lists.values()].flatMap((list) => list.toArray());
    this.#lists.clear();
    this.#resources = 0;
    return all;
  }

  #wake(waiting: Waiting<T>, blocker: Blocker): void {
    this.#unlist(waiting, blocker);
    waiting.wake();
  }

  #unlist(waiting: Waiting<T>, blocker: Blocker): boolean {
    const list = this.#lists.get(blocker);
    if (!list?.remove(waiting)) return false;
    if (list.size > 0) return true;
    this.#lists.delete(blocker);
    if (isResource(blocker)) this.#resources--;
    return true;
  }
}

export function isResource(blocker: Blocker): blocker is Resource {
  return typeof blocker === 'object';
}

export function older<A extends HeapNode, B extends HeapNode>(a: A | undefined, b: B | undefined) {
  return a && b && b.sequence < a.sequence ? b : (a ?? b);
}
