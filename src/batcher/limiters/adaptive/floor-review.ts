// The numbered rules are listed in limiter.ts.

import type { Outcome } from './call.js';
import type { Checker } from './checker.js';
import { DoublingTest } from './doubling.js';
import { SLOWNESS_ALLOWANCE, type Estimates } from './estimates.js';
import { HIGH_SHARE } from './failure-baseline.js';
import type { FloorCalls } from './floor.js';
import { failureCause } from './limit.js';
import {
  areFailingAtFloor,
  areSlowAtFloor,
  isPlainOverload,
  mayFailuresBeNormal,
  needsLessLoad,
} from './verdicts.js';

/**
 * Rule 5: if calls stay slow after the limit has been lowered, the limiter may accept their speed
 * as normal. It does so only after this many calls have succeeded. Before that, it knows too little
 * about the normal speed to compare with.
 */
const CALLS_BEFORE_GUESS = 12;

/**
 * Rule 5: decides what to do when calls are still slow or failing after the limit has fallen to the
 * floor, where reductions stop. It either accepts the trouble as normal, or lowers the floor.
 */
export class FloorReview {
  readonly #estimates: Estimates;
  readonly #checker: Checker;
  #doubling: DoublingTest | undefined;
  #successes = 0;

  constructor(estimates: Estimates, checker: Checker) {
    this.#estimates = estimates;
    this.#checker = checker;
  }

  /** True while the limit is doubled for a few calls, to see whether more of them then fail. */
  get isTesting(): boolean {
    return this.#doubling !== undefined;
  }

  /**
   * Rule 5: counts a call that has ended. Once enough calls have been counted, decides whether
   * their slowness or failures are normal, or are caused by load.
   */
  judge(outcome: Outcome): void {
    if (outcome.isStored) this.#successes++;
    if (this.#doubling) this.#judgeDoubling(this.#doubling, outcome);
    else this.#judgeFloor(outcome);
  }

  /**
   * Rules 5 and 10: ends the test at a doubled limit, if one is running, and treats it as failed. A
   * failed test means that load causes the failures, so the limit is lowered again.
   */
  failTest(time: number): void {
    const { limit, failures } = this.#estimates;
    const test = this.#doubling;
    if (!test) return;
    this.#doubling = undefined;
    failures.reset();
    limit.lowerTo(test.limitBefore, failureCause(test.before), time);
    this.#descend(test.before);
  }

  /** Rule 7: ends the test at a doubled limit, if one runs, and ignores its results. */
  discardTest(): void {
    this.#doubling = undefined;
  }

  /**
   * Rule 5: collects the results of calls while the limit is at the floor, where reductions stop.
   * If the results show that calls are still slow or failing at this lower load, passes them to
   * `#acceptSlowness` or `#handleFailuresAtFloor`.
   */
  #judgeFloor(outcome: Outcome): void {
    const { limit, floor, times } = this.#estimates;
    const calls = floor.collect(outcome, limit.value);
    if (!calls) return;
    if (this.#successes >= CALLS_BEFORE_GUESS && areSlowAtFloor(calls, times)) {
      this.#acceptSlowness(calls, outcome.endedAt);
    } else if (areFailingAtFloor(calls)) {
      this.#handleFailuresAtFloor(calls, outcome.endedAt);
    }
  }

  /**
   * Rule 5: calls are still slow although the limit was lowered, so assume that load is not the
   * cause, and raise the limit again. Also plans a test at half load to confirm that assumption.
   */
  #acceptSlowness({ sample }: FloorCalls, time: number): void {
    const { times } = this.#estimates;
    times.replaceWith(sample.logTimes);
    this.#estimates.undoCuts(SLOWNESS_ALLOWANCE);
    this.#checker.doubtBaseline(time);
  }

  /**
   * Rule 5: acts when calls still fail at the floor, where reductions of the limit stop. If load
   * might not be the cause, this doubles the limit to test whether more calls then fail. Otherwise,
   * if `needsLessLoad` is true, this lowers the floor so that the limit can fall further.
   */
  #handleFailuresAtFloor(calls: FloorCalls, time: number): void {
    this.#estimates.floor.forgetCalls();
    const mayBeNormal =
      !isPlainOverload(failureCause(calls), this.#estimates) &&
      mayFailuresBeNormal(calls, this.#checker.hasProven('failure', time));
    if (mayBeNormal) this.#startDoubling(calls, time);
    else if (needsLessLoad(calls)) this.#descend(calls);
  }

  /**
   * Rule 5: lowers both the estimate of the destination's capacity and the limit. If many calls
   * fail, both fall at once to the load that the destination handled, or lower. That load is the
   * limit multiplied by the share of calls that succeeded. Small steps would prolong the overload.
   */
  #descend(calls: FloorCalls): void {
    const { limit, floor } = this.#estimates;
    const { successes, failures } = calls.sample;
    const isFarOver = !calls.isThrottled && failures.value > HIGH_SHARE;
    floor.descend(isFarOver ? (limit.value * successes) / failures.count : Infinity);
    limit.keepWithin(floor.capacity, failureCause(calls));
  }

  /** Rule 5: doubles the limit, to see whether a larger share of calls then fail. */
  #startDoubling(calls: FloorCalls, time: number): void {
    const { limit } = this.#estimates;
    const limitBefore = limit.value;
    limit.raiseTo(2 * limitBefore);
    // If the doubled limit is capped by `concurrency`, the test would show little. So skip the test
    // and accept the failure rate as normal, unless calls are throttled or the rate is high.
    if (limit.isAtCeiling && !needsLessLoad(calls)) {
      this.#acceptFailures(calls.sample.failures.value, time);
    } else {
      this.#doubling = new DoublingTest(calls, time, limitBefore);
    }
  }

  /**
   * Rule 5: counts a call toward the test at a doubled limit, and ends the test after enough calls.
   */
  #judgeDoubling(test: DoublingTest, outcome: Outcome): void {
    test.record(outcome);
    if (!test.isOver) return;
    if (test.hasPassed) this.#acceptFailures(test.failedShare, outcome.endedAt);
    else this.failTest(outcome.endedAt);
  }

  /**
   * Rule 5: treats a failure rate of `share` as normal from now on, and undoes the reductions of
   * the limit.
   */
  #acceptFailures(share: number, time: number): void {
    this.#doubling = undefined;
    this.#estimates.failures.raiseTo(share);
    this.#estimates.undoCuts(1);
    // The failures may be caused by load after all. A replica that doubles its limit can take
    // capacity from other replicas, and so see no rise in its own failure rate. Plan a check, in
    // which all replicas halve their load together, to reveal such a mistake.
    this.#checker.plan(time);
  }
}
