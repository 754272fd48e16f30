import type { Entry } from '../../queue/entry.js';
import type { PartitionKey } from '../../support/api/types.js';
import type { Dispatcher } from './dispatcher.js';
import type { DispatchParts } from './launcher.js';
import type { Pauses } from './waits/pauses.js';
import type { Waiting, WaitLists } from './waits/wait-lists.js';

type Collaborators<T> = Pick<DispatchParts<T>, 'queue' | 'retries' | 'limiters' | 'sender'> & {
  readonly dispatcher: Dispatcher;
  readonly pauses: Pauses;
  readonly lists: WaitLists<T>;
  /**
   * The items that have left the queue but still wait for their ordering key or shard. Unset if the
   * batcher uses `PlainDispatcher`, which never sets items aside in this way.
   */
  readonly held: { hasNext: boolean; drain(blocked: Waiting<T>[]): Entry<T>[] } | undefined;
  /** Whether an item can be sent now. `resume()` asks this about the items of each resumed key. */
  readonly mayGo: (entry: Entry<T>) => boolean;
  readonly advance: () => void;
};

/** Runs, pauses and stops a `Dispatcher`. */
export class DispatchControl<T> {
  readonly #with: Collaborators<T>;
  #haltsAtBackoff = false;
  #isStopped = false;

  constructor(collaborators: Collaborators<T>) {
    this.#with = collaborators;
  }

  /** True if no attempt is running, and no batch in flight can continue without a `resume()`. */
  get isIdle(): boolean {
    const { sender, retries, pauses } = this.#with;
    return sender.isIdle && (pauses.holdsAll || !retries.isActive);
  }

  /** Whether pauses block all the items that are ready for their first attempt. */
  get isHeldByPause(): boolean {
    const { pauses, queue, held, lists } = this.#with;
    if (pauses.holdsAll) return true;
    return pauses.holdsSome && !queue.hasNext && !held?.hasNext && !lists.awaitsResource;
  }

  /** True if the whole batcher is paused, or if any paused key has items. */
  get hasPausedItems(): boolean {
    const { pauses, queue, lists } = this.#with;
    return pauses.holdsAll || pauses.holdsAny((key) => queue.holdsItemsOf(key) || lists.has(key));
  }

  pause(key: PartitionKey | undefined): void {
    const { pauses, queue, retries, advance } = this.#with;
    pauses.add(key);
    if (key !== undefined) {
      queue.review(key);
      retries.pause(key);
    }
    advance();
  }

  resume(key: PartitionKey | undefined): void {
    const { pauses, queue, lists, mayGo, advance } = this.#with;
    for (const lifted of pauses.lift(key)) {
      queue.review(lifted);
      lists.wakeWhile(lifted, mayGo);
    }
    advance();
  }

  /**
   * Turns halting on or off. While halting is on, the batcher does not wait for retry delays. As
   * soon as any retry is waiting for its delay to end, the batcher stops sending permanently.
   */
  haltAtBackoff(halts: boolean): void {
    this.#haltsAtBackoff = halts;
  }

  /** Takes one step, such as starting an attempt. Returns false if no step is possible. */
  startNext(): boolean {
    const { dispatcher, retries, limiters, pauses } = this.#with;
    if (this.#isStopped) return false;
    limiters.forgetRefusal();
    if (this.#haltsAtBackoff && retries.hasBackoff && !pauses.holdsAll) pauses.halt();
    return !pauses.holdsAll && dispatcher.startNext();
  }

  /** Stops all sending permanently. Returns the items that were never passed to a consumer. */
  stop(): Entry<T>[] {
    const { queue, held, retries, lists, limiters } = this.#with;
    this.#isStopped = true;
    limiters.stop();
    const blocked = lists.drain();
    retries.stop();
    return [...(held?.drain(blocked) ?? []), ...queue.drain()];
  }
}
