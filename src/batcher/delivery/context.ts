import type { BatchContext, BatchReason, PartitionKey } from '../../support/types.js';
import { TERMS, type Terms } from '../options/tuning.js';

/** An `AbortController` costs more than a whole batch, so each is made when first asked for. */
const controllers = new WeakMap<object, AbortController>();

export function controllerOf(owner: object): AbortController {
  const controller = controllers.get(owner) ?? new AbortController();
  controllers.set(owner, controller);
  return controller;
}

export class Context implements BatchContext {
  readonly #terms: Terms;

  constructor(
    readonly id: number,
    readonly partition: PartitionKey | undefined,
    readonly reason: BatchReason,
    readonly attempt: number,
    terms: Terms,
  ) {
    this.#terms = terms;
  }

  get signal(): AbortSignal {
    return controllerOf(this).signal;
  }

  get [TERMS](): Terms | undefined {
    return #terms in this ? this.#terms : undefined;
  }
}
