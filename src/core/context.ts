import type { BatchContext, BatchReason, PartitionKey } from './types.js';

/** One attempt's context. An `AbortController` costs more than a batch, so it is made on demand. */
export class Context implements BatchContext {
  #controller: AbortController | undefined;

  constructor(
    readonly id: number,
    readonly partition: PartitionKey | undefined,
    readonly reason: BatchReason,
    readonly attempt: number,
  ) {}

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  static abort(context: Context, reason: unknown): void {
    (context.#controller ??= new AbortController()).abort(reason);
  }
}
