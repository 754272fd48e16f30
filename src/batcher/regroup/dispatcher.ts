import { hasCallerGone } from '../../queue/entry.js';
import { sizeLimitOf } from '../../queue/limits.js';
import type { Dispatcher } from '../dispatch/dispatcher.js';
import { Launcher, type DispatchParts } from '../dispatch/launcher.js';
import { older } from '../dispatch/waits/wait-lists.js';
import type { Audience, Demand } from '../extension/gate.js';
import type { Pacer } from '../extension/pacer.js';
import type { WaitingPart } from '../retry/waiting-part.js';
import { HeldItem, type HeldItems } from './held-items.js';
import type { KeyOrder } from './key-order.js';
import { RegroupSelection } from './selection.js';
import { deferringProcess, sendTogether, sharingCall } from './shared-calls.js';

interface Collaborators<T> extends DispatchParts<T> {
  /**
   * Holds the items that have left the queue. Each item waits separately for its ordering key or
   * its shard. Unset if batches must be sent in order. In that case, a batch waits in the retry
   * queue if one of its shards is full. Its items are sent from there as their shards get room.
   */
  readonly held: HeldItems<T> | undefined;
  readonly keys: KeyOrder<T> | undefined;
  readonly pacer: Pacer<T> | undefined;
  /** Whether one call of the `process` callback may contain items of several batches. */
  readonly sharesCalls: boolean;
}

type Candidate<T> = HeldItem<T> | WaitingPart<T>;

const LEAST_DEMAND: Demand = { items: 1, bytes: 0, firstBytes: 0 };

/**
 * Sends each item as soon as its ordering key and its shard allow. Retries, and items that had to
 * wait for a key or shard, are older than any batch in the queue. So a batch from the queue is
 * normally sent only when none of those older items can be sent.
 */
export class RegroupDispatcher<T> implements Dispatcher {
  readonly #with: Collaborators<T>;
  readonly #launcher: Launcher<T>;

  constructor(collaborators: Collaborators<T>) {
    this.#launcher = new Launcher(collaborators);
    this.#with = collaborators;
  }

  startNext(): boolean {
    const { queue, held, retries, limiters } = this.#with;
    const retry = retries.oldest();
    const mayLaunch = this.#launcher.isReady;
    if (mayLaunch && held && this.#tryHold(held)) return true;

    const item = mayLaunch ? held?.oldest() : undefined;
    const passesRetry = retry && mayLaunch && (item ?? queue.hasNext) && limiters.preferNew;
    const oldest = passesRetry ? item : older(retry, item);
    if (oldest) return this.#startWith(oldest, mayLaunch);
    return mayLaunch && queue.hasNext && this.#launchNext();
  }

  /**
   * Moves the items of the queue's next batch to `held`, where each item waits separately for its
   * ordering key or shard. Returns true if a batch was moved.
   *
   * A batch needs moving in any of these cases:
   *
   * - The batcher has ordering keys.
   * - The pacer, which limits each shard's rate, must approve each item.
   * - An item in `held` is ready to send.
   *
   * Even then, the batch stays in the queue if `held` has enough unblocked items for a full batch.
   * It also stays while the limiters allow no attempt, so that it can keep filling.
   */
  #tryHold(held: HeldItems<T>): boolean {
    const { queue, keys, pacer, limiters } = this.#with;
    if (!queue.hasNext || held.canFillBatch) return false;
    const tickets = limiters.ask(LEAST_DEMAND, this.#audienceOfNew);
    if (!tickets) return false;
    const needsRegrouping = keys ?? tickets.from(pacer)?.claim ?? held.oldest();
    return needsRegrouping !== undefined && this.#holdNext(held);
  }

  #holdNext(held: HeldItems<T>): boolean {
    const batch = this.#with.queue.takeNext();
    if (batch) held.add(batch);
    return batch !== undefined;
  }

  get #audienceOfNew(): Audience {
    return this.#with.consumers.hasOthers ? 'all' : 'process';
  }

  /** Starts sending the queue's next batch, or as much of that batch as the limiters allow. */
  #launchNext(): boolean {
    const { queue, held, keys, pacer, limiters, consumers, sender, retries } = this.#with;
    const tickets = limiters.ask(queue.measureNext(), this.#audienceOfNew);
    if (!tickets) return false;
    const claim = tickets.from(pacer)?.claim;
    if (held && (keys ?? claim)) return this.#holdNext(held);
    if (this.#launcher.withdrawGone(tickets) || this.#launcher.passOverLate()) return true;
    const batch = queue.takeNext(tickets.maxItems, tickets.maxBytes);
    if (!claim) return this.#launcher.launch(batch, tickets);
    // The pacer, which limits the rate for each shard, must approve each item before the `process`
    // callback gets it. The retry queue already asks for such approval, so the call of `process`
    // goes through that queue, although it is a first attempt. Other consumers are called at once.
    const forOthers = consumers.hasOthers ? limiters.ask(LEAST_DEMAND, 'others') : undefined;
    return this.#launcher.launch(batch, forOthers, deferringProcess(sender, retries));
  }

  /**
   * Offers an item to `selection`, which collects the items of the next attempt.
   *
   * An item is *late* if its `submit()` will probably time out before a call could answer. A late
   * item may be rejected instead of offered, but only in either of these cases (`canSpare`):
   *
   * - Other items can fill the attempt.
   * - Even the quickest call could not answer the item in time.
   */
  #offerHeld(held: HeldItems<T>, item: HeldItem<T>, selection: RegroupSelection<T>): void {
    const { late } = this.#with;
    if (hasCallerGone(item.first)) return item.first.caller!.cancel();
    if (!late.isLate(item.first)) return held.offer(item, selection);
    const canSpare = () => late.isUnanswerable(item.first) || held.canSpare(item, selection);
    // Reject the late item (`passOver()`) only when two things are true: the attempt can do without
    // the item, and the newest held item still has enough time. Until then, move more batches from
    // the queue to `held`. If the queue has no more batches ready, offer the late item to the
    // attempt.
    while (!canSpare() || !held.newest || late.isLate(held.newest)) {
      if (!this.#holdNext(held)) return held.offer(item, selection);
    }
    item.first.deadline!.passOver();
  }

  /** Starts an attempt with `oldest`, and adds any other waiting items that may share the call. */
  #startWith(oldest: Candidate<T>, mayLaunch: boolean): boolean {
    const { held, keys, pacer, retries, limiters, sender, scope, limits } = this.#with;
    const isNew = oldest instanceof HeldItem;
    const reachesProcess = isNew || oldest.delivery.consumer.kind === 'process';
    const tickets = isNew
      ? limiters.ask(held!.demandOf(oldest), this.#audienceOfNew)
      : limiters.ask(oldest.demand, reachesProcess ? 'process' : 'others');
    if (!tickets) return false;
    if (!isNew && this.#with.abandoned?.addGone(oldest.part.entries)) return true;

    const source = isNew ? oldest.source : oldest.delivery.flight.batch;
    const maxSize = sizeLimitOf(limits, source.maxSize);
    const room = [oldest.first, tickets, maxSize, limits.maxBytes] as const;
    const selection = new RegroupSelection(keys, tickets.from(pacer), ...room);
    const takesRetries = this.#with.sharesCalls && reachesProcess;
    const takesNew = mayLaunch && (isNew || takesRetries);
    // `oldest` is offered even if it exceeds the size limits, so that this method always makes
    // progress. Otherwise an item that is too large would wait for ever.
    let next: Candidate<T> | undefined = oldest;
    do {
      if (next instanceof HeldItem) this.#offerHeld(held!, next, selection);
      else retries.offer(next, selection);
      if (selection.isFull) break;
      next = older(
        takesRetries ? this.#retryForProcess() : undefined,
        takesNew ? this.#nextNew() : undefined,
      );
    } while (next && selection.hasRoomFor(next.first));

    const batch = selection.end(maxSize);
    const { deliveries } = selection;
    if (!batch) scope.runInAsyncScope(() => sendTogether(sender, deliveries, tickets));
    else if (deliveries.length === 0) this.#launcher.launch(batch, tickets);
    else this.#launcher.launch(batch, tickets, sharingCall(sender, deliveries));
    return true;
  }

  #retryForProcess(): WaitingPart<T> | undefined {
    const oldest = this.#with.retries.oldest();
    if (oldest?.delivery.consumer.kind !== 'process') return undefined;
    // If a caller of one of the retry's items has stopped waiting, that item must be abandoned
    // first, so leave the retry for the dispatcher's next step. Abandoning an item can run the
    // user's code, which must not happen while items are being chosen for an attempt.
    return this.#with.abandoned && oldest.part.entries.some(hasCallerGone) ? undefined : oldest;
  }

  /**
   * Returns the oldest item that can be sent now and has never been sent. Takes batches from the
   * queue until such an item is found, or no batch is ready.
   */
  #nextNew(): HeldItem<T> | undefined {
    const { held } = this.#with;
    if (!held) return undefined;
    let oldest = held.oldest();
    while (!oldest && this.#holdNext(held)) oldest = held.oldest();
    return oldest;
  }
}
