import type { BatchContext, BatchReason, PartitionKey } from '../../support/types.js';

/** An `AbortController` costs more than a whole batch, so each is made when first asked for. */
const controllers = new WeakMap<BatchContext, AbortController>();

export function controllerOf(context: BatchContext): AbortController {
  const controller = controllers.get(context) ?? new AbortController();
  controllers.set(context, controller);
  return controller;
}

export class Context implements BatchContext {
  constructor(
    readonly id: number,
    readonly partition: PartitionKey | undefined,
    readonly reason: BatchReason,
    readonly attempt: number,
  ) {}

  get signal(): AbortSignal {
    return controllerOf(this).signal;
  }
}
