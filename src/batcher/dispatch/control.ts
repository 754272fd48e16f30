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
  /** The due items that the dispatcher keeps outside the queue, if it keeps any. */
  readonly held: { hasNext: boolean; drain(blocked: Waiting<T>[]): Entry<T>[] } | undefined;
  /** Whether an item may go once its pause is lifted. */
  readonly mayGo: (entry: Entry<T>) => boolean;
  readonly advance: () => void;
};

/** Runs, pauses and stops a dispatcher of either kind. */
export class DispatchControl<T> {
  readonly #with: Collaborators<T>;
  #haltsAtBackoff = false;
  #isStopped = false;

  constructor(collaborators: Collaborators<T>) {
    this.#with = collaborators;
  }

  /** Whether no batch in flight is at work, or will be without a `resume()`. */
  get isIdle(): boolean {
    const { sender, retries, pauses } = this.#with;
    return sender.isIdle && (pauses.holdsAll || !retries.isActive);
  }

  /** Whether a pause holds every item that is due and not in flight. */
  get isHeldByPause(): boolean {
    const { pauses, queue, held, lists } = this.#with;
    if (pauses.holdsAll) return true;
    return pauses.holdsSome && !queue.hasNext && !held?.hasNext && !lists.awaitsResource;
  }

  /** Whether a pause holds any item. */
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

  /** Whether everything is to halt as soon as any retry would have to be waited for. */
  haltAtBackoff(halts: boolean): void {
    this.#haltsAtBackoff = halts;
  }

  /** Takes one step of dispatch, or returns false. */
  startNext(): boolean {
    const { dispatcher, retries, limiters, pauses } = this.#with;
    if (this.#isStopped) return false;
    limiters.forgetRefusal();
    if (this.#haltsAtBackoff && retries.hasBackoff && !pauses.holdsAll) pauses.halt();
    return !pauses.holdsAll && dispatcher.startNext();
  }

  /** Nothing starts from now on. Gives the items that were never handed over. */
  stop(): Entry<T>[] {
    const { queue, held, retries, lists, limiters } = this.#with;
    this.#isStopped = true;
    limiters.stop();
    const blocked = lists.drain();
    retries.stop();
    return [...(held?.drain(blocked) ?? []), ...queue.drain()];
  }
}
