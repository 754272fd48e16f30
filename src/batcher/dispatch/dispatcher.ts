import { sizeLimitOf } from '../../queue/limits.js';
import { Selection } from '../retry/selection.js';
import type { WaitingPart } from '../retry/waiting-part.js';
import { Launcher, type DispatchParts } from './launcher.js';

/** Decides which items to send next: the oldest items that nothing blocks. */
export interface Dispatcher {
  /**
   * Takes one step, such as starting an attempt. Returns false if no step is possible. It is safe
   * to call this in a loop until it returns false: each step brings an item closer to being sent or
   * removed, and no step undoes an earlier one.
   */
  startNext(): boolean;
}

/**
 * The dispatcher that sends batches in queue order, without regrouping their items by key or shard.
 * Items that wait for another attempt are older than any queued batch, so they go first, unless a
 * limiter prefers new batches.
 */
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
    // A batcher with no limiters (such as a rate limit) has nothing to ask for permission, so the
    // batch starts at once. This shortcut is for speed, and the `add` benchmarks measure it.
    if (limiters.isEmpty)
      return this.#launcher.withdrawGone() || this.#launcher.launch(queue.takeNext());
    const tickets = limiters.ask(queue.measureNext());
    if (!tickets) return false;
    if (this.#launcher.withdrawGone(tickets) || this.#launcher.passOverLate()) return true;
    return this.#launcher.launch(queue.takeNext(tickets.maxItems, tickets.maxBytes), tickets);
  }

  /**
   * Sends the items of `retry` again, as many as the limiters allow. Returns false only if the
   * limiters refuse the attempt.
   */
  #resend(retry: WaitingPart<T>): boolean {
    const { retries, limiters, abandoned, sender, scope, limits } = this.#with;
    const tickets = limiters.ask(retry.demand);
    if (!tickets) return false;
    if (abandoned?.addGone(retry.part.entries)) return true;
    const maxSize = sizeLimitOf(limits, retry.delivery.flight.batch.maxSize);
    const selection = new Selection(retry.first, tickets, maxSize, limits.maxBytes);
    retries.offer(retry, selection);
    const [delivery] = selection.deliveries;
    if (delivery) scope.runInAsyncScope(() => sender.resend(delivery, tickets));
    return true;
  }
}
