import { isAbandoned } from '../../queue/entry.js';
import { List, type Link } from '../../support/collections/list.js';
import { afterTimeout } from '../../support/async/timeout.js';
import type { BatchContext } from '../../support/api/types.js';
import { now } from '../../support/runtime.js';
import { abandonedError, timeoutError } from '../messages.js';
import type { AttemptInfo } from '../extension/internal.js';
import { Failure } from '../outcome.js';
import { discard, type Answer, type AnswerReader } from '../consumers/answer.js';
import type { AbandonedItems } from './abandoned-items.js';
import { AttemptContext, controllerOf, type Attempt } from './context.js';

type OnAnswer<T> = (attempt: Attempt<T>, answer: Answer) => void;

/** A call of a consumer that has not answered yet. */
interface Running {
  readonly context: BatchContext;
  readonly startedAt: number;
  /** The call's position in the list of running calls. Unset once the call has ended. */
  link: Link<Running> | undefined;
  cancelTimer: (() => void) | undefined;
  /** Stops watching whether the call's items are abandoned by their callers. */
  readonly unwatch: (() => void) | undefined;
}

/** Calls consumers, and puts a time limit on each call. */
export class Attempts<T> implements AttemptInfo {
  readonly #label: string;
  readonly #answers: AnswerReader;
  readonly #abandoned: AbandonedItems<T> | undefined;
  readonly attemptTimeoutMs: number;
  readonly #running = new List<Running>();

  constructor(
    label: string,
    timeoutMs: number,
    answers: AnswerReader,
    abandoned: AbandonedItems<T> | undefined,
  ) {
    this.#abandoned = abandoned;
    this.#answers = answers;
    this.#label = label;
    this.attemptTimeoutMs = timeoutMs;
  }

  /** How long the oldest running call has taken so far, or 0 if no call is running. */
  get longestMs(): number {
    const oldest = this.#running.first;
    return oldest ? now() - oldest.startedAt : 0;
  }

  get closed(): AbortSignal {
    return controllerOf(this).signal;
  }

  /**
   * Calls the attempt's consumer, and passes the answer to `onAnswer` once. If the consumer is
   * synchronous, `onAnswer` runs before this method returns. After `abort()`, `onAnswer` is not
   * called.
   */
  start(attempt: Attempt<T>, onAnswer: OnAnswer<T>): void {
    if (this.#abandoned && isUnwanted(attempt))
      return onAnswer(attempt, new Failure(abandonedError(this.#label)));
    const context = new AttemptContext(attempt, this);
    const unwatch = this.#abandoned && this.#watch(this.#abandoned, attempt, context);
    const answer = this.#answers.ask(attempt.delivery.consumer, attempt.contents, context);
    if (answer instanceof Promise) return this.#await(attempt, context, answer, onAnswer, unwatch);
    unwatch?.();
    onAnswer(attempt, answer);
  }

  abort(reason: Error): void {
    for (const call of this.#running.toArray()) this.#abort(call, reason);
  }

  /** Aborts the `closed` signal, which tells its listeners that no more attempts will start. */
  close(): void {
    controllerOf(this).abort();
  }

  /**
   * Aborts `context.signal` when all the attempt's items are abandoned. The call itself continues,
   * and counts against `concurrency` until the consumer answers or times out.
   */
  #watch(abandoned: AbandonedItems<T>, { contents }: Attempt<T>, context: BatchContext) {
    const abort = () => controllerOf(context).abort(abandonedError(this.#label));
    return abandoned.watchAttempt(contents, abort);
  }

  #await(
    attempt: Attempt<T>,
    context: BatchContext,
    answer: Promise<Answer>,
    onAnswer: OnAnswer<T>,
    unwatch: (() => void) | undefined,
  ): void {
    const call: Running = {
      context,
      startedAt: now(),
      link: undefined,
      cancelTimer: undefined,
      unwatch,
    };
    call.link = this.#running.push(call);
    attempt.delivery.flight.noteStart(call.startedAt);
    if (this.attemptTimeoutMs < Infinity && attempt.delivery.consumer.kind !== 'loop') {
      call.cancelTimer = afterTimeout(this.attemptTimeoutMs, () => {
        const error = timeoutError(this.#label, 'an attempt', this.attemptTimeoutMs);
        this.#abort(call, error);
        onAnswer(attempt, new Failure(error, { isTimeout: true }));
      });
    }
    void answer.then((given) => {
      if (!call.link) return discard(given);
      this.#end(call);
      onAnswer(attempt, given);
    });
  }

  #abort(call: Running, reason: Error): void {
    this.#end(call);
    controllerOf(call.context).abort(reason);
  }

  #end(call: Running): void {
    this.#running.remove(call.link);
    call.link = undefined;
    call.cancelTimer?.();
    call.unwatch?.();
  }
}

/**
 * Whether the attempt should be skipped because the callers of all its items have stopped waiting.
 * This can happen while an earlier consumer of the same batch is being called.
 *
 * Always returns false if the consumer is a `for await` loop, because the loop's pending `next()`
 * call has already been chosen to receive this batch.
 */
function isUnwanted<T>({ delivery, contents }: Attempt<T>): boolean {
  if (delivery.consumer.kind === 'loop') return false;
  return contents.isItemised && contents.entries().every(isAbandoned);
}
