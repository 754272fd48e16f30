import type { Accumulator, DueBatch } from '../../queue/accumulator.js';
import type { Entry } from '../../queue/entry.js';
import { sizeLimitOf, type BatchLimits } from '../../queue/limits.js';
import type { PartitionKey } from '../../support/api/types.js';
import type { Scope } from '../../support/runtime.js';
import type { Sender, Start } from '../delivery/sender.js';
import type { Audience, Demand } from '../extension/gate.js';
import type { Consumers } from '../consumers/consumers.js';
import { HeldItem, type HeldItems } from '../regroup/held-items.js';
import type { KeyOrder } from '../regroup/key-order.js';
import { LateItems } from '../limiters/late-items.js';
import type { Limiters } from '../limiters/limiters.js';
import type { Pauses } from './waits/pauses.js';
import type { Policy } from '../retry/policy.js';
import type { RetryQueue } from '../retry/retry-queue.js';
import { Selection } from '../retry/selection.js';
import type { Slots } from './waits/slots.js';
import { older, type WaitLists } from './waits/wait-lists.js';
import type { WaitingPart } from '../retry/waiting-part.js';

interface Collaborators<T> {
  readonly queue: Accumulator<T>;
  readonly policy: Policy;
  /** Set if the policy is `regrouping`. */
  readonly held: HeldItems<T> | undefined;
  readonly keys: KeyOrder<T> | undefined;
  readonly retries: RetryQueue<T>;
  readonly lists: WaitLists<T>;
  readonly limiters: Limiters<T>;
  readonly slots: Slots;
  readonly pauses: Pauses;
  readonly consumers: Consumers<T>;
  readonly sender: Sender<T>;
  /** The async context in which consumers run. */
  readonly scope: Scope;
  /** Read at each use, since `configure()` changes them. */
  readonly limits: BatchLimits;
  readonly onHandOver: ((batch: DueBatch<T>) => void) | undefined;
}

type Candidate<T> = HeldItem<T> | WaitingPart<T>;

const UNLIMITED = {};
const LEAST_DEMAND: Demand = { items: 1, bytes: 0, firstBytes: 0 };

/**
 * Decides what goes next: the oldest that may. Retries and held items are older than anything in
 * the queue, so a batch from there goes only when none of them is waiting for its turn.
 */
export class Dispatcher<T> {
  readonly #with: Collaborators<T>;
  /** Set once a caller has timed out, so that other batchers time no calls. */
  #late: LateItems | undefined;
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
    return pauses.holdsSome && !queue.hasNext && !held?.oldest() && !lists.awaitsResource;
  }

  /** Whether a pause holds any item. */
  get hasPausedItems(): boolean {
    const { pauses, queue, lists } = this.#with;
    return pauses.holdsAll || pauses.holdsAny((key) => queue.holdsItemsOf(key) || lists.has(key));
  }

  pause(key: PartitionKey | undefined): void {
    const { pauses, queue, retries } = this.#with;
    pauses.add(key);
    if (key === undefined) return;
    queue.review(key);
    retries.pause(key);
  }

  resume(key: PartitionKey | undefined): void {
    const { pauses, queue, lists, keys } = this.#with;
    for (const lifted of pauses.lift(key)) {
      queue.review(lifted);
      lists.wakeWhile(lifted, keys?.mayGo ?? (() => true));
    }
  }

  /** A `submit()` has timed out, or been passed over. */
  noteUnanswered(entry: Entry<T>): void {
    if (!this.#late) this.#with.limiters.add((this.#late = new LateItems()));
    this.#late.noteUnanswered(entry);
  }

  /** Whether everything is to halt as soon as any retry would have to be waited for. */
  haltAtBackoff(halts: boolean): void {
    this.#haltsAtBackoff = halts;
  }

  /**
   * Takes one step, or returns false. Each step moves an item on: from the queue to `held`, or from
   * being ready to an attempt, to a wait list or out of the batcher. Only a change outside dispatch
   * moves one back, so steps run out.
   */
  startNext(): boolean {
    const { queue, held, retries, limiters, pauses, slots, consumers } = this.#with;
    if (this.#isStopped) return false;
    if (held || !limiters.isEmpty || !retries.isEmpty) return this.#startOldest();
    // Nothing is held back or limited: the path that the `add` benchmarks measure.
    if (!queue.hasNext || !slots.hasFree || pauses.holdsAll || !consumers.areReady) return false;
    return this.#handOver(queue.takeNext(), UNLIMITED);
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

  #startOldest(): boolean {
    const { queue, held, retries, limiters, slots, pauses, consumers } = this.#with;
    limiters.forgetRefusal();
    if (this.#haltsAtBackoff && retries.hasBackoff && !pauses.holdsAll) pauses.halt();
    if (pauses.holdsAll) return false;
    const retry = retries.oldest();
    const mayHandOver = slots.hasFree && consumers.areReady;
    if (mayHandOver && held && this.#tryHold(held)) return true;

    const item = mayHandOver ? held?.oldest() : undefined;
    const passesRetry = retry && mayHandOver && (item ?? queue.hasNext) && limiters.preferNew;
    const oldest = passesRetry ? item : older(retry, item);
    if (oldest) return this.#startWith(oldest, mayHandOver);
    return mayHandOver && queue.hasNext && this.#handOverNext();
  }

  /**
   * Takes the next due batch apart, if what is held does not fill a batch. It waits until something
   * could go, because a batch in the queue goes on filling.
   */
  #tryHold(held: HeldItems<T>): boolean {
    const { queue, keys, limiters } = this.#with;
    if (!queue.hasNext || held.canFillBatch) return false;
    const tickets = limiters.ask(LEAST_DEMAND, this.#audienceOfNew);
    return !!tickets && !!(keys ?? tickets.claim ?? held.oldest()) && this.#holdNext(held);
  }

  #holdNext(held: HeldItems<T>): boolean {
    const batch = this.#with.queue.takeNext();
    if (batch) held.add(batch);
    return batch !== undefined;
  }

  /** What was put together under a higher limit on size asks only for as much as can now go. */
  #ask(demand: Demand, audience: Audience) {
    const { limiters, limits } = this.#with;
    const { items, bytes, firstBytes } = demand;
    const share = limits.sizeCap / items;
    return limiters.ask(
      share < 1 ? { items: limits.sizeCap, bytes: bytes * share, firstBytes } : demand,
      audience,
    );
  }

  get #audienceOfNew(): Audience {
    return this.#with.consumers.hasOthers ? 'all' : 'process';
  }

  /** Hands over the batch whose turn it is, or as much of it as the limiters allow. */
  #handOverNext(): boolean {
    const { queue, held, keys, limiters, consumers } = this.#with;
    const tickets = this.#ask(queue.measureNext(), this.#audienceOfNew);
    if (!tickets) return false;
    if (held && (keys ?? tickets.claim)) return this.#holdNext(held);
    if (this.#passOverQueued()) return true;
    const batch = queue.takeNext(tickets.maxItems, tickets.maxBytes);
    if (!tickets.claim) return this.#handOver(batch, { tickets });
    // The limiter must see each item, which it does when `process` asks from the retry queue.
    const forOthers = consumers.hasOthers ? limiters.ask(LEAST_DEMAND, 'others') : undefined;
    return this.#handOver(batch, { tickets: forOthers, defersProcess: true });
  }

  /** Withdraws the late items that the next batch can do without. False if there are none. */
  #passOverQueued(): boolean {
    const next = this.#late && this.#with.queue.peekNext();
    const late =
      next && this.#late!.spareOf(next.entries, next.maxSize, this.#with.limits.maxBytes);
    for (const { deadline } of late ?? []) deadline!.passOver();
    return !!late?.length;
  }

  #offerHeld(held: HeldItems<T>, item: HeldItem<T>, selection: Selection<T>): void {
    if (!this.#late?.isLate(item.first)) return held.offer(item, selection);
    // It gives way only to items that will be in time.
    while (!held.canSpare(item, selection) || !held.newest || this.#late.isLate(held.newest)) {
      if (!this.#holdNext(held)) return held.offer(item, selection);
    }
    item.first.deadline!.passOver();
  }

  #handOver(batch: DueBatch<T> | undefined, start: Start<T>): boolean {
    if (!batch) return false;
    const { consumers, slots, sender, scope, onHandOver } = this.#with;
    const takers = consumers.take();
    onHandOver?.(batch);
    const slot = slots.create(takers.length);
    scope.runInAsyncScope(sender.launch, undefined, batch, takers, slot, start);
    return true;
  }

  /** Makes an attempt of `oldest`, and of whatever may go with it. */
  #startWith(oldest: Candidate<T>, mayHandOver: boolean): boolean {
    const { policy, held, keys, retries, sender, scope, limits } = this.#with;
    const isNew = oldest instanceof HeldItem;
    const reachesProcess = isNew || oldest.delivery.consumer.kind === 'process';
    const tickets = isNew
      ? this.#ask(held!.demandOf(oldest), this.#audienceOfNew)
      : this.#ask(oldest.demand, reachesProcess ? 'process' : 'others');
    if (!tickets) return false;

    const { maxSize } = isNew ? oldest.source : oldest.delivery.flight.batch;
    const selection = new Selection(
      oldest.first,
      tickets,
      keys,
      sizeLimitOf(limits, maxSize),
      limits.maxBytes,
    );
    const takesRetries = policy.sharesCalls && reachesProcess;
    const takesNew = mayHandOver && (isNew || takesRetries);
    // `oldest` is offered whatever the limits are, so this step always moves something.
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

    const { batch, deliveries } = selection.end();
    if (batch) this.#handOver(batch, { tickets, sharing: deliveries });
    else scope.runInAsyncScope(sender.resend, undefined, deliveries, tickets);
    return true;
  }

  #retryForProcess(): WaitingPart<T> | undefined {
    const oldest = this.#with.retries.oldest();
    return oldest?.delivery.consumer.kind === 'process' ? oldest : undefined;
  }

  /** The oldest item that may go and has not gone before, from as many due batches as it takes. */
  #nextNew(): HeldItem<T> | undefined {
    const { held } = this.#with;
    if (!held) return undefined;
    let oldest = held.oldest();
    while (!oldest && this.#holdNext(held)) oldest = held.oldest();
    return oldest;
  }
}
