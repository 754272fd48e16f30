import type { Contents } from '../../queue/contents.js';
import type { BatchReason, ConsumerContext, PartitionKey } from '../../support/api/types.js';
import { ATTEMPT_INFO, TICKETS, type AttemptInfo } from '../extension/internal.js';
import type { Delivery } from './delivery.js';
import type { Tickets } from '../limiters/tickets.js';

/** One call of a consumer. */
export interface Attempt<T> {
  /**
   * The object that tracks the sending of the call's batch to this consumer. If the call combines
   * items of several batches, this is the object for the oldest of those batches.
   */
  readonly delivery: Delivery<T>;
  readonly number: number;
  readonly contents: Contents<T>;
  readonly tickets: Tickets<T> | undefined;
}

/**
 * Maps each object that exposes an `AbortSignal`, such as an attempt's context, to its
 * `AbortController`. A controller is created only on first use, because creating one takes longer
 * than processing a whole batch.
 */
const controllers = new WeakMap<object, AbortController>();

export function controllerOf(owner: object): AbortController {
  const controller = controllers.get(owner) ?? new AbortController();
  controllers.set(owner, controller);
  return controller;
}

export class AttemptContext<T> implements ConsumerContext {
  readonly id: number;
  readonly partition: PartitionKey | undefined;
  readonly reason: BatchReason;
  readonly attempt: number;
  readonly #attempt: Attempt<T>;
  readonly #info: AttemptInfo;

  constructor(attempt: Attempt<T>, info: AttemptInfo) {
    const { id, batch } = attempt.delivery.flight;
    this.id = id;
    this.partition = batch.partition;
    this.reason = batch.reason;
    this.attempt = attempt.number;
    this.#attempt = attempt;
    this.#info = info;
  }

  get idempotencyKey(): string {
    return this.#attempt.delivery.idempotencyKeyOf(this.#attempt.contents);
  }

  get signal(): AbortSignal {
    return controllerOf(this).signal;
  }

  get [ATTEMPT_INFO](): AttemptInfo | undefined {
    return #info in this ? this.#info : undefined;
  }

  get [TICKETS](): unknown {
    return #attempt in this ? this.#attempt.tickets : undefined;
  }
}
