import type { BatchContext, BatchReason, PartitionKey } from '../../support/api/types.js';
import { ATTEMPT_INFO, TICKET, type AttemptInfo } from '../options/internal.js';

/** An `AbortController` costs more than a whole batch, so each is made when first asked for. */
const controllers = new WeakMap<object, AbortController>();

export function controllerOf(owner: object): AbortController {
  const controller = controllers.get(owner) ?? new AbortController();
  controllers.set(owner, controller);
  return controller;
}

export class AttemptContext implements BatchContext {
  readonly #info: AttemptInfo;
  readonly #ticket: unknown;

  constructor(
    readonly id: number,
    readonly partition: PartitionKey | undefined,
    readonly reason: BatchReason,
    readonly attempt: number,
    info: AttemptInfo,
    ticket: unknown,
  ) {
    this.#info = info;
    this.#ticket = ticket;
  }

  get signal(): AbortSignal {
    return controllerOf(this).signal;
  }

  get [ATTEMPT_INFO](): AttemptInfo | undefined {
    return #info in this ? this.#info : undefined;
  }

  get [TICKET](): unknown {
    return #ticket in this ? this.#ticket : undefined;
  }
}
