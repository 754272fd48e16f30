import type { Entry } from '../../../queue/entry.js';
import type { PartitionKey } from '../../../support/api/types.js';
import { Heap, type HeapNode } from '../../../support/collections/heap.js';
import type { Resource } from '../../extension/pacer.js';

/** What items can wait for: a pacer's resource, or a key that is paused or has an item under way. */
export type Blocker = Resource | PartitionKey;

/** A held item or a waiting retry. Its `sequence` is that of its first item. */
export interface Waiting<T> extends HeapNode {
  readonly first: Entry<T>;
  /** Written by `WaitLists`: what it waits for, or was last woken by. */
  blocker: Blocker | undefined;
  /** Called when it has left its wait list, and is to be offered again. */
  wake(): void;
}

/** For each blocker, what waits for it, oldest first. So a change wakes only what waited for it. */
export class WaitLists<T> {
  readonly #lists = new Map<Blocker, Heap<Waiting<T>>>();
  #resources = 0;

  /** Whether anything waits for a pacer, and so will go with no help from the user. */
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

  /** To be called for whatever stops waiting. If a resource woke it, the next in line is woken. */
  remove(waiting: Waiting<T>): void {
    const { blocker } = waiting;
    if (blocker === undefined) return;
    waiting.blocker = undefined;
    if (!this.#unlist(waiting, blocker) && isResource(blocker)) this.wakeFirst(blocker);
  }

  /** Wakes one at a time, since nobody knows how many the resource will take. */
  wakeFirst(resource: Resource): void {
    const first = this.#lists.get(resource)?.first;
    if (first) this.#wake(first, resource);
  }

  wakeWhile(key: PartitionKey, mayGo: (entry: Entry<T>) => boolean): void {
    const list = this.#lists.get(key);
    while (list?.first && mayGo(list.first.first)) this.#wake(list.first, key);
  }

  /** Empties every list, and gives what they held. */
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
