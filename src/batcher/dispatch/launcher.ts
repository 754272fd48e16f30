import type { Accumulator, DueBatch } from '../../queue/accumulator.js';
import type { BatchLimits } from '../../queue/limits.js';
import type { Scope } from '../../support/runtime.js';
import type { Consumers } from '../consumers/consumers.js';
import type { Flights } from '../delivery/flights.js';
import type { Send, Sender } from '../delivery/sender.js';
import type { LateItems } from '../limiters/late-items.js';
import type { Limiters } from '../limiters/limiters.js';
import type { Tickets } from '../limiters/tickets.js';
import type { RetryQueue } from '../retry/retry-queue.js';
import type { Slots } from './waits/slots.js';

/** What every dispatcher works with. */
export interface DispatchParts<T> {
  readonly queue: Accumulator<T>;
  readonly retries: RetryQueue<T>;
  readonly slots: Slots;
  readonly limiters: Limiters<T>;
  readonly late: LateItems;
  readonly consumers: Consumers<T>;
  readonly flights: Flights<T>;
  readonly sender: Sender<T>;
  /** The async context in which consumers run. */
  readonly scope: Scope;
  /** Read at each use, since `configure()` changes them. */
  readonly limits: BatchLimits;
  readonly onLaunch: ((batch: DueBatch<T>) => void) | undefined;
}

/** Puts a new batch in flight, with a slot that its consumers share. */
export class Launcher<T> {
  readonly #with: DispatchParts<T>;

  constructor(parts: DispatchParts<T>) {
    this.#with = parts;
  }

  get isReady(): boolean {
    return this.#with.slots.hasFree && this.#with.consumers.areReady;
  }

  /** Withdraws the late items that the queue's next batch can do without. False if there are none. */
  passOverLate(): boolean {
    const { late, queue, limits } = this.#with;
    const next = late.mayHaveAny ? queue.peekNext() : undefined;
    const spare = next && late.spareOf(next.entries, next.maxSize, limits.maxBytes);
    for (const { deadline } of spare ?? []) deadline!.passOver();
    return !!spare?.length;
  }

  /** False if there is no batch. */
  launch(batch: DueBatch<T> | undefined, tickets?: Tickets<T>, sendWith?: Send<T>): boolean {
    if (!batch) return false;
    const { consumers, slots, flights, sender, scope, onLaunch } = this.#with;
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
