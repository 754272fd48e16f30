// The numbered rules are listed in limiter.ts.

import type { Outcome } from './call.js';
import type { Checker } from './checker.js';
import type { Estimates } from './estimates.js';
import { FloorReview } from './floor-review.js';
import { failureCause, type Cause } from './limit.js';
import { isPlainOverload } from './verdicts.js';

/**
 * Rules 1 to 4: raises or cuts the limit after each call. It also passes the call on to rules 5 to
 * 7, which find out whether load is the cause of any trouble.
 */
export class Controller {
  readonly #estimates: Estimates;
  readonly #checker: Checker;
  readonly #floorReview: FloorReview;

  constructor(estimates: Estimates, checker: Checker) {
    this.#estimates = estimates;
    this.#checker = checker;
    this.#floorReview = new FloorReview(estimates, checker);
  }

  /** True while the limit is doubled for a few calls, to see whether more of them then fail. */
  get isTestingDoubledLimit(): boolean {
    return this.#floorReview.isTesting;
  }

  /**
   * Applies rules 1 to 7 to a call that has ended. Pass only calls whose result says something
   * about the destination's load. Returns true if the call's failures lowered the limit.
   */
  judge(outcome: Outcome): boolean {
    const { limit } = this.#estimates;
    const { call, endedAt } = outcome;
    const isSlow = outcome.isStored && this.#judgeSuccess(outcome);
    if (call.wasLimited && !limit.isAtCeiling) this.#checker.plan(endedAt);
    if (call.wasLimited && !call.isInCheck && !isSlow) this.#raise(outcome);
    const isCut = this.#judgeFailures(outcome);

    this.#floorReview.judge(outcome);
    const hasLoadCausedFailures = this.#checker.judge(outcome);
    if (hasLoadCausedFailures) this.#floorReview.discardTest();
    return isCut;
  }

  /** Rule 3: cuts the limit if calls stay slow. Returns true if this call was slow. */
  judgeTime(outcome: Outcome): boolean {
    const { limit, times } = this.#estimates;
    if (outcome.call.isInCheck || !outcome.isTypicalSize) return false;
    const excess = times.note(outcome);
    if (excess === 0) return false;
    if (times.isSlownessLasting(outcome)) {
      this.#cut(limit.afterSlowCall(outcome, excess), 'slowness', outcome);
    }
    this.#checker.plan(outcome.endedAt);
    return true;
  }

  /**
   * Rule 10: handles a trial call (a probe) that failed during an outage. Any measurement in
   * progress is discarded, because its calls would describe the outage and not the effect of load.
   */
  noteFailedProbe({ isThrottled, endedAt }: Outcome): void {
    const { limit, floor, failures } = this.#estimates;
    floor.forgetCalls();
    this.#checker.discard();
    this.#floorReview.failTest(endedAt);
    if (!isThrottled) return;
    // Even single, widely spaced calls are being throttled, so a quota is used up. If the limiter
    // had assumed that some failures are normal and unrelated to load, that was wrong, so the
    // normal failure rate goes back to 0.
    failures.reset();
    limit.lowerTo(limit.value, 'throttling', endedAt);
  }

  /**
   * Rules 3 and 4: uses a successful call to update the mean call times and the estimate of the
   * destination's capacity. Returns true if the call was slow.
   */
  #judgeSuccess(outcome: Outcome): boolean {
    const { limit, floor } = this.#estimates;
    limit.noteSuccess(outcome);
    const isSlow = this.judgeTime(outcome);
    floor.noteSuccess(outcome, limit, this.#estimates.unloadedMs);
    return isSlow;
  }

  /**
   * Rule 1: raises the limit after an answered call. The limit stays as it is while calls fail
   * clearly more often than normal, except during a search (a period in which the limit rises at
   * full speed).
   */
  #raise(outcome: Outcome): void {
    const { limit, failures } = this.#estimates;
    if (this.#floorReview.isTesting) return;
    // Do not raise the limit while failures are more frequent than normal. Successful retries raise
    // the limit, and failed retries do not lower it. So the limit could otherwise rise even while
    // most calls fail.
    if (failures.isExceeded && !limit.isSearching(outcome.endedAt)) return;
    if (!outcome.hasFailed) limit.raise(outcome);
  }

  /**
   * Rules 2 and 11: cuts the limit if the call's failures suggest too much load. Returns true if it
   * did.
   */
  #judgeFailures(outcome: Outcome): boolean {
    const { limit, failures } = this.#estimates;
    if (!outcome.call.isInCheck) failures.note(outcome);
    if (!this.#isSignOfLoad(outcome)) return false;
    const cause = outcome.isTimeout && !outcome.isThrottled ? 'timeout' : failureCause(outcome);
    this.#cut(limit.afterFailure(outcome), cause, outcome);
    this.#checker.plan(outcome.endedAt);
    return true;
  }

  /** Rules 2 and 11: true if the call's failures may be caused by load. */
  #isSignOfLoad(outcome: Outcome): boolean {
    const { limit, failures } = this.#estimates;
    const { isRetry, isTimeout, isThrottled, failedShare } = outcome;
    if (isTimeout) return true;
    if (this.#floorReview.isTesting) return false;
    // Failed retries are normally ignored, but not under a very tight quota. The sign of such a
    // quota is throttling at a limit below 1 (one call at a time, with idle gaps). Most calls are
    // then retries, so the limiter must learn from them. This exception does not apply if some
    // failures are known to be normal.
    if (isThrottled && limit.isBelowOneCall && !failures.exists) return true;
    // Ignore any other retry that failed. While failures are more frequent than normal, ignore
    // successful retries too. In `tryExcuse`, each success adds to the number of failures that are
    // tolerated. Counting the successful retries but not the failed retries would make that number
    // too high.
    if (isRetry && (failedShare > 0 || failures.isExceeded)) return false;
    return !failures.tryExcuse(outcome);
  }

  /**
   * Rule 4: lowers the limit to `wanted`, but not below the floor. The floor is a share of the
   * concurrent calls that the destination recently served, and protects throughput in case load is
   * not the cause.
   */
  #cut(wanted: number, cause: Cause, outcome: Outcome): void {
    const { limit, floor, failures } = this.#estimates;
    const least = isPlainOverload(cause, this.#estimates)
      ? 0
      : floor.valueFor(cause, this.#isLoadProven(cause, outcome.endedAt));
    limit.cut(Math.max(wanted, least), cause, outcome, failures.areRare);
    // The limit also has a minimum of its own, which can lie above the floor. Failures that go on at
    // that minimum must be reviewed too (rule 5), or the limit could stay there for ever.
    const isAtMinimum = cause === 'failure' && wanted <= limit.leastFor(cause);
    if (wanted <= least || isAtMinimum) floor.noteReached(limit.value, outcome);
  }

  /**
   * Rule 7: true if a recent test at half load showed that load causes the slowness or the
   * failures. `cause` selects which of the two is meant.
   */
  #isLoadProven(cause: Cause, time: number): boolean {
    const { failures } = this.#estimates;
    if (cause === 'slowness') return this.#checker.hasProven('slowness', time);
    // Halving the load showed only that load causes frequent failures. Rare failures may have
    // another cause, so the failure rate must also be above normal now.
    return this.#checker.hasProven('failure', time) && failures.isExceeded;
  }
}
