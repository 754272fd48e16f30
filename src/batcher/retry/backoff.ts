import { MAX_DELAY_MS } from '../../support/api/checks.js';
import type { RetryOptions } from '../../support/api/retry-options.js';
import { now } from '../../support/runtime.js';
import { retryAfterOf } from '../consumers/replies/read-error.js';
import type { Part } from '../delivery/remedy.js';

const MAX_REQUESTED_DELAY_MS = 5 * 60_000;
/** Retries that are due back within this time of one another belong to one group. */
const SAME_MOMENT_MS = 100;
const MAX_SPREAD_MS = 30_000;
/** The fractions of its multiples cover 0 to 1 evenly, however many of them are taken. */
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

/** How long to wait after try number `tries`: exponential backoff with full jitter. */
export function backoffMs(
  { minDelayMs = 100, maxDelayMs = Math.max(10_000, minDelayMs) }: RetryOptions,
  tries: number,
): number {
  // After a thousand tries the power is Infinity, and 0 times that is NaN.
  const doubled = minDelayMs === 0 ? 0 : minDelayMs * 2 ** (tries - 1);
  return Math.floor(Math.random() * Math.min(doubled, maxDelayMs, MAX_DELAY_MS));
}

/** The longest wait that any of these errors asks for, or 0. Nothing may cut it short. */
export function requestedDelayMs(errors: readonly unknown[]): number {
  const longest = errors.reduce((ms: number, error) => Math.max(ms, retryAfterOf(error) ?? 0), 0);
  return Math.ceil(Math.min(longest, MAX_REQUESTED_DELAY_MS));
}

interface Group {
  dueAt: number;
  size: number;
}

/** Spreads out the retries that a server has told to come back at the same moment. */
export class RetrySpread {
  #waiting: Group[] = [];

  /** How much longer than `requestedMs` a retry waits: 0 for the first, and less than as long again. */
  join(requestedMs: number): number {
    const time = now();
    const dueAt = time + requestedMs;
    // Half of a short delay, so that a lone retry never meets its own last try.
    const nearMs = Math.min(SAME_MOMENT_MS, requestedMs / 2);
    this.#waiting = this.#waiting.filter((group) => group.dueAt > time);
    const group = this.#waiting.find((group) => Math.abs(group.dueAt - dueAt) <= nearMs);
    if (!group) {
      this.#waiting.push({ dueAt, size: 1 });
      return 0;
    }
    const fraction = (group.size * GOLDEN_RATIO) % 1;
    group.size++;
    group.dueAt = dueAt;
    return Math.floor(fraction * Math.min(requestedMs, MAX_SPREAD_MS));
  }
}

/**
 * If a part's backoff would outlast the deadline of `close()`, gives it one try before that, which
 * uses up no attempt. The time is random, so that a fleet which shuts down together spreads out.
 */
export function withLastTry<T>(part: Part<T>, deadline: number): Part<T> {
  const { backoff, hadLastTry, uncounted } = part;
  if (!backoff) return part;
  const isRequested = backoff.notBefore !== undefined;
  const earliest = Math.max(now(), backoff.notBefore ?? 0);
  const halfway = (earliest + deadline) / 2;
  // Retries that a server sent away are spread out, but must still have time to be answered.
  if (earliest >= deadline || backoff.until < (isRequested ? halfway : deadline)) return part;
  // A later close() may bring the deadline forward before the try has been made.
  if (hadLastTry && !backoff.isCutShort) return part;
  const until = earliest + Math.random() * (halfway - earliest);
  return {
    ...part,
    hadLastTry: true,
    uncounted: hadLastTry ? uncounted : uncounted + 1,
    backoff: { ...backoff, until, isCutShort: true },
  };
}
