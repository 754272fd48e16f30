import type { Contents } from '../../queue/contents.js';
import type { PartitionKey } from '../../support/api/types.js';
import type { Ending, Ticket } from '../extension/gate.js';

export const SUCCEEDED: Ending = { isStored: true, failedItems: 0 };

/** The tickets of one attempt, taken together. This is the only way back to a limiter. */
export class Tickets<T> {
  maxItems = Infinity;
  maxBytes = Infinity;
  // Only a pacer sets these, and a batcher has one at most.
  claim: Ticket<T>['claim'];
  mayFollow: Ticket<T>['mayFollow'];
  send: Ticket<T>['send'];
  readonly #all: Ticket<T>[] = [];
  readonly #now: () => number;
  #startedAt = 0;
  #partition: PartitionKey | undefined;
  #unanswered = 0;
  #ending = SUCCEEDED;

  constructor(now: () => number) {
    this.#now = now;
  }

  add(ticket: Ticket<T>): void {
    this.#all.push(ticket);
    this.maxItems = Math.min(this.maxItems, ticket.maxItems ?? Infinity);
    this.maxBytes = Math.min(this.maxBytes, ticket.maxBytes ?? Infinity);
    this.claim ??= ticket.claim;
    this.mayFollow ??= ticket.mayFollow;
    this.send ??= ticket.send;
  }

  /** The attempt starts, and will call this many consumers. */
  start(contents: Contents<T>, partition: PartitionKey | undefined, consumers: number): void {
    this.#startedAt = this.#now();
    for (const ticket of this.#all) ticket.start?.(contents, this.#startedAt);
    if (!this.#all.some((ticket) => ticket.end !== undefined)) return;
    this.#partition = partition;
    this.#unanswered = consumers;
  }

  /** One of them has answered. The attempt ends with the last, and fails if any has. */
  noteAnswer(ending: Ending): void {
    if (this.#ending.failedItems === 0 || ending.transient) this.#ending = ending;
    if (--this.#unanswered !== 0) return;
    const durationMs = this.#now() - this.#startedAt;
    for (const ticket of this.#all) ticket.end?.(this.#ending, durationMs, this.#partition);
  }
}
