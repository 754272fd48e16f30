import type { BatcherOptions } from '../batcher/options/options.js';
import { callback, refuse, rule } from '../support/api/checks.js';
import { checkRetry, PATIENT_ATTEMPTS } from '../support/api/retry-options.js';

/** Only `send` is asked for, so that a client may be wrapped. */
export function clientRule(className: string) {
  return rule(className, (value) => typeof (value as { send?: unknown })?.send === 'function');
}

/**
 * The options that every AWS batcher fills in. `check` throws for an item that can never be sent,
 * and runs before the user's own `validate`.
 */
export function sharedOptions<T>(
  factory: string,
  options: Omit<BatcherOptions<T>, 'process'>,
  check: (item: T) => void,
) {
  const { process } = options as { process?: unknown };
  if (process !== undefined) refuse('process', `is not an option of ${factory}`, process);
  const {
    maxWaitMs = 100,
    concurrency = 8,
    attemptTimeoutMs = 10_000,
    retry = {},
    validate = () => {},
  } = options;
  // These two are wrapped, so the Batcher would not see a wrong value.
  checkRetry(retry, 'retry');
  callback(validate, 'validate');
  return {
    maxWaitMs,
    concurrency,
    attemptTimeoutMs,
    retry: {
      ...retry,
      attempts: retry.attempts ?? (options.journal ? Infinity : PATIENT_ATTEMPTS),
    },
    validate(item: T) {
      check(item);
      return validate(item);
    },
  };
}
