import type { Origin } from '../../queue/entry.js';
import { List } from '../../support/list.js';
import { afterTimeout } from '../../support/timeout.js';
import type { BatchContext } from '../../support/types.js';
import { timeoutError } from '../messages.js';
import type { Terms } from '../options/tuning.js';
import { ask, discard, Failure, type Answer } from './answer.js';
import type { Consumer } from './consumer.js';
import { Context, controllerOf } from './context.js';

/** Calls consumers, and puts a time limit on each call. */
export class Attempts implements Terms {
  readonly #label: string;
  readonly attemptTimeoutMs: number;
  /** A way to abort each call that is under way. */
  readonly #running = new List<(reason: Error) => void>();

  constructor(label: string, timeoutMs: number) {
    this.#label = label;
    this.attemptTimeoutMs = timeoutMs;
  }

  get closed(): AbortSignal {
    return controllerOf(this).signal;
  }

  /** Calls `onAnswer` once, unless aborted: at once, if the consumer is synchronous. */
  run(
    consumer: Consumer,
    items: unknown[],
    { id, batch }: { readonly id: number; readonly batch: Origin },
    number: number,
    onAnswer: (answer: Answer) => void,
  ): void {
    const context = new Context(id, batch.partition, batch.reason, number, this);
    const answer = ask(() => consumer.fn.call(consumer.context, items, context));
    if (!(answer instanceof Promise)) onAnswer(answer);
    else
      this.#await(
        answer,
        consumer.kind === 'loop' ? Infinity : this.attemptTimeoutMs,
        context,
        onAnswer,
      );
  }

  abort(reason: Error): void {
    for (const abort of this.#running.toArray()) abort(reason);
  }

  /** No attempt will follow. */
  close(): void {
    controllerOf(this).abort();
  }

  #await(
    answer: Promise<Answer>,
    timeoutMs: number,
    context: BatchContext,
    onAnswer: (answer: Answer) => void,
  ): void {
    let isOver = false;
    const end = () => {
      isOver = true;
      cancelTimer();
      this.#running.remove(link);
    };
    const abort = (reason: Error) => {
      end();
      controllerOf(context).abort(reason);
    };
    const link = this.#running.push(abort);
    const cancelTimer = afterTimeout(timeoutMs, () => {
      const error = timeoutError(this.#label, 'an attempt', timeoutMs);
      abort(error);
      onAnswer(new Failure(error));
    });
    void answer.then((given) => {
      if (isOver) return discard(given);
      end();
      onAnswer(given);
    });
  }
}
