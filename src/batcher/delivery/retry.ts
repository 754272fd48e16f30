import type { Events } from '../../support/events.js';
import type { RetryOptions } from '../../support/retry-options.js';
import { propertyOf } from '../../support/thrown.js';
import type { Regulator } from '../options/tuning.js';
import type { RetryEvent } from '../types.js';
import type { Failure } from './answer.js';
import { backoffMs, requestedDelayMs } from './backoff.js';
import type { FailedAttempt, Plan, Remedy, Setback } from './parcel.js';
import { decide } from './predicate.js';

type Options = RetryOptions & { readonly attempts: number };
type Judge = Pick<Regulator<unknown>, 'forgives' | 'paces'>;

/** Sends the items that are worth another try again, after a backoff. */
export class Retry implements Remedy {
  readonly #options: Options;
  readonly #events: Events;
  readonly #regulator: Judge | undefined;

  constructor(options: Options, events: Events, regulator: Judge | undefined) {
    this.#options = options;
    this.#events = events;
    this.#regulator = regulator;
  }

  plan<T>({ batchId, number, parcel, setbacks }: FailedAttempt<T>): Plan<T> {
    const { tries, forgiven } = parcel;
    const retried: Setback<T>[] = [];
    const final: Setback<T>[] = [];
    // An error of the whole attempt is put to `when` once.
    let asked: Failure | undefined;
    let goesAgain = false;
    for (const setback of setbacks) {
      if (setback.failure !== asked)
        goesAgain = this.#isWorthRetrying(setback.failure.error, tries - forgiven);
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
    const isForgiven = retried.some(({ failure }) => this.#regulator?.forgives(failure.error));
    const retry = {
      entries,
      tries: tries + 1,
      forgiven: isForgiven ? forgiven + 1 : forgiven,
      backoffMs: delayMs,
      isPaced: retried.some(({ failure }) => this.#regulator?.paces(failure.error)),
    };
    return { again: [retry], final };
  }

  #isWorthRetrying(error: unknown, tries: number): boolean {
    const { attempts, when } = this.#options;
    if (propertyOf(error, 'retryable') === false) return false;
    if (tries >= attempts && !this.#regulator?.forgives(error)) return false;
    return !when || decide(this.#events, 'retry.when', () => when(error));
  }
}
