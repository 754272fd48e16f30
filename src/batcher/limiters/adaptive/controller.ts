// The numbered rules are listed in limiter.ts.

import type { Call, Outcome } from './call.js';
import { Check, type Conditions } from './check.js';
import { DoublingTest } from './doubling.js';
import { FailureBaseline, MAX_NORMAL_SHARE } from './failure-baseline.js';
import { Floor, type FloorCalls } from './floor.js';
import type { Cause, Limit } from './limit.js';
import { Mean } from './mean.js';
import { CheckSchedule } from './schedule.js';
import type { SizeEffect } from './size-effect.js';
import { ALLOWED_SLOWDOWN, TimeBaseline } from './time-baseline.js';
import {
  areFailingAtFloor,
  areSlowAtFloor,
  hasCuredFailures,
  mayFailuresBeNormal,
  needsLessLoad,
  speedUpOf,
} from './verdicts.js';

/**
 * The limiter may assume that slow calls are the destination's normal speed (rule 5) only after
 * this many calls have succeeded. Before that, it knows too little about the normal speed to
 * compare with.
 */
const CALLS_BEFORE_GUESS = 12;
/**
 * When the limiter accepts slower calls as normal, it restores its earlier limit and multiplies it
 * by this factor. If each call takes longer, more calls must run at once to deliver the same number
 * per second.
 */
const SLOWNESS_ALLOWANCE = 1.5;

/**
 * The load (the number of concurrent calls) is averaged over this many calls, to smooth out bursts.
 */
const LOAD_CALLS = 8;
/**
 * The lowest load (mean number of concurrent calls) that is recorded at the start of a check, which
 * is a short test at half that load. The wait between the check's calls is a call's duration
 * divided by the load, so a load near 0 would make the wait far too long.
 */
const MIN_LOAD = 0.25;
/**
 * A batcher counts as busy if its mean number of concurrent calls is at least this share of its
 * limit. A batcher that is not busy, and whose calls are healthy, skips the periodic test at half
 * load (the check).
 */
const BUSY_SHARE = 0.3;
/**
 * If a quota causes the throttling, lowering the limit normally brings the share of refused calls
 * below this value. A higher share suggests another cause, so the limiter tests for one by briefly
 * halving the load (a check).
 */
const STUBBORN_THROTTLING = 0.45;
/**
 * If calls take more than twice their normal time, the destination's queue counts as long. A check
 * (a short test at half load) then first pauses until that whole queue has drained. The ratio is
 * stored as a logarithm.
 */
const LONG_QUEUE = Math.log(2);
/**
 * A check measures call times at half the load. They must differ from the earlier times by at least
 * this ratio before the limiter draws a conclusion about why calls were slow. The ratio is stored
 * as a logarithm.
 */
const PROVING_CHANGE = Math.log(1.4);
/**
 * If halving the load (a check) removes slowness or failures, then load caused them. The limiter
 * remembers that for this long, which spans several checks. If slowness or failures return in that
 * time, it allows a lower limit than usual, and accepts only a small share of failures as normal.
 */
const PROOF_LASTS_MS = 150_000;
/**
 * When calls become much quicker during a test at half load (a check), the limit is lowered. The
 * measurement is noisy, so the new limit is at least this share of the load from before the test.
 */
const MIN_SHARE_AFTER_CHECK = 0.25;
/**
 * If calls go one at a time, start more than this far apart and are still throttled, the cause is
 * taken to be a small quota. The limiter does not test that by sending more, since every refused
 * call may use up some of the quota.
 */
const SMALL_QUOTA_GAP_MS = 500;
/** After an outage caused by load, the limit falls to this share of its value, to avoid another. */
const RELAPSE_SHARE = 0.5;

/**
 * The state from just before a series of failures. If the failures turn out to be an outage, this
 * state is restored when the outage ends.
 */
export interface Snapshot {
  readonly limit: number;
  readonly recentFailures: number;
}

/** Rules 1 to 7: decides from the outcome of each call whether trouble is caused by load. */
export class Controller {
  readonly #limit: Limit;
  readonly #sizeEffect: SizeEffect;
  readonly #hangsAt: (call: Call) => number;
  readonly #times = new TimeBaseline();
  readonly #failures = new FailureBaseline();
  readonly #floor = new Floor();
  readonly #schedule = new CheckSchedule();
  readonly #load = new Mean();
  /**
   * For slowness and for failures, the time until which the limiter treats load as their proven
   * cause. The proof is that the trouble went away when the load was halved.
   */
  readonly #provenUntil = { slowness: -Infinity, failure: -Infinity };
  /**
   * The current check (a short test at half load). It stays here after its end, until its results
   * have been applied.
   */
  #check: Check | undefined;
  /**
   * The latest check, kept even after its results have been applied. A wait between two calls is
   * longer if it overlaps a check, and such a wait can outlast the check.
   */
  #lastCheck: Check | undefined;
  /** The test at a doubled limit, while one runs. Failures do not lower the limit until it ends. */
  #doubling: DoublingTest | undefined;
  /** The most recently started call. This is cleared when that call ends. */
  #newestCall: Call | undefined;
  /**
   * True while the baseline (the normal duration of a call) is unconfirmed. It
   * becomes false when a test at half load (a check) measures about the baseline's duration. It
   * becomes true again when a check moves that duration far, or when slow calls are
   * accepted as normal without a check.
   */
  #isBaselineInDoubt = true;
  #successes = 0;

  constructor(limit: Limit, sizeEffect: SizeEffect, hangsAt: (call: Call) => number) {
    this.#sizeEffect = sizeEffect;
    this.#limit = limit;
    this.#hangsAt = hangsAt;
  }

  get lastCheck(): Check | undefined {
    return this.#lastCheck;
  }

  get snapshot(): Snapshot {
    const limit = Math.max(this.#limit.value, this.#floor.capacity);
    return { limit, recentFailures: this.#failures.recent };
  }

  /**
   * Rule 6: returns the check (a short test at half load) that is running at `time`, if any. If a
   * planned check's start time has come, that check is started first.
   */
  checkAt(time: number): Check | undefined {
    if (time >= this.#schedule.nextAt) {
      this.#startCheck(this.#schedule.take());
    }
    return this.#check && time < this.#check.endsAt ? this.#check : undefined;
  }

  /**
   * Rule 6: records that a call has started. During a check (a short test at half load), the check
   * counts the call. Otherwise the call updates the mean number of concurrent calls. `otherCalls`
   * is how many other calls are under way.
   */
  noteStart(call: Call, otherCalls: number): void {
    this.#newestCall = call;
    if (call.isInCheck) this.#check?.noteStart();
    else this.#load.add(call.wasLimited ? call.limit : otherCalls, LOAD_CALLS);
  }

  /**
   * Rule 6: records that a call has ended. This must be called for every call, even one whose
   * outcome is not passed to `judge`.
   */
  noteEnd(outcome: Outcome): void {
    this.checkAt(outcome.endedAt);
    this.#check?.noteEnd(outcome);
    if (outcome.call === this.#newestCall) this.#newestCall = undefined;
  }

  /**
   * Applies rules 1 to 7 to a call that is evidence about load. Returns true if failures cut the
   * limit.
   */
  judge(outcome: Outcome): boolean {
    const { call, endedAt } = outcome;
    const isSlow = outcome.isStored && this.#judgeSuccess(outcome);
    if (call.wasLimited && !this.#limit.isAtCeiling) this.#planCheck(endedAt);
    if (call.wasLimited && !call.isInCheck && !isSlow) this.#raise(outcome);
    const isCut = this.#judgeFailures(outcome);

    if (this.#doubling) this.#judgeDoubling(this.#doubling, outcome);
    else this.#judgeFloor(outcome);
    this.#check?.record(outcome);
    if (this.#check?.isReadyToJudge(endedAt)) this.#endCheck(this.#check, endedAt);
    return isCut;
  }

  /** Rule 3: cuts the limit if calls stay slow. Returns true if this call was slow. */
  judgeTime(outcome: Outcome): boolean {
    if (outcome.call.isInCheck || !outcome.isTypicalSize) return false;
    const excess = this.#times.note(outcome);
    if (excess === 0) return false;
    if (this.#times.isSlownessLasting(outcome)) {
      this.#cut(this.#limit.afterSlowCall(outcome, excess), 'slowness', outcome);
    }
    this.#planCheck(outcome.endedAt);
    return true;
  }

  /**
   * Rule 10: handles a trial call (a probe) that failed during an outage. Any measurement in
   * progress is discarded, because its calls would describe the outage and not the effect of load.
   */
  noteFailedProbe({ isThrottled, endedAt }: Outcome): void {
    this.#floor.forgetCalls();
    this.#check = undefined;
    if (this.#doubling) this.#failDoubling(this.#doubling, endedAt);
    if (!isThrottled) return;
    // Even single, widely spaced calls are being throttled, so a quota is used up. If the limiter
    // had assumed that some failures are normal and unrelated to load, that was wrong, so the
    // normal failure rate goes back to 0.
    this.#failures.reset();
    this.#limit.lowerTo(this.#limit.value, 'throttling', endedAt);
  }

  /**
   * Rule 10: called when an outage ends. Its first failures lowered the limit before they were
   * recognised as an outage, so this restores the earlier limit and failure rate.
   */
  restore({ limit, recentFailures }: Snapshot): void {
    this.#failures.restoreRecent(recentFailures);
    // If the limit was already below 1, the failures more likely came from a used-up quota than
    // from an outage. The lowered limit is then right, and is kept.
    if (limit < 1) return;
    this.#floor.forgetCalls();
    this.#limit.search(limit);
  }

  /**
   * Rules 7 and 10: lowers the limit after load has been shown to cause trouble. It also lowers the
   * floor, which is the level at which ordinary reductions of the limit stop.
   */
  lowerForLoad(limit: number, cause: Cause, time: number): void {
    this.#limit.lowerTo(limit, cause, time);
    this.#floor.lowerCapacityTo(this.#limit.value);
  }

  /**
   * Rule 10: halves the limit because load keeps bringing the destination down. Below a limit of 1,
   * the capacity that was measured or assumed is clearly far too high, so it is measured anew.
   */
  lowerForRelapse(time: number): void {
    this.lowerForLoad(RELAPSE_SHARE * this.#limit.value, 'failure', time);
    if (this.#limit.value < 1) this.#floor.lowerCapacityTo(0);
  }

  /** Rule 13: stops scheduling checks, because the batcher is closing. */
  stopChecks(): void {
    this.#schedule.stop();
    this.#check = undefined;
    this.#lastCheck = undefined;
  }

  /** The mean time of a call with no queue, at the present size of batch. */
  get #unloadedMs(): number {
    const baselineMs = Math.exp(this.#times.meanValue + this.#sizeEffect.latest);
    return Math.min(this.#limit.callMs, baselineMs);
  }

  /**
   * Rules 3 and 4: uses a successful call to update the mean call times and the estimate of the
   * destination's capacity. Returns true if the call was slow.
   */
  #judgeSuccess(outcome: Outcome): boolean {
    this.#successes++;
    this.#limit.noteSuccess(outcome);
    const isSlow = this.judgeTime(outcome);
    this.#floor.noteSuccess(outcome, this.#limit, this.#unloadedMs);
    return isSlow;
  }

  /**
   * Rule 1: raises the limit after an answered call. The limit stays as it is while calls fail
   * clearly more often than normal, except during a search (a period in which the limit rises at
   * full speed).
   */
  #raise(outcome: Outcome): void {
    if (this.#doubling) return;
    // A successful retry raises the limit, but a failed retry does not lower it. Without this
    // condition, the limit could therefore rise even while most calls fail.
    if (this.#failures.isExceeded && !this.#limit.isSearching(outcome.endedAt)) return;
    if (!outcome.hasFailed) this.#limit.raise(outcome);
  }

  /**
   * Rules 2 and 11: cuts the limit if the call's failures suggest too much load. Returns true if it
   * did.
   */
  #judgeFailures(outcome: Outcome): boolean {
    const { isTimeout, isThrottled } = outcome;
    if (!outcome.call.isInCheck) this.#failures.note(outcome);
    if (!this.#isSignOfLoad(outcome)) return false;
    const cause = isThrottled ? 'throttling' : isTimeout ? 'timeout' : 'failure';
    this.#cut(this.#limit.afterFailure(outcome), cause, outcome);
    this.#planCheck(outcome.endedAt);
    return true;
  }

  /** Rules 2 and 11: true if the call's failures may be caused by load. */
  #isSignOfLoad(outcome: Outcome): boolean {
    const { isRetry, isTimeout, isThrottled, failedShare } = outcome;
    if (isTimeout) return true;
    if (this.#doubling) return false;
    // Below a limit of 1, a throttled retry counts as a sign of load too, unless some failures are
    // known to be normal. Under so tight a quota most calls are retries, so ignoring them would
    // leave almost nothing to learn from.
    if (isThrottled && this.#limit.isBelowOneCall && !this.#failures.exists) return true;
    if (isRetry && failedShare > 0) return false;
    return !this.#failures.tryExcuse(outcome);
  }

  /**
   * Rule 4: lowers the limit to `wanted`, but not below the floor. The floor is a share of the
   * concurrent calls that the destination recently served, and protects throughput in case load is
   * not the cause.
   */
  #cut(wanted: number, cause: Cause, outcome: Outcome): void {
    const floor = this.#isPlainOverload(cause)
      ? 0
      : this.#floor.valueFor(cause, this.#isLoadProven(cause, outcome.endedAt));
    this.#limit.cut(Math.max(wanted, floor), cause, outcome);
    if (wanted <= floor) this.#floor.noteReached(this.#limit.value, outcome);
  }

  /**
   * Rule 4: true if the limit should keep falling without stopping at a floor. A stop is for
   * finding out whether failures are normal. Below a limit of 1 that takes a long time, so it is
   * skipped if the answer is almost certainly no.
   */
  #isPlainOverload(cause: Cause): boolean {
    if (this.#limit.value >= 1) return false;
    const isSmallQuota = cause === 'throttling' && this.#limit.gapMs > SMALL_QUOTA_GAP_MS;
    return isSmallQuota || this.#failures.recent > MAX_NORMAL_SHARE;
  }

  /** Rule 7: true if halving the load recently removed trouble like this. */
  #isLoadProven(cause: Cause, time: number): boolean {
    if (cause === 'slowness') return time < this.#provenUntil.slowness;
    // The proof was about frequent failures. It says nothing about the cause of rare ones.
    return time < this.#provenUntil.failure && this.#failures.isExceeded;
  }

  /**
   * Rule 5: collects calls while the limit is at the floor, where reductions stop. It acts once
   * they show that the lower load has not removed the slowness or the failures.
   */
  #judgeFloor(outcome: Outcome): void {
    const calls = this.#floor.collect(outcome, this.#limit.value);
    if (!calls) return;
    if (this.#successes >= CALLS_BEFORE_GUESS && areSlowAtFloor(calls, this.#times)) {
      this.#acceptSlowness(calls, outcome.endedAt);
    } else if (areFailingAtFloor(calls)) {
      this.#handleFailuresAtFloor(calls, outcome.endedAt);
    }
  }

  /**
   * Rule 5: assumes that load is not why calls are slow, and restores the limit. A test at half
   * load (a check) is planned to verify the assumption.
   */
  #acceptSlowness({ sample }: FloorCalls, time: number): void {
    this.#times.replaceWith(sample.logTimes);
    this.#undoCuts(SLOWNESS_ALLOWANCE);
    this.#isBaselineInDoubt = true;
    this.#planCheck(time);
  }

  /**
   * Rule 5: acts on failures that a lower limit has not removed. If they could be normal, it starts
   * a test at a doubled limit. Otherwise it may let the limit fall further.
   */
  #handleFailuresAtFloor(calls: FloorCalls, time: number): void {
    this.#floor.forgetCalls();
    const mayBeNormal =
      !this.#isPlainOverload(causeOf(calls)) &&
      mayFailuresBeNormal(calls, time < this.#provenUntil.failure);
    if (mayBeNormal) {
      this.#doubling = new DoublingTest(calls, time, this.#limit.value);
      this.#limit.raiseTo(this.#doubling.limit);
      // If `concurrency` leaves no room to double the limit, the test would show little. A
      // moderate failure rate is then accepted without it.
      if (this.#limit.isAtCeiling && !needsLessLoad(calls))
        this.#passDoubling(this.#doubling, time);
    } else if (!calls.isThrottled && calls.sample.failures.value > MAX_NORMAL_SHARE) {
      // Most calls fail, so the destination is far over its capacity. Lower the floor at once to
      // what the destination served, since small steps would prolong the overload.
      const { successes, failures } = calls.sample;
      this.#floor.descend();
      this.#floor.lowerCapacityTo((this.#limit.value * successes) / failures.count);
    } else if (needsLessLoad(calls)) {
      this.#floor.descend();
    }
  }

  /**
   * Rule 5: counts a call toward the test at a doubled limit, and ends the test after enough calls.
   */
  #judgeDoubling(test: DoublingTest, outcome: Outcome): void {
    test.record(outcome);
    if (!test.isOver) return;
    if (test.hasPassed) this.#passDoubling(test, outcome.endedAt);
    else this.#failDoubling(test, outcome.endedAt);
  }

  /** Rule 5: accepts the test's failure rate as normal, and restores the earlier limit. */
  #passDoubling(test: DoublingTest, time: number): void {
    this.#doubling = undefined;
    this.#failures.raiseTo(test.failedShare);
    this.#undoCuts(1);
    // One of several replicas can pass the test by taking capacity from the others. All replicas
    // halve their load together in a check, so a check will reveal that.
    this.#planCheck(time);
  }

  /** Rule 5: ends a test in which a doubled limit made failures more frequent, so load causes them. */
  #failDoubling(test: DoublingTest, time: number): void {
    this.#doubling = undefined;
    this.#failures.reset();
    this.#limit.lowerTo(test.limitBefore, causeOf(test.before), time);
    this.#floor.descend();
  }

  /**
   * Rules 5 and 6: raises the limit back to the number of concurrent calls that the destination
   * recently served, multiplied by `factor`.
   */
  #undoCuts(factor: number): void {
    this.#floor.forgetCalls();
    this.#limit.search(factor * this.#floor.capacity);
  }

  /** Rule 6: plans when the next check starts. */
  #planCheck(time: number): void {
    // A check halves the load to find out whether load causes the trouble. For throttling the
    // answer is nearly always yes, so no check is planned. The exceptions are when many calls still
    // fail after the limit was lowered, and when some failures are being accepted as normal.
    const isUnexplained = this.#failures.exists || this.#failures.recent > STUBBORN_THROTTLING;
    const isCauseKnown = this.#limit.isThrottled && !isUnexplained;
    if (this.#check || isCauseKnown) return;
    this.#schedule.plan(time, this.#unloadedMs, this.#isBaselineInDoubt);
  }

  /**
   * Rule 6: starts a check, unless the batcher has room to spare and calls are neither slow nor
   * failing.
   */
  #startCheck(time: number): void {
    const isBusy = this.#load.value >= BUSY_SHARE * this.#limit.value;
    const isSlow = this.#times.recent.value > this.#times.value + ALLOWED_SLOWDOWN;
    const isFailing = this.#failures.exists || this.#failures.isExceeded;
    if (!isBusy && !isSlow && !isFailing) return;
    this.#check = new Check(time, this.#conditions());
    this.#lastCheck = this.#check;
  }

  /** Rule 6: describes the present conditions, for a check to compare its calls with. */
  #conditions(): Conditions {
    const { callMs } = this.#limit;
    const slowdown = this.#times.recent.value - this.#times.value;
    // The pause should last as long as calls wait in the destination's queue, which is their
    // duration minus the normal duration. If the normal duration is unconfirmed, or the queue is
    // long, the pause lasts for a whole call to be safe.
    const drainsFully = this.#isBaselineInDoubt || slowdown > LONG_QUEUE;
    const queuedShare = drainsFully ? 1 : Math.max(0, 1 - Math.exp(-slowdown));
    const call = drainsFully ? this.#newestCall : undefined;
    return {
      load: Math.min(this.#limit.value, Math.max(MIN_LOAD, this.#load.value)),
      callMs,
      failures: this.#failures.recent,
      pauseMs: queuedShare * callMs,
      awaited: call && { call, hangsAt: this.#hangsAt(call) },
    };
  }

  /** Rules 6 and 7: ends a check, and applies what its calls showed. */
  #endCheck(check: Check, time: number): void {
    this.#check = undefined;
    this.#learnFailures(check, time);
    if (check.sample.logTimes.count > 0) this.#learnTimes(check, time);
    this.#floor.fade();
    if (this.#failures.exists) this.#planCheck(time);
  }

  /**
   * Rules 6 and 7: uses the calls of a check (a short test at half load) to update the normal
   * failure rate. If halving the load removed most failures, load caused them, so the limit is
   * lowered too.
   */
  #learnFailures(check: Check, time: number): void {
    const { before, sample } = check;
    if (!hasCuredFailures(check)) {
      const wasTooLow = this.#failures.learn(sample.failures, before.failures);
      if (wasTooLow) this.#undoCuts(1);
      return;
    }
    this.#doubling = undefined;
    this.#failures.learnFromCure(sample.failures);
    this.#provenUntil.failure = time + PROOF_LASTS_MS;

    const servedShare = Math.max(1 / 2, 1 - before.failures);
    const cause = this.#limit.isThrottled ? 'throttling' : 'failure';
    this.lowerForLoad(before.load * servedShare, cause, time);
  }

  /**
   * Rules 6 and 7: uses the calls of a check (a short test at half load) to update the normal call
   * duration. If halving the load made calls clearly quicker, load caused the slowness, so the
   * limit is lowered too.
   */
  #learnTimes(check: Check, time: number): void {
    const checked = check.sample.logTimes;
    const baselineBefore = this.#times.value;
    const speedUp = speedUpOf(check, this.#times);
    // If calls became quicker at half load, the destination had a queue, and part of that queue may
    // remain. The measured times may then still be above normal, so they may lower the baseline but
    // not raise it.
    if (!speedUp.isLikely || checked.value <= baselineBefore) this.#times.learn(checked);
    this.#isBaselineInDoubt = Math.abs(this.#times.value - baselineBefore) > ALLOWED_SLOWDOWN;
    if (this.#times.value > baselineBefore + PROVING_CHANGE) this.#undoCuts(SLOWNESS_ALLOWANCE);
    if (!speedUp.isClear || speedUp.certain <= PROVING_CHANGE) return;

    // While the destination has a queue, call times are proportional to the load. So dividing the
    // load by the measured speed-up would remove the queue. The load is left a little higher than
    // that, because a small slowdown is allowed.
    const share = Math.exp(ALLOWED_SLOWDOWN - speedUp.certain);
    this.#provenUntil.slowness = time + PROOF_LASTS_MS;
    this.lowerForLoad(check.before.load * Math.max(MIN_SHARE_AFTER_CHECK, share), 'slowness', time);
  }
}

const causeOf = ({ isThrottled }: FloorCalls): Cause => (isThrottled ? 'throttling' : 'failure');
