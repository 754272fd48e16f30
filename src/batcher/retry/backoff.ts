import { MAX_DELAY_MS } from '../../support/api/checks.js';
import type { RetryOptions } from '../../support/api/retry-options.js';
import { retryAfterOf } from '../consumers/replies/read-error.js';
import { Crowds } from './crowds.js';

const MAX_REQUESTED_DELAY_MS = 5 * 60_000;

export interface Delay {
  readonly delayMs: number;
  /** The part of it that a server asked for, which nothing may cut short. */
  readonly requestedMs: number;
}

/** Says how long a batcher's retries wait. */
export class Backoff {
  readonly #options: RetryOptions;
  readonly #crowds = new Crowds();

  constructor(options: RetryOptions) {
    this.#options = options;
  }

  /** The delay after try number `tries`, which failed with `errors`. */
  next(tries: number, errors: readonly unknown[]): Delay {
    let requestedMs = 0;
    for (const error of errors) requestedMs = Math.max(requestedMs, requestedDelayMs(error));
    const spreadMs = requestedMs > 0 ? this.#crowds.join(requestedMs) : 0;
    const delayMs = Math.max(requestedMs + spreadMs, backoffMs(this.#options, tries));
    return { delayMs, requestedMs };
  }
}

/** How long to wait after try number `tries`: exponential backoff with full jitter. */
function backoffMs(
  { minDelayMs = 100, maxDelayMs = Math.max(10_000, minDelayMs) }: RetryOptions,
  tries: number,
): number {
  // After a thousand tries the power is Infinity, and 0 times that is NaN.
  const doubled = minDelayMs === 0 ? 0 : minDelayMs * 2 ** (tries - 1);
  return Math.floor(Math.random() * Math.min(doubled, maxDelayMs, MAX_DELAY_MS));
}

/** How long an error asks us to wait, or 0. */
function requestedDelayMs(error: unknown): number {
  return Math.ceil(Math.min(retryAfterOf(error) ?? 0, MAX_REQUESTED_DELAY_MS));
}
