// The numbered rules are listed in limiter.ts.

// These functions decide whether load causes slow or failing calls. They use two kinds of evidence:
//
// - Calls made after the limit has fallen to the floor, where reductions stop (rule 5).
// - Calls made during a check, which is a short test at half load (rule 7).

import type { Check } from './check.js';
import type { Estimates } from './estimates.js';
import { HIGH_SHARE, MAX_NORMAL_SHARE, oddsOf } from './failure-baseline.js';
import type { FloorCalls } from './floor.js';
import type { Cause } from './limit.js';
import type { Estimate } from './mean.js';
import { ALLOWED_SLOWDOWN, type TimeBaseline } from './time-baseline.js';

/**
 * If calls go one at a time, start more than this far apart and are still throttled, the cause is
 * taken to be a small quota. The limiter does not test that by sending more, since every refused
 * call may use up some of the quota.
 */
const SMALL_QUOTA_GAP_MS = 500;

/**
 * Rule 4: true if the limit is below 1 and overload is almost certainly why calls fail. The limit
 * may then keep falling.
 *
 * Normally the limit stops at a floor, while the limiter watches whether calls still fail at that
 * low load. Below a limit of 1, calls are far apart, so watching takes a long time. It is therefore
 * skipped when the cause is clear.
 */
export function isPlainOverload(cause: Cause, { limit, failures }: Estimates): boolean {
  if (limit.value >= 1) return false;
  const isSmallQuota = cause === 'throttling' && limit.gapMs > SMALL_QUOTA_GAP_MS;
  return isSmallQuota || failures.recent > MAX_NORMAL_SHARE;
}

/**
 * A mean of the logarithms of call times is precise enough to act on if its standard error is below
 * this value.
 */
const PRECISE_ERROR = 0.2;
/**
 * If the mean call time is more than this many standard errors above normal, the slowdown is
 * unlikely to be chance. That holds even if the mean itself is imprecise.
 */
const PLAIN_ERRORS = 3;

/**
 * Rule 5: true if calls are still clearly slower than normal, although the limit has fallen to the
 * floor, where reductions stop.
 */
export function areSlowAtFloor({ sample }: FloorCalls, times: TimeBaseline): boolean {
  const excess = sample.logTimes.value - times.value;
  const error = times.errorOf(sample.logTimes);
  return excess > ALLOWED_SLOWDOWN && (error < PRECISE_ERROR || excess > PLAIN_ERRORS * error);
}

/**
 * The failure rate is normally not estimated until at least this many calls have failed and this
 * many have succeeded.
 */
const CALLS_FOR_SHARE = 3;
/**
 * If the failure rate is above `HIGH_SHARE`, this many calls must succeed before the estimate of
 * that rate is trusted. More evidence is needed because wrongly accepting so many failures as
 * normal does more harm.
 */
const SUCCESSES_FOR_HIGH_SHARE = 8;
/**
 * Once this many calls have failed, the failure rate is estimated even if very few calls have
 * succeeded.
 */
const FAILURES_FOR_ANY_SHARE = 12;

/**
 * Rule 5: true if calls still fail after the limit has fallen to the floor (where reductions stop),
 * and there are enough results to estimate the failure rate.
 */
export function areFailingAtFloor({ sample, failedCalls }: FloorCalls): boolean {
  const isHigh = sample.failures.value > HIGH_SHARE;
  const successes = isHigh ? SUCCESSES_FOR_HIGH_SHARE : CALLS_FOR_SHARE;
  if (failedCalls >= FAILURES_FOR_ANY_SHARE) return true;
  return failedCalls >= CALLS_FOR_SHARE && sample.successes >= successes;
}

/**
 * When replicas share a quota, up to this fraction of one replica's calls can be throttled, however
 * little that replica sends. Load still causes such throttling. So at a throttling rate below this
 * value, the limiter first sends even less: it lowers the floor, the level at which reductions of
 * the limit stop. If the throttling continues after that, the limiter tests whether the throttling
 * is unrelated to load.
 */
const SHARED_QUOTA_SHARE = 0.18;

/**
 * If many calls fail while the concurrency limit is above this value, the destination has probably
 * lost capacity. The limiter usually tests whether failures are normal by doubling the limit, which
 * would badly overload such a destination. So the limiter lowers the limit further before it tries
 * that test.
 */
const LARGE_LIMIT = 4;
/**
 * The highest failure rate that can be accepted as normal after a test at half load (a check) has
 * recently stopped failures. That test showed that load caused the earlier failures, so load
 * probably causes new failures too.
 */
const MAX_SHARE_AFTER_PROOF = 0.22;

/**
 * Rule 5: called when calls still fail at the floor, the level at which reductions of the limit
 * stop. Returns true if the failures could be normal, meaning that load does not cause them. The
 * caller then tests for that by doubling the limit for a few calls.
 */
export function mayFailuresBeNormal(calls: FloorCalls, isLoadProven: boolean): boolean {
  const share = calls.sample.failures.value;

  if (calls.isThrottled && share < SHARED_QUOTA_SHARE && !calls.isAfterDescent) return false;
  if (calls.limit > LARGE_LIMIT && share > HIGH_SHARE) return false;
  return share <= (isLoadProven ? MAX_SHARE_AFTER_PROOF : MAX_NORMAL_SHARE);
}

/**
 * Rule 5: true if the limit should fall below the floor, the level at which reductions normally
 * stop. That is needed if calls are throttled, or if many calls fail. Call this when failures
 * continue at the floor and cannot be accepted as normal. If the result is false, the limit stays
 * at the floor until the next test at half load.
 */
export function needsLessLoad({ isThrottled, sample }: FloorCalls): boolean {
  return isThrottled || sample.failures.value > HIGH_SHARE;
}

/**
 * Calls at half load (in a check) must do better than the earlier calls by this many standard
 * errors before the improvement is believed.
 */
const PROOF_ERRORS = 1.5;
/**
 * If no more than this share of calls were failing before a test at half load (a check), the test
 * never concludes that load caused the failures. A rate this low does too little harm to justify a
 * large reduction of the limit.
 */
const MIN_HARMFUL_SHARE = 0.2;
/**
 * If the failure rate is below this value, the few calls of a test at half load (a check) may all
 * succeed by chance. Stronger evidence is then needed to conclude that the lower load helped.
 */
const MODERATE_SHARE = 0.32;
/**
 * If the failure rate before a check (a test at half load) was below `MODERATE_SHARE`, the rate
 * must fall by this many standard errors to show that the lower load helped. For higher failure
 * rates, `PROOF_ERRORS` applies.
 */
const MODERATE_PROOF_ERRORS = 2.2;

/**
 * Rule 7: true if halving the load during a check clearly reduced failures, which shows that load
 * caused them. The drop must be more than chance explains, and the number of failures per success
 * must have fallen by more than half.
 */
export function hasCuredFailures({ sample, before }: Check): boolean {
  const checked = sample.failures;
  if (checked.count === 0 || before.failures <= MIN_HARMFUL_SHARE) return false;
  const errors = before.failures < MODERATE_SHARE ? MODERATE_PROOF_ERRORS : PROOF_ERRORS;
  const error = Math.sqrt((before.failures * (1 - before.failures)) / checked.count);
  const isClear = before.failures - checked.value > errors * error;
  return isClear && oddsOf(checked.value) < oddsOf(before.failures) / 2;
}

/**
 * A test at half load (a check) must measure at least this many calls before it can confirm that
 * failures are normal. A batcher that makes fewer calls may be one of many replicas that share a
 * small destination. Those replicas can overload the destination even at half load.
 */
const CALLS_TO_CONFIRM = 8;
/** At least this many calls of the check must fail, because a single failure may be chance. */
const FAILURES_TO_CONFIRM = 2;

/** Rule 7: true if calls still failed during a check, although the check halved the load. */
export function haveFailuresPersisted({ sample }: Check): boolean {
  const { count, value } = sample.failures;
  return count >= CALLS_TO_CONFIRM && count * value >= FAILURES_TO_CONFIRM;
}

/**
 * How much quicker calls were during a check (a short test at half load) than before it, as the
 * logarithm of a ratio.
 */
export interface SpeedUp {
  /** A cautious estimate: the measured speed-up, less a margin for errors of measurement. */
  readonly certain: number;
  /**
   * True if calls were probably quicker at half load. That suggests that calls had been waiting in
   * a queue at the destination. Part of that queue may remain.
   */
  readonly isLikely: boolean;
  /** True if calls were clearly quicker at half load, by more than chance explains. */
  readonly isClear: boolean;
}

/**
 * The call time from before a check is measured from the calls that were under way when the check
 * started. At least this many are needed, because a single call may be an outlier.
 */
const MIN_CALLS_BEFORE = 2;
/**
 * A check (a test at half load) compares its calls with the calls that were under way when it
 * started. If there were fewer than `MIN_CALLS_BEFORE` of those, it uses the running mean of recent
 * call times instead. The standard error of that mean is computed with this sample size.
 */
const RECENT_TIME_CALLS = 3;

/**
 * Rule 7: measures how much quicker calls became during a check (a short test at half load). Call
 * this only if at least one call of the check succeeded.
 */
export function speedUpOf(check: Check, times: TimeBaseline): SpeedUp {
  const { logTimesBefore, sample } = check;
  let before: Estimate = { value: times.recent.value, count: RECENT_TIME_CALLS };
  if (logTimesBefore.count >= MIN_CALLS_BEFORE) {
    // `logTimesBefore` covers the calls that were running when the check started. At any one
    // moment, a long call is more likely to be running than a short call. That bias makes the mean
    // of the logarithms too high by an amount equal to the variance, so subtract the variance.
    before = { value: logTimesBefore.value - times.variance, count: logTimesBefore.count };
  }
  const value = before.value - sample.logTimes.value;
  const error = times.errorOf(sample.logTimes, before);
  const isLikely = value > Math.max(ALLOWED_SLOWDOWN / 2, error);
  // Two amounts are subtracted, so that the speed-up is not overstated. Half a standard error
  // allows for chance. Half the variance corrects for averaging logarithms. When call times vary,
  // the mean of their logarithms is below the logarithm of their mean by that amount. Without the
  // correction, the check's calls would look quicker than they were.
  const certain = value - error / 2 - times.variance / 2;
  return { certain, isLikely, isClear: isLikely && value > PROOF_ERRORS * error };
}
