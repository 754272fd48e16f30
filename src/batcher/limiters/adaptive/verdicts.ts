// The numbered rules are listed in limiter.ts.

// These functions decide whether load is why calls are slow or failing. They use two kinds of
// evidence. One is the calls made after the limit has fallen to the floor, where reductions stop
// (rule 5). The other is the calls of a check, which is a short test at half load (rule 7).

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
 * Rule 4: true if overload is almost certainly why calls fail, so the limit should keep falling. In
 * less clear cases, the limiter stops lowering the limit for a while, to see whether calls fail
 * regardless of load. A limit below 1 puts idle gaps between calls, which makes that observation
 * slow, so the clear cases found here skip the observation.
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
 * A slowdown of this many standard errors is unlikely to be chance, even if the mean is imprecise.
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
 * When replicas share a quota, up to this share of a replica's calls can be throttled however
 * little that replica sends. Such throttling is still caused by load. So if fewer calls than this
 * are throttled, the limiter first lowers the floor (the level at which reductions of the limit
 * stop) once. Only if the throttling continues does it test whether that throttling is normal.
 */
const SHARED_QUOTA_SHARE = 0.18;

/**
 * Above this concurrency limit, frequent failures more likely mean that the destination has lost
 * capacity. The usual test of whether failures are normal doubles the limit, which would badly
 * overload such a destination. So the limit is lowered further before that test is tried.
 */
const LARGE_LIMIT = 4;
/**
 * If halving the load (a check) recently removed failures, new failures are probably caused by load
 * too. The new failures can be accepted as normal only if at most this share of calls fail.
 */
const MAX_SHARE_AFTER_PROOF = 0.22;

/**
 * Rule 5: true if the failures that remain after the limit has fallen to the floor could be normal.
 * It is then worth doubling the limit for a few calls to find out.
 */
export function mayFailuresBeNormal(calls: FloorCalls, isLoadProven: boolean): boolean {
  const share = calls.sample.failures.value;

  if (calls.isThrottled && share < SHARED_QUOTA_SHARE && !calls.isAfterDescent) return false;
  if (calls.limit > LARGE_LIMIT && share > HIGH_SHARE) return false;
  return share <= (isLoadProven ? MAX_SHARE_AFTER_PROOF : MAX_NORMAL_SHARE);
}

/**
 * Rule 5: decides what to do about failures that continue at the floor (where reductions of the
 * limit stop) and cannot be accepted as normal. Returns true if the limit should fall further,
 * because calls are throttled or many fail. Otherwise the limit waits at the floor for the next
 * test at half load.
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
/** Replaces `PROOF_ERRORS` when the failure rate before the check was below `MODERATE_SHARE`. */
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
 * How much quicker calls were during a check (a short test at half load) than before it, as the
 * logarithm of a ratio.
 */
export interface SpeedUp {
  /** A cautious estimate: the measured speed-up, less a margin for errors of measurement. */
  readonly certain: number;
  /** True if the check probably shortened a queue. Some of the queue may have been left. */
  readonly isLikely: boolean;
  /** True if the check clearly shortened a queue. */
  readonly isClear: boolean;
}

/**
 * The call time from before a check is measured from the calls that were under way when the check
 * started. At least this many are needed, because a single call may be an outlier.
 */
const MIN_CALLS_BEFORE = 2;
/**
 * If fewer than `MIN_CALLS_BEFORE` calls were under way when a check started, the running mean of
 * recent call times is used in their place. Its standard error is computed as if it came from this
 * many calls.
 */
const RECENT_TIME_CALLS = 3;

/**
 * Rule 7: measures how much quicker calls became during a check. At least one call of the check
 * must have succeeded.
 */
export function speedUpOf(check: Check, times: TimeBaseline): SpeedUp {
  const { logTimesBefore, sample } = check;
  let before: Estimate = { value: times.recent.value, count: RECENT_TIME_CALLS };
  if (logTimesBefore.count >= MIN_CALLS_BEFORE) {
    // These are the calls that were under way at one moment, and a long call is more likely to be
    // among them than a short one. That bias raises the mean of their logarithms by the variance,
    // so the variance is subtracted.
    before = { value: logTimesBefore.value - times.variance, count: logTimesBefore.count };
  }
  const value = before.value - sample.logTimes.value;
  const error = times.errorOf(sample.logTimes, before);
  const isLikely = value > Math.max(ALLOWED_SLOWDOWN / 2, error);
  // Two amounts are subtracted so that the speed-up is not overstated. Half a standard error allows
  // for chance. Half the variance allows for uneven call times: with no queue, the mean of their
  // logarithms is that much below the logarithm of their mean, which makes the check's calls look
  // quicker than they were.
  const certain = value - error / 2 - times.variance / 2;
  return { certain, isLikely, isClear: isLikely && value > PROOF_ERRORS * error };
}
