import { sizeLimitOf } from '../../queue/limits.js';
import { Selection } from '../retry/selection.js';
import type { WaitingPart } from '../retry/waiting-part.js';
import { Launcher, type DispatchParts } from './launcher.js';

/** Decides what goes next: the oldest that may. */
export interface Dispatcher {
  /**
   * Takes one step, or returns false. Each step moves an item on, and only a change outside
   * dispatch moves one back, so steps run out.
   */
  startNext(): boolean;
}

/** Sends whole batches. Their retries and halves are older than any in the queue, so go first. */
export class PlainDispatcher<T> implements Dispatcher {
  readonly #with: DispatchParts<T>;
  readonly #launcher: Launcher<T>;

  constructor(parts: DispatchParts<T>) {
    this.#with = parts;
    this.#launcher = new Launcher(parts);
  }

  startNext(): boolean {
    const { queue, retries, limiters } = this.#with;
    const retry = retries.isEmpty ? undefined : retries.oldest();
    const mayLaunch = queue.hasNext && this.#launcher.isReady;
    if (retry && !(mayLaunch && limiters.preferNew)) return this.#resend(retry);
    if (!mayLaunch) return false;
    // Nothing is limited: the path that the `add` benchmarks measure.
    if (limiters.isEmpty) return this.#launcher.launch(queue.takeNext());
    const tickets = limiters.ask(queue.measureNext());
    if (!tickets) return false;
    if (this.#launcher.passOverLate()) return true;
    return this.#launcher.launch(queue.takeNext(tickets.maxItems, tickets.maxBytes), tickets);
  }

  /** Sends as much of a waiting part as the limiters allow. */
  #resend(retry: WaitingPart<T>): boolean {
    const { retries, limiters, sender, scope, limits } = this.#with;
    const tickets = limiters.ask(retry.demand);
    if (!tickets) return false;
    const maxSize = sizeLimitOf(limits, retry.delivery.flight.batch.maxSize);
    const selection = new Selection(retry.first, tickets, maxSize, limits.maxBytes);
    retries.offer(retry, selection);
    const [delivery] = selection.deliveries;
    if (delivery) scope.runInAsyncScope(() => sender.resend(delivery, tickets));
    return true;
  }
}
