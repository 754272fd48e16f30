import { MAX_DELAY_MS } from '../../support/api/checks.js';
import type { RetryOptions } from '../../support/api/retry-options.js';
import { now } from '../../support/runtime.js';
import { retryAfterOf } from '../consumers/replies/read-error.js';
import type { Part } from '../delivery/remedy.js';

/** Caps the delay that a server asks for, so that a wrong value cannot block items for hours. */
const MAX_REQUESTED_DELAY_MS = 5 * 60_000;
/** The longest gap between two retries that `RetrySpread` still treats as simultaneous. */
const SAME_MOMENT_MS = 100;
/** The longest extra delay that is added to a server's requested delay to spread retries out. */
const MAX_SPREAD_MS = 30_000;
/**
 * Spreads out retries that are due at the same moment. Each retry's position in its group (0, 1, 2
 * and so on) is multiplied by this number. The fractional part of the product (0, 0.62, 0.24 and so
 * on) scales the retry's extra delay. With the golden ratio, those fractions are spread evenly
 * between 0 and 1, however many retries there are.
 */
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

const DEFAULT_MIN_DELAY_MS = 100;
const DEFAULT_MAX_DELAY_MS = 10_000;

/** How long to wait after try number `tries`: exponential backoff with full jitter. */
export function backoffMs(options: RetryOptions, tries: number): number {
  const { minDelayMs = DEFAULT_MIN_DELAY_MS } = options;
  const { maxDelayMs = Math.max(DEFAULT_MAX_DELAY_MS, minDelayMs) } = options;
  // After about a thousand tries the power of 2 is Infinity, and 0 * Infinity is NaN.
  const doubled = minDelayMs === 0 ? 0 : minDelayMs * 2 ** (tries - 1);
  return Math.floor(Math.random() * Math.min(doubled, maxDelayMs, MAX_DELAY_MS));
}

/**
 * The longest delay that any of these errors asks for, as with `Retry-After`, or 0. A retry must
 * never start before the returned delay has passed.
 */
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

  /**
   * Registers a retry that a server asked to delay by `requestedMs`, and returns an extra delay to
   * add. Among retries that would start at about the same time, the first gets no extra delay. The
   * others get different extra delays, each shorter than `requestedMs`.
   */
  join(requestedMs: number): number {
    const time = now();
    const dueAt = time + requestedMs;
    // Retries are grouped if they are due within `nearMs` of each other. `nearMs` is at most half
    // of the delay, or else a batch could be grouped with its own previous retry.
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
 * Shortens a retry's delay if the delay would pass the deadline of `close()`. The items then get
 * one last try, which does not count against `retry.attempts`. The new time is random, so that
 * processes which shut down together do not all retry at once.
 */
export function withLastTry<T>(part: Part<T>, deadline: number): Part<T> {
  const { backoff, hadLastTry, uncounted } = part;
  if (!backoff) return part;
  const isRequested = backoff.notBefore !== undefined;
  const earliest = Math.max(now(), backoff.notBefore ?? 0);
  const halfway = (earliest + deadline) / 2;
  // Keep the delay unchanged in any of these cases:
  //
  // - The server allows no retry before the deadline.
  // - The server requested no delay, and the delay ends before the deadline.
  // - The server requested the delay, and the delay ends before `halfway`. This bound is earlier
  //   because the delay may have been lengthened to spread retries out, and the server needs time
  //   to answer.
  if (earliest >= deadline || backoff.until < (isRequested ? halfway : deadline)) return part;
  // The items get only one last try. If that try has not started yet, a second close() with an
  // earlier deadline may shorten the delay again.
  if (hadLastTry && !backoff.isCutShort) return part;
  const until = earliest + Math.random() * (halfway - earliest);
  return {
    ...part,
    hadLastTry: true,
    uncounted: hadLastTry ? uncounted : uncounted + 1,
    backoff: { ...backoff, until, isCutShort: true },
  };
}
