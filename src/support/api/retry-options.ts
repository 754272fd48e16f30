import {
  callback,
  count,
  delay,
  MAX_DELAY_MS,
  refuse,
  shape,
  type Check,
  type Checks,
} from './checks.js';

/**
 * When and how often failed items are sent again. The delays are exponential backoff with full
 * jitter: each is random, from 0 up to a ceiling that doubles with each retry.
 */
export interface RetryOptions {
  /**
   * The most tries of an item, including the first. Default: 5. With `adaptive` the default is 17,
   * and with a journal there is no limit by default.
   */
  readonly attempts?: number | undefined;
  /**
   * The longest delay before the first retry. This is not a minimum: the delay is random, from 0 up
   * to this ceiling, which doubles with each retry. Default: 100.
   */
  readonly minDelayMs?: number | undefined;
  /**
   * The longest delay before any retry: the random delay's ceiling stops doubling here. Default:
   * 10,000, or `minDelayMs` if that is more.
   */
  readonly maxDelayMs?: number | undefined;
  /**
   * Return `true` for an error that should be retried. An error with `retryable: false` is never
   * retried. Default: every other error is retried.
   */
  readonly when?: ((error: unknown) => boolean) | undefined;
}

/**
 * The default number of attempts for destinations that often throttle calls. With the default
 * delays, these attempts take about a minute.
 */
export const PATIENT_ATTEMPTS = 17;

const checkShape = shape(
  {
    attempts: count,
    minDelayMs: delay,
    maxDelayMs: delay,
    when: callback,
  } satisfies Checks<RetryOptions>,
  '{ attempts: # }',
);

export const checkRetry: Check = (value, name) => {
  checkShape(value, name);
  const { minDelayMs = 0, maxDelayMs = MAX_DELAY_MS } = value as RetryOptions;
  if (minDelayMs > maxDelayMs) {
    const rule = `must be at most maxDelayMs (${maxDelayMs})`;
    refuse('retry.minDelayMs', rule, minDelayMs, RangeError);
  }
};
