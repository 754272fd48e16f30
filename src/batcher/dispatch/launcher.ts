import type { Accumulator, DueBatch } from '../../queue/accumulator.js';
import { hasCallerGone, type Entry } from '../../queue/entry.js';
import type { BatchLimits } from '../../queue/limits.js';
import type { Scope } from '../../support/runtime.js';
import type { Consumers } from '../consumers/consumers.js';
import type { AbandonedItems } from '../delivery/abandoned-items.js';
import type { Flights } from '../delivery/flights.js';
import type { Send, Sender } from '../delivery/sender.js';
import type { LateItems } from '../limiters/late-items.js';
import type { Limiters } from '../limiters/limiters.js';
import type { Tickets } from '../limiters/tickets.js';
import type { RetryQueue } from '../retry/retry-queue.js';
import type { Slots } from './waits/slots.js';

/**
 * Limits how often `passOverLate()` searches the queue for items whose `submit()` will probably
 * time out. A search may read the whole queue and withdraw nothing, so searching before every batch
 * would take quadratic time. The number of items that a search reads and keeps is divided by this
 * value. That many items must be sent before the next search. For example, after a search that
 * reads and keeps 320 items, 10 items must be sent.
 */
const READS_PER_ITEM_SENT = 32;

/** What every dispatcher works with. */
export interface DispatchParts<T> {
  readonly queue: Accumulator<T>;
  readonly retries: RetryQueue<T>;
  readonly slots: Slots;
  readonly limiters: Limiters<T>;
  readonly late: LateItems;
  /** Tracks items whose callers have stopped waiting. Unset unless `dropAbandoned` is on. */
  readonly abandoned: AbandonedItems<T> | undefined;
  readonly consumers: Consumers<T>;
  readonly flights: Flights<T>;
  readonly sender: Sender<T>;
  /** The async context in which consumers run. */
  readonly scope: Scope;
  /** The batch size limits. Read them at each use, because `configure()` changes them. */
  readonly limits: BatchLimits;
  readonly onLaunch: ((batch: DueBatch<T>) => void) | undefined;
}

/**
 * Starts the sending of new batches. Each batch takes one concurrency slot, which all its consumers
 * share.
 */
export class Launcher<T> {
  readonly #with: DispatchParts<T>;
  /**
   * `passOverLate()` searches the queue for items that will time out before a call could answer.
   * This is how many more items must be sent before the next search, so that a long search does not
   * run before every batch.
   */
  #itemsBeforeSearch = 0;

  constructor(parts: DispatchParts<T>) {
    this.#with = parts;
  }

  get isReady(): boolean {
    return this.#with.slots.hasFree && this.#with.consumers.areReady;
  }

  /**
   * With `dropAbandoned`, withdraws from the queue's next batch each item whose `submit()` has
   * timed out or been aborted. Returns true if any item was withdrawn.
   */
  withdrawGone(tickets?: Tickets<T>): boolean {
    const { abandoned, queue, limits } = this.#with;
    const next = abandoned && queue.peekNext();
    if (!next) return false;
    let itemsLeft = Math.min(next.maxSize, tickets?.maxItems ?? Infinity);
    let bytesLeft = Math.min(limits.maxBytes, tickets?.maxBytes ?? Infinity);
    const gone: Entry<T>[] = [];
    for (const entry of next.entries) {
      if (hasCallerGone(entry)) {
        gone.push(entry);
        continue;
      }
      itemsLeft--;
      bytesLeft -= entry.bytes;
      if (itemsLeft <= 0 || bytesLeft < 0) break;
    }
    return abandoned.addGone(gone);
  }

  /**
   * Withdraws late items from the front of the queue, so that newer items are sent in their place.
   * An item is late if its `submit()` will probably time out before a call could answer. Returns
   * true if any item was withdrawn.
   */
  passOverLate(): boolean {
    const { late, queue, limits } = this.#with;
    if (!late.mayHaveAny || this.#itemsBeforeSearch > 0) return false;
    const next = queue.peekNext();
    if (!next) return false;
    const { spare, readCount } = late.findSpare(next.entries, next.maxSize, limits.maxBytes);
    this.#itemsBeforeSearch = Math.floor((readCount - spare.length) / READS_PER_ITEM_SENT);
    for (const { deadline } of spare) deadline!.passOver();
    return spare.length > 0;
  }

  /** Starts sending `batch` to the consumers. Returns false if `batch` is undefined. */
  launch(batch: DueBatch<T> | undefined, tickets?: Tickets<T>, sendWith?: Send<T>): boolean {
    if (!batch) return false;
    const { consumers, slots, flights, sender, scope, onLaunch } = this.#with;
    if (this.#itemsBeforeSearch > 0) this.#itemsBeforeSearch -= batch.contents.length;
    const takers = consumers.take();
    onLaunch?.(batch);
    const slot = slots.create(takers.length);
    const flight = flights.open(batch, takers.length);
    const send = sendWith ?? sender.sendBatch;
    scope.runInAsyncScope(send, undefined, batch, flight, takers, slot, tickets);
    flights.keep(flight);
    return true;
  }
}
