import {
  callback,
  count,
  delay,
  MAX_DELAY_MS,
  refuse,
  shape,
  type Check,
  type Checks,
} from '../support/checks.js';
import type { RetryOptions } from './options.js';

const checkShape = shape({
  attempts: count,
  minDelayMs: delay,
  maxDelayMs: delay,
  when: callback,
} satisfies Checks<RetryOptions>);

export const checkRetry: Check = (value, name) => {
  checkShape(value, name);
  const { minDelayMs = 0, maxDelayMs = MAX_DELAY_MS } = value as RetryOptions;
  if (minDelayMs > maxDelayMs) {
    refuse(
      'retry.minDelayMs',
      `must be at most maxDelayMs (${maxDelayMs})`,
      minDelayMs,
      RangeError,
    );
  }
};

/** Whether an item that has had `tries` and failed with `error` should go again. */
export function shouldRetry({ attempts = 5, when }: RetryOptions, error: unknown, tries: number) {
  const retryable = (error as { retryable?: unknown } | null | undefined)?.retryable;
  return tries < attempts && retryable !== false && (!when || when(error));
}

/** How long it should wait first. */
export function backoffMs(
  { minDelayMs = 100, maxDelayMs = Math.max(10_000, minDelayMs) }: RetryOptions,
  tries: number,
): number {
  const ceiling = Math.min(minDelayMs && minDelayMs * 2 ** (tries - 1), maxDelayMs, MAX_DELAY_MS);
  return Math.floor(Math.random() * ceiling);
}
