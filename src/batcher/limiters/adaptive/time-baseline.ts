// The numbered rules are listed in limiter.ts.

import type { Outcome } from './call.js';
import { Mean, type Estimate } from './mean.js';

// Every call duration in this file is a logarithm, so a difference between two times is a ratio.

/**
 * Calls may take 30% longer than the baseline (their duration with no queue) before they count as
 * slow. A short queue is useful, because the destination then always has its next call ready.
 */
export const ALLOWED_SLOWDOWN = Math.log(1.3);
/**
 * When call durations vary widely, a short queue sometimes runs empty and leaves the destination
 * idle. A longer queue is therefore allowed: the variance of the call times, multiplied by this
 * factor, is added to the allowed slowdown.
 */
const SLOWDOWN_PER_VARIANCE = 0.4;
/**
 * How many calls each batcher may keep waiting in the destination's queue, on average. Those
 * waiting calls make every call take `1 + 0.75 / limit` times as long, and the limiter always
 * tolerates that slowdown. For example, it tolerates 75% at a limit of 1, but only 25% at a limit
 * of 3.
 *
 * When several batchers share a destination, the batchers with higher limits therefore lower their
 * limits first. This makes the limits more equal.
 */
const ALLOWED_QUEUED_CALLS = 0.75;

/** Until calls show otherwise, their times are taken to vary by 25%. */
const FIRST_VARIANCE = 0.25 ** 2;
/** The initial variance weighs as much as this many calls, so that real calls soon outweigh it. */
const FIRST_VARIANCE_CALLS = 4;
/** No running mean in this file is taken over more than this many of the latest calls. */
const MAX_SPAN = 64;
/**
 * The mean of recent call times is taken over at least this many calls. If the concurrency limit
 * plus one is a smaller number, that number is the minimum instead.
 */
const MIN_RECENT_CALLS = 6;
/**
 * The more call times vary, the more calls are included in the mean of recent times. Enough are
 * included to bring that mean's standard error down to about this value.
 */
const RECENT_ERROR = 0.113;
/** The first baseline is the mean of this many calls. */
const WARM_UP_CALLS = 6;
/**
 * When new measurements are averaged into the baseline (the normal call time), the old baseline
 * counts as at most this many calls. Without this cap, the old calls would eventually so outnumber
 * the new calls that the baseline would barely change.
 */
const MAX_BASELINE_CALLS = 24;

/**
 * How large a difference in call times must be before the limiter acts on it. Each value is a
 * number of standard errors.
 */
const ERRORS = {
  /**
   * The standard errors needed to conclude that calls are slow, and to lower the limit. Little
   * evidence is needed, because a limit that is lowered by mistake soon rises again.
   */
  toCut: 1.6,
  /**
   * The standard errors needed to conclude that one of the first calls waited in a queue. Such a
   * call is left out of the initial baseline (the normal call time).
   */
  toLeaveOut: 2,
  /**
   * The standard errors needed to conclude that calls have become quicker, and to lower the
   * baseline. More evidence is needed, because a baseline that is too low makes normal calls look
   * slow and keeps the limit falling.
   */
  toLower: 2.4,
  /**
   * The standard errors needed to discard the baseline, and to replace it with the time measured in
   * a test at half load (a check).
   */
  toReplace: 3.5,
};

/** Rule 3: how long a call takes when the destination has no queue, and how long calls take now. */
export class TimeBaseline {
  readonly #recent = new Mean();
  /**
   * The variance of call times. It is computed from the difference between each call and the one
   * before it. Those two ran under nearly the same load, so a change in load hardly inflates the
   * result.
   */
  readonly #variance = new Mean(FIRST_VARIANCE, FIRST_VARIANCE_CALLS);
  #baseline = new Mean();
  #previous: number | undefined;
  /**
   * While calls are slow, the time at which the first of the slow calls ended. Otherwise
   * `Infinity`.
   */
  #slowSince = Infinity;

  /** The logarithm of the normal call time, or `Infinity` until a call has succeeded. */
  get value(): number {
    return this.#baseline.count > 0 ? this.#baseline.value : Infinity;
  }

  get recent(): Estimate {
    return this.#recent;
  }

  get variance(): number {
    return this.#variance.value;
  }

  /**
   * The logarithm of the mean call time with no queue. `value` is a mean of logarithms, which is
   * lower than this when times vary. Adding half the variance corrects for the difference.
   */
  get meanValue(): number {
    return this.value + this.variance / 2;
  }

  /**
   * Rules 3 and 7: the standard error of a mean of call times, or of the difference between two
   * such means.
   */
  errorOf(first: Estimate, second?: Estimate): number {
    return Math.sqrt(this.variance * (1 / first.count + (second ? 1 / second.count : 0)));
  }

  /**
   * Rule 3: records a call's time. Returns how far recent calls exceed the allowed time, as a
   * logarithm, or 0 if this call is not slow.
   */
  note(outcome: Outcome): number {
    const { logTime, call } = outcome;
    this.#record(logTime, call.limit);
    const slowest = this.value + this.#allowedSlowdown(call.limit);
    const excess = this.#recent.value - slowest;
    if (excess <= 0) this.#slowSince = Infinity;
    if (excess <= 0 || logTime <= slowest) return 0;
    this.#slowSince = Math.min(this.#slowSince, outcome.endedAt);
    return excess;
  }

  /**
   * Rule 3: true if this call started after the first slow call of the current slow period had
   * ended. A brief freeze slows only the calls already under way, so a later slow call shows that
   * the slowness is lasting.
   */
  isSlownessLasting({ call }: Outcome): boolean {
    return call.startedAt >= this.#slowSince;
  }

  /**
   * Rule 5: makes the given mean call time the new baseline, which is the time that counts as
   * normal.
   */
  replaceWith({ value, count }: Estimate): void {
    this.#baseline = new Mean(value, Math.min(MAX_BASELINE_CALLS, count));
  }

  /**
   * Rule 6: averages the call times measured in a test at half load (a check) into the baseline,
   * weighted by their number of calls. If the measured time differs from the baseline by far more
   * than chance explains, it replaces the baseline instead.
   */
  learn(checked: Estimate): void {
    const baseline = this.#baseline;
    const change = checked.value - baseline.value;
    const error = this.errorOf(checked, baseline);
    if (Math.abs(change) > ERRORS.toReplace * error) return this.replaceWith(checked);
    const count = baseline.count + checked.count;
    this.replaceWith({ value: baseline.value + (change * checked.count) / count, count });
  }

  /**
   * Rule 3: updates the variance and the recent mean with one call's duration. The first few calls
   * also set the baseline (the normal call duration).
   */
  #record(logTime: number, limit: number): void {
    if (this.#previous !== undefined) {
      this.#variance.add((logTime - this.#previous) ** 2 / 2, MAX_SPAN);
    }
    this.#previous = logTime;

    const callsInRound = Math.min(MIN_RECENT_CALLS, 1 + limit);
    const callsForPrecision = Math.min(MAX_SPAN, this.variance / RECENT_ERROR ** 2);
    this.#recent.add(logTime, Math.max(callsInRound, callsForPrecision));

    const isWarmingUp = this.#baseline.count < WARM_UP_CALLS;
    const isQueued = logTime >= this.value + ERRORS.toLeaveOut * Math.sqrt(this.variance);
    if (isWarmingUp && !isQueued) this.#baseline.add(logTime);
    this.#followQuickerCalls();
  }

  /**
   * Rule 3: lowers the baseline if recent calls are clearly quicker than it. The baseline stands
   * for the time of a call with no queue, so quicker calls show that it is too high.
   */
  #followQuickerCalls(): void {
    const recent = this.#recent;
    const doubt = ERRORS.toLower * this.errorOf(recent, this.#baseline);
    if (recent.value >= this.value - Math.max(ALLOWED_SLOWDOWN / 2, doubt)) return;
    // The recent mean moves up and down by chance, and this line is reached just when it is
    // unusually low. It therefore tends to understate the true call time. To correct for that, the
    // new baseline is set one standard error above it.
    this.replaceWith({ value: recent.value + this.errorOf(recent), count: recent.count });
  }

  /** Rule 3: how much slower than the baseline calls may be, as the logarithm of a ratio. */
  #allowedSlowdown(limit: number): number {
    const toKeepBusy = ALLOWED_SLOWDOWN + SLOWDOWN_PER_VARIANCE * this.variance;
    const forOwnCalls = Math.log(1 + ALLOWED_QUEUED_CALLS / limit);
    const forNoise = ERRORS.toCut * this.errorOf(this.#recent, this.#baseline);
    return Math.max(toKeepBusy, forOwnCalls, forNoise);
  }
}
