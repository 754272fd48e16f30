import {
  callback,
  count,
  delay,
  finiteDelay,
  MAX_DELAY_MS,
  shape,
  type Check,
  type Checks,
} from './checks.js';
import type { RetryOptions } from './options.js';

const checkShape = shape({
  attempts: count,
  minDelayMs: finiteDelay,
  maxDelayMs: delay,
  when: callback,
} satisfies Checks<RetryOptions>);

export const checkRetry: Check = (value, name) => {
  checkShape(value, name);
  const { minDelayMs = 0, maxDelayMs = Infinity } = value as RetryOptions;
  if (minDelayMs > maxDelayMs) {
    throw new RangeError(
      `${name}.minDelayMs must be at most maxDelayMs (${maxDelayMs}); got ${minDelayMs}`,
    );
  }
};

/** Says whether to retry, and how long to wait first. */
export class RetryPolicy {
  readonly #attempts: number;
  readonly #minDelayMs: number;
  readonly #maxDelayMs: number;
  readonly #when: RetryOptions['when'];

  constructor({ attempts = 5, minDelayMs = 100, maxDelayMs, when }: RetryOptions) {
    this.#attempts = attempts;
    this.#minDelayMs = minDelayMs;
    this.#maxDelayMs = maxDelayMs ?? Math.max(10_000, minDelayMs);
    this.#when = when;
  }

  allows(error: unknown, tries: number): boolean {
    if (tries >= this.#attempts) return false;
    if ((error as { retryable?: unknown } | null | undefined)?.retryable === false) return false;
    return !this.#when || this.#when(error);
  }

  delayMs(tries: number): number {
    // The exponent stops short of Infinity, which times a minDelayMs of 0 would be NaN.
    const ceiling = this.#minDelayMs * 2 ** Math.min(tries - 1, 64);
    return Math.floor(Math.random() * Math.min(ceiling, this.#maxDelayMs, MAX_DELAY_MS));
  }
}
