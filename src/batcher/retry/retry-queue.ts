import { inSequence, type Entry } from '../../queue/entry.js';
import type { BatchLimits } from '../../queue/limits.js';
import type { PartitionKey } from '../../support/api/types.js';
import { addToGroup } from '../../support/collections/group.js';
import { Heap } from '../../support/collections/heap.js';
import { after, now } from '../../support/runtime.js';
import type { Delivery } from '../delivery/delivery.js';
import type { Part } from '../delivery/remedy.js';
import { withLastTry } from './backoff.js';
import type { Pauses } from '../dispatch/waits/pauses.js';
import type { PartWatches } from './part-watches.js';
import type { Policy } from './policy.js';
import type { Selection } from './selection.js';
import type { Slots } from '../dispatch/waits/slots.js';
import { isResource, older, type Blocker, type WaitLists } from '../dispatch/waits/wait-lists.js';
import { WaitingPart, type WaitState } from './waiting-part.js';

interface Collaborators<T> {
  readonly slots: Slots;
  readonly pauses: Pick<Pauses, 'holds'>;
  readonly lists: WaitLists<T>;
  readonly policy: Policy;
  readonly limits: BatchLimits;
  /** Removes items whose callers have stopped waiting. Unset unless `dropAbandoned` is on. */
  readonly watches: PartWatches<T> | undefined;
  /**
   * Runs `task` in a microtask, and then lets the batcher continue its work. The batcher does not
   * count as idle until then.
   */
  readonly defer: (task: () => void) => void;
  readonly advance: () => void;
}

/**
 * Holds the items of batches in flight that wait for another attempt: retries, halves of bisected
 * batches, and items that did not fit in an earlier attempt. Each group of such items is a `Part`.
 */
export class RetryQueue<T> {
  readonly #with: Collaborators<T>;
  readonly #all = new Set<WaitingPart<T>>();
  readonly #byKey = new Map<PartitionKey | undefined, Set<WaitingPart<T>>>();
  readonly #forSlot = new Heap<WaitingPart<T>>();
  readonly #ready = new Heap<WaitingPart<T>>();
  readonly #counts = { backoff: 0, slot: 0, ready: 0, resource: 0, key: 0 };
  #deadline = Infinity;

  constructor(collaborators: Collaborators<T>) {
    this.#with = collaborators;
  }

  get isEmpty(): boolean {
    return this.#all.size === 0;
  }

  /**
   * Whether any item here waits for something other than a key. An item waits for a key if the key
   * is paused, or if an earlier item with the same ordering key is unfinished. Those items are not
   * counted, because their wait might last until the user calls `resume()`.
   */
  get isActive(): boolean {
    return this.#all.size > this.#counts.key;
  }

  /** Whether any retry is waiting for its delay to end, and is not paused. */
  get hasBackoff(): boolean {
    return this.#counts.backoff > 0;
  }

  /**
   * Adds groups of items to `delivery`, which tracks the sending of one batch to one consumer. The
   * new groups are sent in the given order, ahead of the groups that were added earlier.
   */
  push(delivery: Delivery<T>, parts: readonly Part<T>[]): void {
    const { watches } = this.#with;
    delivery.pushParts(watches ? parts.map((part) => watches.start(delivery, part)) : parts);
  }

  /** Queues the next group of items of `delivery`, or ends `delivery` if no group is left. */
  proceed(delivery: Delivery<T>): void {
    for (let next = delivery.takePart(); next; next = delivery.takePart()) {
      const part = this.#with.watches?.end(next) ?? next;
      if (part.entries.length > 0) return this.#add(delivery, part);
    }
    delivery.end();
  }

  /** Returns the oldest group of items that can be sent as soon as the limiters allow it. */
  oldest(): WaitingPart<T> | undefined {
    const { policy, slots } = this.#with;
    for (let next = this.#ready.first; next && slots.areTooMany; next = this.#ready.first) {
      next.delivery.leaveSlot();
      this.#place(next);
    }
    if (policy.reclaimsSlot) this.#returnSlots();
    return older(this.#ready.first, slots.hasFree ? this.#forSlot.first : undefined);
  }

  /**
   * Moves as many of the `waiting` items as possible into `selection`, which collects the items of
   * the next attempt. The other items keep waiting.
   *
   * If the group is out of date, because keys were paused or resumed or items were abandoned, this
   * call selects nothing. It rebuilds the group instead, and the dispatcher offers the new group
   * later. Rebuilding once here is cheaper than rebuilding after each change.
   */
  offer(waiting: WaitingPart<T>, selection: Selection<T>): void {
    const { delivery, part, siblings, keys } = waiting;
    const { policy, pauses, limits } = this.#with;
    if (waiting.hasGaps) return this.#compact(waiting);
    if (siblings && siblings.size > 1) return this.#rejoin(siblings);
    if (keys.some((key) => pauses.holds(key))) return this.#holdPaused(waiting);
    // If the items exceed the size limits, split them into all the smaller groups at once.
    // Splitting off one group at a time would copy the remaining items each time.
    const smaller = waiting.splitToFit(limits);
    if (smaller) {
      this.#remove(waiting);
      this.push(delivery, smaller);
      return this.proceed(delivery);
    }
    const division = policy.divide(waiting, selection);
    if ('blocker' in division) return this.#block(waiting, division.blocker);

    const { going, following, forks = [] } = division;
    this.#remove(waiting);
    const rest = { ...part, isRetry: part.isRetry && going.length === 0 };
    for (const [blocker, entries] of forks) this.#fork(delivery, { ...rest, entries }, blocker);
    if (following) this.push(delivery, [{ ...rest, entries: following }]);
    if (going.length === 0) return this.proceed(delivery);
    delivery.part = { ...part, entries: going };
    selection.deliveries.push(delivery);
  }

  pause(key: PartitionKey): void {
    for (const waiting of [...(this.#byKey.get(key) ?? [])]) {
      if (waiting.state !== 'key' && waiting.isAllPaused(this.#with.pauses))
        this.#holdPaused(waiting);
    }
  }

  /**
   * Sets the time at which `close()` gives up, and shortens the retry delays that would pass it.
   */
  limitTo(deadline: number): void {
    if (deadline >= this.#deadline) return;
    this.#deadline = deadline;
    for (const waiting of this.#all) if (waiting.cancelBackoff) this.#startBackoff(waiting);
  }

  /** Empties the queue, and cancels all retry timers. */
  stop(): void {
    for (const waiting of this.#all) {
      waiting.blocker = undefined;
      this.#remove(waiting);
    }
  }

  #add(
    delivery: Delivery<T>,
    given: Part<T>,
    blocker?: Blocker,
    siblings?: Set<WaitingPart<T>>,
  ): void {
    const part =
      this.#with.watches?.start(delivery, given, (left) => this.#noteLeft(waiting, left)) ?? given;
    if (part.entries.length === 0) return this.proceed(delivery);
    const waiting: WaitingPart<T> = new WaitingPart(delivery, part, this.#place);
    waiting.siblings = siblings;
    this.#all.add(waiting);
    for (const key of waiting.keys) {
      if (key === undefined) continue;
      const parts = this.#byKey.get(key) ?? new Set();
      parts.add(waiting);
      this.#byKey.set(key, parts);
    }
    if (part.backoff) this.#startBackoff(waiting);
    if (blocker === undefined) this.#place(waiting);
    else this.#block(waiting, blocker);
  }

  /**
   * Called when abandoned items were removed from `waiting`. If no item remains, `waiting` leaves
   * the queue.
   */
  #noteLeft(waiting: WaitingPart<T>, entries: readonly Entry<T>[]): void {
    waiting.noteLeft(entries);
    if (waiting.demand.items > 0) return this.#compactIfSparse(waiting);
    this.#remove(waiting);
    const { delivery } = waiting;
    // `proceed()` is put off to a microtask, for two reasons. It may end the batch, which runs the
    // user's listeners. And the code that abandoned these items may be about to abandon more.
    this.#with.defer(() => {
      if (!delivery.flight.isOver) this.proceed(delivery);
    });
  }

  /**
   * Rebuilds the group without its abandoned items, to free their memory, once at least half of its
   * items are abandoned. Rebuilding after every abandoned item would take quadratic time.
   */
  #compactIfSparse(waiting: WaitingPart<T>): void {
    if (waiting.demand.items > waiting.part.entries.length / 2) return;
    this.#with.defer(() => {
      if (this.#all.has(waiting)) this.#compact(waiting);
    });
  }

  /** Queues the group again, without the items that were removed as abandoned. */
  #compact(waiting: WaitingPart<T>): void {
    this.#add(waiting.delivery, this.#remove(waiting), undefined, waiting.siblings);
  }

  #startBackoff(waiting: WaitingPart<T>): void {
    waiting.part = withLastTry(waiting.part, this.#deadline);
    const delayMs = Math.max(0, Math.round((waiting.part.backoff?.until ?? 0) - now()));
    waiting.cancelBackoff?.();
    waiting.cancelBackoff = after(delayMs, () => {
      waiting.cancelBackoff = undefined;
      waiting.part = { ...waiting.part, backoff: undefined };
      if (waiting.state === 'backoff') this.#place(waiting);
      this.#with.advance();
    });
  }

  /**
   * Queues these items separately, with their own concurrency slot, so that they do not delay the
   * rest of their batch.
   */
  #fork(
    delivery: Delivery<T>,
    part: Part<T>,
    blocker: Blocker | undefined,
    siblings?: Set<WaitingPart<T>>,
  ): void {
    this.#add(delivery.fork(this.#with.slots.create(0)), part, blocker, siblings);
  }

  /**
   * Sets the state of `waiting` according to what its items need next: the end of a pause, the end
   * of their retry delay, a concurrency slot, or nothing (`ready`). Limiters, such as a rate limit,
   * are not considered here. They are asked just before the items are sent.
   */
  readonly #place = (waiting: WaitingPart<T>): void => {
    const { delivery, part } = waiting;
    const { pauses, policy } = this.#with;
    if (waiting.isAllPaused(pauses)) {
      this.#holdPaused(waiting);
    } else if (!waiting.cancelBackoff) {
      this.#move(waiting, delivery.hasSlot ? 'ready' : 'slot');
    } else if (part.backoff?.freesSlot && !policy.keepsSlot) {
      delivery.leaveSlot();
      this.#move(waiting, 'backoff');
    } else {
      this.#move(waiting, policy.reclaimsSlot && !delivery.hasSlot ? 'slot' : 'backoff');
    }
  };

  #holdPaused(waiting: WaitingPart<T>): void {
    const { delivery } = waiting;
    const { partition } = delivery.flight.batch;
    if (partition !== undefined) return this.#block(waiting, partition);

    const part = this.#remove(waiting);
    const paused = new Map<PartitionKey | undefined, Entry<T>[]>();
    const others: Entry<T>[] = [];
    for (const entry of part.entries) {
      if (this.#with.pauses.holds(entry.key)) addToGroup(paused, entry.key, entry);
      else others.push(entry);
    }
    const { siblings = new Set() } = waiting;
    for (const [key, entries] of paused) this.#fork(delivery, { ...part, entries }, key, siblings);
    if (others.length > 0) this.#add(delivery, { ...part, entries: others }, undefined, siblings);
    else this.proceed(delivery);
  }

  /** Merges groups of items that a pause had split, so that they are sent in one attempt. */
  #rejoin(siblings: Set<WaitingPart<T>>): void {
    const parts = [...siblings];
    const kept = parts.find(({ delivery }) => delivery.hasSlot) ?? parts[0]!;
    const entries = inSequence(parts.map((waiting) => this.#remove(waiting).entries));
    this.#add(kept.delivery, { ...kept.part, entries }, undefined, siblings);
    for (const { delivery } of parts) if (delivery !== kept.delivery) this.proceed(delivery);
  }

  /**
   * Gives free concurrency slots to batches that released their slot, for example during a pause.
   * These batches get slots before new batches do, even if their retry delay is still running.
   */
  #returnSlots(): void {
    for (let next = this.#forSlot.first; next?.delivery.canTakeSlot; next = this.#forSlot.first) {
      next.delivery.takeSlot();
      this.#place(next);
    }
  }

  #block(waiting: WaitingPart<T>, blocker: Blocker): void {
    const isForResource = isResource(blocker);
    if (!isForResource || !this.#with.policy.keepsSlot) waiting.delivery.leaveSlot();
    this.#move(waiting, isForResource ? 'resource' : 'key');
    this.#with.lists.add(waiting, blocker);
    if (!isForResource) waiting.delivery.flight.reportKeyed();
  }

  #move(waiting: WaitingPart<T>, state: WaitState | undefined): void {
    this.#heapFor(waiting.state)?.remove(waiting);
    if (waiting.state) this.#counts[waiting.state]--;
    waiting.state = state;
    if (state) this.#counts[state]++;
    const heap = this.#heapFor(state);
    heap?.push(waiting);
    if (heap) waiting.siblings?.add(waiting);
    else waiting.siblings?.delete(waiting);
  }

  #heapFor(state: WaitState | undefined): Heap<WaitingPart<T>> | undefined {
    if (state === 'ready') return this.#ready;
    return state === 'slot' ? this.#forSlot : undefined;
  }

  /** Takes `waiting` out of the queue. Returns its items, without those removed as abandoned. */
  #remove(waiting: WaitingPart<T>): Part<T> {
    waiting.cancelBackoff?.();
    this.#move(waiting, undefined);
    this.#all.delete(waiting);
    for (const key of waiting.keys) {
      const parts = this.#byKey.get(key);
      if (parts?.delete(waiting) && parts.size === 0) this.#byKey.delete(key);
    }
    this.#with.lists.remove(waiting);
    return this.#with.watches?.end(waiting.part) ?? waiting.part;
  }
}
