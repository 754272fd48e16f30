import type { Events } from '../../support/api/events.js';
import type { RetryOptions } from '../../support/api/retry-options.js';
import { propertyOf } from '../../support/errors/thrown.js';
import { now } from '../../support/runtime.js';
import { withoutAbandoned, type Failed, type Failure } from '../outcome.js';
import type { RetryEvent } from '../types.js';
import { backoffMs, requestedDelayMs, RetrySpread } from './backoff.js';
import { decide, type FailedAttempt, type Plan, type Remedy } from '../delivery/remedy.js';

type Options = RetryOptions & { readonly attempts: number; readonly isAdaptive: boolean };

/**
 * Some failures do not count against `retry.attempts`, such as throttling by an AWS service that is
 * still working. For those failures, the retry delay stops doubling after this many tries. The
 * destination is up, so a longer delay is not needed.
 */
const MAX_UNCOUNTED_BACKOFF_TRIES = 5;

/**
 * Implements the `retry` option: decides which failed items are sent again, and after what delay.
 */
export function retrying(options: Options, events: Events): Remedy {
  const { attempts, when, isAdaptive } = options;
  const spread = new RetrySpread();

  function isWorthRetrying({ error, verdict }: Failure, tries: number): boolean {
    if (propertyOf(error, 'retryable') === false) return false;
    if (tries >= attempts && !verdict?.isUncounted) return false;
    return !when || decide(events, 'retry.when', () => when(error));
  }

  return <T>(attempt: FailedAttempt<T>): Plan<T> => {
    const { batchId, number, part, failures } = attempt;
    const { tries, uncounted } = part;
    const retryable: Failed<T>[] = [];
    const final: Failed<T>[] = [];
    // Items that failed together share one `Failure`, so `retry.when` is called once for them.
    let asked: Failure | undefined;
    let goesAgain = false;
    for (const failed of failures) {
      if (failed.failure !== asked) goesAgain = isWorthRetrying(failed.failure, tries - uncounted);
      asked = failed.failure;
      (goesAgain ? retryable : final).push(failed);
    }
    if (retryable.length === 0) {
      // Nothing is retried, but the `adaptive` option still needs to know whether the error was
      // temporary. After the last try, `isWorthRetrying` returns false even for a temporary error.
      // So call it again, as if no try had been made. This extra call may run the user's
      // `retry.when`, so it is made only with `adaptive`.
      const isSpent = isAdaptive && tries - uncounted >= attempts;
      const last = isSpent ? final[0]?.failure : undefined;
      return {
        again: [],
        final,
        transient: last && isWorthRetrying(last, 0) ? last : undefined,
      };
    }

    const transient = retryable[0]!.failure;
    // An item is abandoned if its caller has stopped waiting. Abandoned items stay in the retry
    // only if it must repeat an idempotency key that the destination may have seen. Removing them
    // would change the key, and the destination could then store the other items twice.
    const repeatsKey = attempt.mayHaveSentKey && retryable.length === part.entries.length;
    const retried = repeatsKey ? retryable : withoutAbandoned(retryable);
    if (!repeatsKey)
      for (const failed of retryable) if (failed.entry.isAbandoned) final.push(failed);
    if (retried.length === 0) return { again: [], final, transient };

    const entries = retried.map(({ entry }) => entry);
    // Items that failed together share one error object, so the `Set` removes the duplicates.
    const errors = [...new Set(retried.map(({ failure }) => failure.error))];
    const isUncounted = retried.some(({ failure }) => failure.verdict?.isUncounted);
    const backoffTries = isUncounted
      ? Math.min(tries, MAX_UNCOUNTED_BACKOFF_TRIES)
      : tries - uncounted;
    const requestedMs = requestedDelayMs(errors);
    const spreadMs = requestedMs > 0 ? spread.join(requestedMs) : 0;
    const delayMs = Math.max(requestedMs + spreadMs, backoffMs(options, backoffTries));
    const items = entries.map(({ item }) => item);
    const event: RetryEvent<T> = { id: batchId, items, error: errors[0], attempt: number, delayMs };
    events.emit('retry', event);

    const retry = {
      ...part,
      entries,
      isRetry: true,
      failedAmong: part.entries.length,
      tries: tries + 1,
      uncounted: isUncounted ? uncounted + 1 : uncounted,
      backoff: {
        until: now() + delayMs,
        notBefore: requestedMs > 0 ? now() + requestedMs : undefined,
        freesSlot: isAdaptive || retried.some(({ failure }) => failure.verdict?.freesSlot),
      },
    };
    return { again: [retry], final, transient };
  };
}
