// The numbered rules are listed in limiter.ts.

import type { Outcome } from './call.js';
import { Mean } from './mean.js';

/** Why the limit was cut. */
export type Cause = 'failure' | 'throttling' | 'timeout' | 'slowness';

/** Names the cause of failures, given whether the destination asked for fewer calls. */
export function failureCause({ isThrottled }: { readonly isThrottled: boolean }): Cause {
  return isThrottled ? 'throttling' : 'failure';
}

/**
 * The initial limit. Two concurrent calls are enough to show whether calls slow each other down,
 * and too few to overload a destination.
 */
const FIRST_LIMIT = 2;
/** The call duration that is assumed until the first call has succeeded. */
const FIRST_CALL_MS = 100;
/**
 * The shortest mean call duration that is used. Waits between calls are computed as multiples of
 * that duration, so a duration of 0 would remove every wait.
 */
const MIN_CALL_MS = 0.1;
/**
 * The most calls that the mean call duration covers. The mean normally covers about the latest
 * `1 + limit` calls.
 */
const MAX_CALLS_IN_MEAN = 16;

/**
 * The limit rises and falls in units called steps. A step is this share of the current limit, but
 * never more than 1. A small limit therefore changes by small amounts.
 */
const STEP_SHARE = 1 / 5;

const stepOf = (limit: number): number => Math.min(1, limit * STEP_SHARE);

/**
 * A failed call never lowers the limit below this share of what the limit was when that call
 * started. Many concurrent calls often fail together, and without this bound their reductions would
 * add up to far too much.
 */
const MIN_SHARE_AFTER_ROUND = 0.65;
/**
 * If calls take r times as long as allowed, dividing the limit by r would remove the excess time.
 * Call times are noisy, so that full correction would often go too far. The limit is instead
 * divided by r raised to this power.
 */
const SLOWNESS_RESPONSE = 0.6;

/**
 * The lowest gain. The gain is how much one answered call raises the limit, as a fraction of how
 * much one failed call lowers it. At 0.02, fifty answers make up for one failure, so a destination
 * at full capacity refuses about one call in 50.
 */
const MIN_GAIN = 0.02;
/**
 * The highest gain. The gain sets how much each answered call raises the limit. This value is used
 * in a search, when the limit rises quickly to find the destination's capacity. Each answer then
 * adds up to 0.7 to the limit. For example, 10 concurrent calls raise a limit of 10 to 17.
 */
const SEARCH_GAIN = 0.7;
/**
 * A failed call divides the gain (the speed at which the limit rises) by this number. The gain does
 * not drop straight to its minimum, because a single failure may be chance.
 */
const GAIN_DIVISOR = 5;
/**
 * After the limit is lowered, it rises slowly at first and then ever faster. Its speed of rising
 * (the gain) doubles at a regular interval. The interval is this value plus the duration of one
 * call.
 */
const DOUBLING_MS = 800;
/**
 * Used in place of `DOUBLING_MS` when the destination seems to enforce a quota. The value is
 * larger, so the limit rises slowly for longer. That is needed because a quota often allows a
 * burst. If the limit is too high, the destination starts to refuse calls only some time later.
 */
const QUOTA_DOUBLING_MS = 3600;
/**
 * Caps the time between calls, as used in `#growGain`. The gain (the speed at which the limit
 * rises) doubles once in each period. With a limit below 1, that period is `QUOTA_DOUBLING_MS` plus
 * the time between calls. Without the cap, the limit would barely recover when calls are very far
 * apart. If one call takes longer than the cap, its duration is used instead.
 */
const MAX_DOUBLING_GAP_MS = 1000;

/**
 * Once the limit has not been lowered for this long, it starts to rise at full speed (a search).
 * The manual promises a recovery within 15 s plus the duration of 20 calls, so this value must be
 * short enough for that.
 */
const SEARCH_AFTER_MS = 14_000;
/**
 * After a reduction, the limiter waits before it raises the limit at full speed. The wait is
 * `SEARCH_AFTER_MS + SEARCH_AFTER_CALLS * callMs`, where `callMs` is the mean call duration. Slow
 * calls need the extra time to show whether the reduction was enough.
 */
const SEARCH_AFTER_CALLS = 4;
/** After a failure lowers the limit, calls are spaced evenly for this long, to avoid bursts. */
const SPREAD_FOR_MS = 10_000;

/** The longest wait between calls to a failing destination, so that a recovery is noticed soon. */
export const MAX_GAP_MS = 2000;
/**
 * The longest wait between throttled calls. It is longer than `MAX_GAP_MS`, because a quota may
 * refill slowly.
 */
export const MAX_THROTTLED_GAP_MS = 10_000;
/**
 * The lowest limit after slow calls or timeouts. Replicas that share a small destination may each
 * need a limit this low.
 *
 * After ordinary failures, the limit may fall to this value too. If calls at this limit would start
 * less than `MAX_GAP_MS` apart, the limit may fall further, until they start that far apart.
 */
const MIN_LIMIT_FOR_SLOW_CALLS = 0.2;

/**
 * How many calls may be under way at once. A limit below 1 means one call at a time, with idle gaps
 * between calls. At 0.25, for example, a call is under way for a quarter of the time.
 */
export class Limit {
  readonly #ceiling: { readonly limit: number };
  readonly #callMs = new Mean();
  #limit = FIRST_LIMIT;
  #gain = SEARCH_GAIN;
  #gainChangedAt = 0;
  #lastCutAt = -Infinity;
  #lastCause: Cause | undefined;
  /** The value that the limit had just before the most recent `cut()`. */
  #limitBeforeCut = FIRST_LIMIT;
  /**
   * Set during a trial, in which a limit below 1 is raised to 1 to see whether the destination has
   * recovered. `limit` is the limit to go back to if calls fail or are slow. `successes` counts the
   * calls that have succeeded since the trial began.
   */
  #fallback: { limit: number; successes: number } | undefined;

  constructor(ceiling: { readonly limit: number }) {
    this.#ceiling = ceiling;
  }

  get value(): number {
    return Math.min(this.#ceiling.limit, this.#limit);
  }

  get isAtCeiling(): boolean {
    return this.#limit >= this.#ceiling.limit;
  }

  /**
   * True if the limit is below 1 (one call at a time, with idle gaps). Also true while such a limit
   * has been provisionally raised to 1, to see whether the destination has recovered.
   */
  get isBelowOneCall(): boolean {
    return this.#limit < 1 || this.#fallback !== undefined;
  }

  /** The mean time of recent calls. */
  get callMs(): number {
    return this.#callMs.count > 0 ? Math.max(MIN_CALL_MS, this.#callMs.value) : FIRST_CALL_MS;
  }

  /** The mean time from the start of one call to the start of the next, at the limit. */
  get gapMs(): number {
    return this.callMs / this.value;
  }

  /**
   * A limit below 1 adds idle time between calls. This is the longest time allowed from the start
   * of one such call to the start of the next.
   */
  get maxGapMs(): number {
    return this.callMs / this.leastFor(this.#lastCause ?? 'failure');
  }

  /** Why the limit was last lowered. `undefined` if no reduction is in force. */
  get lastCause(): Cause | undefined {
    return this.#lastCause;
  }

  /** True if throttling caused the last cut. */
  get isThrottled(): boolean {
    return this.#lastCause === 'throttling';
  }

  /**
   * Rule 9: the time at which the limiter will next test whether the destination has recovered, by
   * raising the limit to 1. This applies only to a limit below 1, which means one call at a time
   * with idle gaps. Otherwise the result is `Infinity`.
   */
  get oneCallAt(): number {
    return this.#limit < 1 ? this.#searchAt : Infinity;
  }

  /** Rule 9: true while the limit rises at full speed. */
  isSearching(time: number): boolean {
    return this.#gain === SEARCH_GAIN || time >= this.#searchAt;
  }

  /**
   * Rule 8: true if calls should be spaced evenly. A destination may refuse a burst of calls that
   * it would accept one by one.
   */
  needsSpreading(time: number): boolean {
    return this.#lastCause !== 'slowness' && time < this.#lastCutAt + SPREAD_FOR_MS;
  }

  /** Rule 8: returns the lowest value to which this kind of trouble may reduce the limit. */
  leastFor(cause: Cause): number {
    if (cause === 'throttling') return Math.min(1, this.callMs / MAX_THROTTLED_GAP_MS);
    if (cause !== 'failure') return MIN_LIMIT_FOR_SLOW_CALLS;
    return Math.min(MIN_LIMIT_FOR_SLOW_CALLS, this.callMs / MAX_GAP_MS);
  }

  /**
   * Rules 8 and 9: updates the mean call duration. If the limit was raised from below 1 as a trial,
   * the success also counts as evidence that the destination has recovered.
   */
  noteSuccess({ durationMs }: Outcome): void {
    this.#callMs.add(durationMs, Math.min(MAX_CALLS_IN_MEAN, 1 + this.#limit));
    const fallback = this.#fallback;
    if (!fallback) return;
    // `fallback.limit` is the limit to go back to if the trial at a limit of 1 fails. Each success
    // shows that the destination has spare capacity, and doubles `fallback.limit`. The first
    // success is an exception, because even a nearly exhausted quota may accept one extra call. The
    // trial has succeeded once `fallback.limit` reaches 1.
    fallback.successes++;
    if (fallback.successes > 1) fallback.limit *= 2;
    if (fallback.limit >= 1) this.#fallback = undefined;
  }

  /**
   * Rule 1: raises the limit after an answered call. The increase is `step * gain`. `step` is 1, or
   * less if the limit is small. `gain` is a fraction that becomes small when the limit is lowered,
   * and then grows over time.
   */
  raise({ failedShare, endedAt }: Outcome): void {
    // `#fallback` is set while a limit below 1 has been raised to 1 as a trial. Keep the limit at 1
    // until the trial succeeds. At a higher limit, the destination might refuse a call even though
    // it can handle a limit of 1. That refusal would end the trial, and put the limit back below 1.
    if (this.#fallback) return;
    this.#growGain(endedAt);
    const step = this.#gain === SEARCH_GAIN ? Math.min(1, this.#limit) : stepOf(this.#limit);
    this.#limit = Math.min(
      this.#ceiling.limit,
      this.#limit + (1 - failedShare) * this.#gain * step,
    );
  }

  /** Rule 2: returns the lower limit to use after a failed call. */
  afterFailure({ failedShare, call }: Outcome): number {
    const lowered = this.value - failedShare * stepOf(this.value);
    return Math.max(MIN_SHARE_AFTER_ROUND * call.limit, lowered);
  }

  /**
   * Rule 3: returns the lower limit to use after a slow call. If recent calls took r times as long
   * as allowed, `excess` is log(r). Time in a queue is proportional to the load, so the limit is
   * divided by `r ** SLOWNESS_RESPONSE`.
   */
  afterSlowCall({ call }: Outcome, excess: number): number {
    return call.limit * Math.exp(-SLOWNESS_RESPONSE * excess);
  }

  /**
   * Rules 2 and 3: lowers the limit because one call failed or was slow.
   *
   * `#fallback` is set during a trial, in which a limit below 1 is raised to 1. This method ends
   * the trial. The limit then falls to `#fallback.limit`, and the `limit` argument is ignored.
   */
  cut(limit: number, cause: Cause, outcome: Outcome, areFailuresRare: boolean): void {
    const gain = this.#gainAfterCut(cause, outcome, areFailuresRare);
    this.#limitBeforeCut = this.value;
    this.lowerTo(this.#fallback?.limit ?? limit, cause, outcome.endedAt);
    this.#gain = gain;
  }

  /**
   * Rules 2, 3, 7 and 10: caps the current limit at the `limit` argument. The limit then grows
   * slowly.
   */
  lowerTo(limit: number, cause: Cause, time: number): void {
    this.keepWithin(limit, cause);
    this.#gain = MIN_GAIN;
    this.#gainChangedAt = time;
    this.#lastCutAt = time;
    this.#lastCause = cause;
    this.#fallback = undefined;
  }

  /**
   * Rules 5 and 7: lowers the current limit to at most `limit`. `lowerTo` does the same, but it
   * also makes the limit rise slowly afterwards, and postpones the next rise at full speed. Use
   * this method instead if the failures may already have ended.
   */
  keepWithin(limit: number, cause: Cause): void {
    this.#limit = Math.min(this.value, Math.max(limit, this.leastFor(cause)));
  }

  /** Rule 5: raises the limit to at least `limit`, and leaves its speed of rising as it is. */
  raiseTo(limit: number): void {
    this.#limit = Math.max(this.#limit, limit);
  }

  /**
   * Rule 9: raises the limit to at least `from`, and lets it rise at full speed from now on.
   */
  search(from = 0): void {
    this.raiseTo(from);
    this.#gain = SEARCH_GAIN;
    this.#lastCutAt = -Infinity;
    this.#lastCause = undefined;
  }

  /**
   * Rule 9: raises a limit below 1 to 1 as a trial, and saves the old limit in case the trial
   * fails.
   */
  tryOneCall(): void {
    this.#fallback = { limit: this.#limit, successes: 0 };
    this.#limit = 1;
  }

  get #searchAt(): number {
    return this.#lastCutAt + SEARCH_AFTER_MS + SEARCH_AFTER_CALLS * this.callMs;
  }

  /**
   * Rules 1 and 2: returns the new gain after a call has lowered the limit. The gain is the speed
   * at which the limit rises. Stronger evidence of overload gives a lower gain.
   */
  #gainAfterCut(cause: Cause, { failedShare, endedAt }: Outcome, areFailuresRare: boolean): number {
    if (this.#fallback || cause === 'throttling' || cause === 'slowness') return MIN_GAIN;
    const gain = this.isSearching(endedAt) ? SEARCH_GAIN : this.#gain;
    // An overloaded destination starts to refuse calls at about the same limit each time. So a rare
    // failure is probably chance if the limit is now more than 1 above its value just before the
    // previous cut. The gain is not reduced in that case.
    const hasRisen = this.value > this.#limitBeforeCut + 1;
    if (cause === 'failure' && areFailuresRare && hasRisen) return gain;
    return Math.max(MIN_GAIN, gain / GAIN_DIVISOR ** failedShare);
  }

  /**
   * Rule 1: increases the gain, which sets how much each answered call raises the limit. The longer
   * the limit has gone without being lowered, the more likely it is that the destination has spare
   * capacity.
   */
  #growGain(time: number): void {
    const oneCallMs = Math.max(this.callMs, Math.min(MAX_DOUBLING_GAP_MS, this.gapMs));
    // A limit below 1 means that even one call at a time is too much. The cause is then probably a
    // quota, even if the destination's errors do not report throttling.
    const mayBeQuota = this.isThrottled || this.#limit < 1;
    const doublingMs = (mayBeQuota ? QUOTA_DOUBLING_MS : DOUBLING_MS) + oneCallMs;
    const grown = this.#gain * 2 ** ((time - this.#gainChangedAt) / doublingMs);
    this.#gain = this.isSearching(time) ? SEARCH_GAIN : Math.min(SEARCH_GAIN, grown);
    this.#gainChangedAt = time;
  }
}
