// The numbered rules are listed in limiter.ts.

import type { Outcome } from './call.js';
import type { Estimate } from './mean.js';

// A failure rate in this file is the share of calls that fail, from 0 to 1, not counting retries.
// The baseline is the failure rate that is accepted as normal, because load does not cause it.

/**
 * The highest failure rate that the limiter will accept as normal. If more calls than this fail, it
 * lowers the load instead.
 */
export const MAX_NORMAL_SHARE = 0.75;
/**
 * A failure rate above this value counts as high. The limiter is slower to accept a high rate as
 * normal, because a mistake would leave the destination badly overloaded.
 */
export const HIGH_SHARE = 0.35;
/** Failures count as rare if less than this share of recent calls failed. */
export const RARE_SHARE = 0.1;
/**
 * A normal failure rate of at most this value is treated as zero, so every failure may lower the
 * limit. That does no harm, because successful calls raise the limit by more than so few failures
 * lower it. This holds even when the limit rises at its slowest.
 */
const MIN_NORMAL_SHARE = 0.01;
/**
 * The recent failure rate is a mean over about this many calls, so that one failure moves it
 * little.
 */
const RECENT_CALLS = 30;
/**
 * The recent failure rate is a mean over at least this many times the number of concurrent calls.
 * For example, with 20 concurrent calls it covers 100 calls. One brief fault can fail all the
 * running calls, and would otherwise dominate the rate.
 */
const RECENT_ROUNDS = 5;
/**
 * When calls are infrequent, the recent failure rate is a mean over about this much time, and not
 * over `RECENT_CALLS` calls. Otherwise it would reflect calls from long ago.
 */
const RECENT_MS = 8000;
/**
 * One call has at most this weight in the recent failure rate, so that it cannot decide the rate
 * alone.
 */
const MAX_CALL_WEIGHT = 1 / 4;
/**
 * A period of failures counts as over after this many successful calls in a row. If calls were
 * still failing often, such a run of successes would be unlikely.
 */
const SUCCESSES_AFTER_TROUBLE = 4;
/** The limit does not rise while the recent failure rate is this far above the baseline. */
const EXCESS_SHARE = 0.12;
/**
 * Some destinations fail a share of calls whatever the load. Failures at that normal rate are
 * *excused*: they do not lower the limit. The normal rate is only an estimate, so this factor adds
 * a margin. For example, if the normal rate predicts 10 failures, 13 may be excused.
 */
const EXCUSE_MARGIN = 1.3;
/**
 * Successful calls build up an allowance of failures that will not lower the limit. Random failures
 * sometimes come several at a time, so the allowance can grow to this many failures, or to more if
 * the normal failure rate is high.
 */
const SAVED_EXCUSES = 3;
/**
 * A brief fault can fail every running call at once, and that should not lower the limit. So the
 * allowance of failures that do not lower the limit may grow to this many for each running call.
 * This applies if it gives a larger allowance than `SAVED_EXCUSES` does.
 */
const SAVED_ROUNDS = 2;
/**
 * A test at half load (a check) can raise the normal failure rate only if at least this many of its
 * calls fail. Fewer failures could be chance.
 */
const CONFIRMING_FAILURES = 4;
/** A failure rate that has risen by this much has changed by more than chance. */
const CLEAR_RISE = 0.25;
/**
 * One test at half load (a check) cannot lower the normal failure rate below this fraction of its
 * previous value. A check makes few calls, so it may see few failures by chance.
 */
const UNCONFIRMED_DECAY = 0.75;
/**
 * When halving the load removes most failures, the normal failure rate is lowered. It keeps at
 * least this fraction of its previous value, because a short test can miss failures that really are
 * normal.
 */
const CURED_DECAY = 0.4;

/** Converts a failure rate to odds, which is the number of failures for each success. */
export const oddsOf = (share: number): number => share / (1 - share);

/** Rule 2: how often calls fail when load is not the cause, and how often they fail now. */
export class FailureBaseline {
  #baseline = 0;
  #recent = 0;
  #lastCallAt: number | undefined;
  #successesInRow = 0;
  /**
   * How many more failures can be treated as normal, and so leave the limit unchanged. Each success
   * adds to this allowance, and each such failure uses up some of it.
   */
  #excuses = 0;

  get recent(): number {
    return this.#recent;
  }

  /** True if some failures count as normal. */
  get exists(): boolean {
    return this.#baseline > MIN_NORMAL_SHARE;
  }

  get areRare(): boolean {
    return this.#recent < RARE_SHARE;
  }

  get isExceeded(): boolean {
    return this.#recent >= this.#baseline + EXCESS_SHARE;
  }

  /** Rule 2: adds a call to the share of recent calls that failed. */
  note({ call, isRetry, failedShare, endedAt }: Outcome): void {
    this.#successesInRow = failedShare > 0 ? 0 : this.#successesInRow + 1;
    // Retries fail more often than other calls, so they are normally left out of the failure rate.
    // They are included once several calls in a row have succeeded. The reason is that, after a
    // period of failures, every call may be a retry for a while. Without those calls, the rate
    // could not fall again.
    if (isRetry && this.#successesInRow < SUCCESSES_AFTER_TROUBLE) return;
    const weightByCount = 1 / Math.max(RECENT_CALLS, RECENT_ROUNDS * call.otherCalls);
    const weightByTime = (endedAt - (this.#lastCallAt ?? endedAt)) / RECENT_MS;
    const weight = Math.min(MAX_CALL_WEIGHT, Math.max(weightByCount, weightByTime));
    this.#recent += weight * (failedShare - this.#recent);
    this.#lastCallAt = endedAt;
  }

  /**
   * Rule 2: returns true if the call should not lower the limit. That is so if the call had no
   * failures, or if its failures are within the normal rate.
   *
   * `#excuses` is how many more failures count as normal. Successful items increase it, and each
   * failure that is accepted as normal decreases it.
   */
  tryExcuse({ call, failedShare }: Outcome): boolean {
    const odds = oddsOf(this.#baseline);
    const forChance = SAVED_EXCUSES * (1 + 2 * odds);
    const forBursts = SAVED_ROUNDS * call.otherCalls;
    const most = this.exists ? Math.max(forChance, forBursts) : 0;
    const earned = EXCUSE_MARGIN * odds * (1 - failedShare);
    this.#excuses = Math.min(most, this.#excuses + earned);
    if (failedShare > this.#excuses) return false;
    this.#excuses -= failedShare;
    return true;
  }

  /** Rule 5: raises the share of failed calls that counts as normal to at least `share`. */
  raiseTo(share: number): void {
    this.#baseline = Math.max(this.#baseline, share);
    this.#excuses = SAVED_EXCUSES;
  }

  /**
   * Rules 5 and 10: stops accepting any failures as normal. Called when failures turn out to be
   * caused by load, so that such failures lower the limit again.
   */
  reset(): void {
    this.#baseline = 0;
  }

  /**
   * Rule 7: called when halving the load removed most failures. The failure rate at half load
   * becomes the new normal rate. The new rate is never less than `CURED_DECAY` times the old rate.
   */
  learnFromCure(checked: Estimate): void {
    // The failures that remain are not necessarily normal: even half the load may overload the
    // destination. So do not raise the normal failure rate above `HIGH_SHARE` here.
    const remaining = Math.min(checked.value, Math.max(HIGH_SHARE, this.#baseline));
    this.#baseline = Math.max(remaining, CURED_DECAY * this.#baseline);
  }

  /**
   * Rule 6: updates the normal failure rate from the rate measured in a test at half load (a
   * check). Failures that occur at half load too are accepted as normal. If the check measured a
   * lower rate than the normal rate, the normal rate is reduced. Returns true if the normal rate
   * rose by a large amount.
   */
  learn(checked: Estimate, shareBefore: number): boolean {
    const before = this.#baseline;
    // A high failure rate at half load does not raise the normal rate. The destination may be so
    // overloaded that even half the load is too much.
    const mayRise =
      checked.value <= HIGH_SHARE && checked.value * checked.count >= CONFIRMING_FAILURES;
    const highest = mayRise ? shareBefore : before;
    const confirmed = checked.value <= MAX_NORMAL_SHARE ? Math.min(checked.value, highest) : 0;
    this.#baseline = Math.max(confirmed, before * UNCONFIRMED_DECAY);
    return this.#baseline > before + CLEAR_RISE;
  }

  /** Rule 10: restores the recent share of failed calls to its value from before an outage. */
  restoreRecent(share: number): void {
    this.#recent = share;
  }
}
