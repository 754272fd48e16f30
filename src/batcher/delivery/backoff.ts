import { MAX_DELAY_MS } from '../../support/checks.js';
import type { RetryOptions } from '../../support/retry-options.js';
import { propertyOf } from '../../support/thrown.js';

const MAX_REQUESTED_DELAY_MS = 5 * 60_000;

/** How long to wait after try number `tries`: exponential backoff with full jitter. */
export function backoffMs(
  { minDelayMs = 100, maxDelayMs = Math.max(10_000, minDelayMs) }: RetryOptions,
  tries: number,
): number {
  // After a thousand tries the power is Infinity, and 0 times that is NaN.
  const doubled = minDelayMs === 0 ? 0 : minDelayMs * 2 ** (tries - 1);
  return Math.floor(Math.random() * Math.min(doubled, maxDelayMs, MAX_DELAY_MS));
}

/** How long an error asks us to wait, or 0. */
export function requestedDelayMs(error: unknown): number {
  const delayMs = propertyOf(error, 'retryAfterMs');
  if (typeof delayMs !== 'number' || !Number.isFinite(delayMs) || delayMs < 0) return 0;
  return Math.ceil(Math.min(delayMs, MAX_REQUESTED_DELAY_MS));
}
