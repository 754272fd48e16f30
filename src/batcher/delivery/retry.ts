import type { Events } from '../../support/events.js';
import type { RetryOptions } from '../../support/retry-options.js';
import { propertyOf } from '../../support/thrown.js';
import type { RetryEvent } from '../types.js';
import type { Failure } from './answer.js';
import { backoffMs, requestedDelayMs } from './backoff.js';
import type { FailedAttempt, Plan, Remedy, Setback } from './parcel.js';
import { decide } from './predicate.js';

/** Sends the items that are worth another try again, after a backoff. */
export class Retry implements Remedy {
  readonly #options: RetryOptions;
  readonly #events: Events;

  constructor(options: RetryOptions, events: Events) {
    this.#options = options;
    this.#events = events;
  }

  plan<T>({ batchId, number, parcel, setbacks }: FailedAttempt<T>): Plan<T> {
    const { tries } = parcel;
    const retried: Setback<T>[] = [];
    const final: Setback<T>[] = [];
    // An error of the whole attempt is put to `when` once.
    let asked: Failure | undefined;
    let goesAgain = false;
    for (const setback of setbacks) {
      if (setback.failure !== asked)
        goesAgain = this.#isWorthRetrying(setback.failure.error, tries);
      asked = setback.failure;
      (goesAgain ? retried : final).push(setback);
    }
    const [first] = retried;
    if (!first) return { again: [], final };

    const entries = retried.map(({ entry }) => entry);
    const delayMs = retried.reduce(
      (longest, { failure }) => Math.max(longest, requestedDelayMs(failure.error)),
      backoffMs(this.#options, tries),
    );
    const event: RetryEvent<T> = {
      id: batchId,
      items: entries.map(({ item }) => item),
      error: first.failure.error,
      attempt: number,
      delayMs,
    };
    this.#events.emit('retry', event);
    return { again: [{ entries, tries: tries + 1, backoffMs: delayMs }], final };
  }

  #isWorthRetrying(error: unknown, tries: number): boolean {
    const { attempts = 5, when } = this.#options;
    if (tries >= attempts || propertyOf(error, 'retryable') === false) return false;
    return !when || decide(this.#events, 'retry.when', () => when(error));
  }
}
