// The numbered rules are listed in limiter.ts.

import type { Call, Outcome } from './call.js';
import { Check, type Conditions } from './check.js';
import { SLOWNESS_ALLOWANCE, type Estimates } from './estimates.js';
import { failureCause } from './limit.js';
import { Mean } from './mean.js';
import { CheckSchedule } from './schedule.js';
import { ALLOWED_SLOWDOWN } from './time-baseline.js';
import { hasCuredFailures, haveFailuresPersisted, speedUpOf } from './verdicts.js';

/**
 * The load (the number of concurrent calls) is averaged over this many calls, to smooth out bursts.
 */
const LOAD_CALLS = 8;
/**
 * The lowest measured load (the mean number of concurrent calls) that a check uses. A check is a
 * short test at half load. The wait between its calls is a call's duration divided by the load, so
 * a load near 0 would make the wait far too long.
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
 * remembers that result for this long, which spans several checks. If slowness or failures return
 * in that time, the limit may fall further than usual, and only a low failure rate can be accepted
 * as normal.
 */
const PROOF_LASTS_MS = 150_000;
/**
 * A test at half load (a check) may have shown that a certain number of concurrent calls causes
 * failures. That result is ignored while the limit is below this fraction of that number. Failures
 * at so low a limit probably have another cause, and blaming load for them would keep the limit
 * falling.
 */
const FAR_BELOW_PROOF = 0.1;
/**
 * If a test at half load (a check) makes calls much quicker, the limit is lowered. The measurement
 * is noisy, so the reduction is bounded. The new limit is at least this fraction of the number of
 * concurrent calls before the test.
 */
const MIN_SHARE_AFTER_CHECK = 0.25;

/**
 * Rules 6 and 7: plans and runs the checks, and applies their results. A check is a short test at
 * half load, which shows whether load is why calls are slow or failing.
 */
export class Checker {
  readonly #estimates: Estimates;
  readonly #hangsAt: (call: Call) => number;
  readonly #schedule = new CheckSchedule();
  readonly #load = new Mean();
  /**
   * For slowness and for failures, the time until which the limiter treats load as their proven
   * cause. The proof is that the trouble went away when the load was halved.
   */
  readonly #provenUntil = { slowness: -Infinity, failure: -Infinity };
  /** The number of concurrent calls at which load was last shown to cause failures. */
  #provenLoad = 0;
  /**
   * True once calls have kept failing in a test at half load (a check), which confirms that some
   * failures are normal. It becomes false again when a later check makes the failures stop.
   */
  #areFailuresConfirmed = false;
  /**
   * The current check (a short test at half load). It stays here after its end, until its results
   * have been applied.
   */
  #check: Check | undefined;
  /**
   * The latest check (a short test at half load), kept even after its results have been applied. A
   * check lengthens the wait before the next call, and that wait may end after the check does.
   * `Spacing` needs the check to calculate when the wait ends.
   */
  #lastCheck: Check | undefined;
  /** The most recently started call. This is cleared when that call ends. */
  #newestCall: Call | undefined;
  /**
   * True while the normal duration of a call (the baseline) is unconfirmed. The baseline is
   * confirmed when a test at half load (a check) leaves it nearly unchanged. It becomes unconfirmed
   * again when a check changes it a lot, or when slow calls are accepted as normal without a check.
   */
  #isBaselineInDoubt = true;

  constructor(estimates: Estimates, hangsAt: (call: Call) => number) {
    this.#estimates = estimates;
    this.#hangsAt = hangsAt;
  }

  get lastCheck(): Check | undefined {
    return this.#lastCheck;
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
   * counts the call. Otherwise the call updates the mean number of concurrent calls.
   */
  noteStart(call: Call): void {
    this.#newestCall = call;
    if (call.isInCheck) this.#check?.noteStart();
    else this.#load.add(call.wasLimited ? call.limit : call.otherCalls, LOAD_CALLS);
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
   * Rules 6 and 7: records a call's outcome in the current check (a short test at half load). Once
   * the check is over and `isReadyToJudge` is true, this applies the check's results. Returns true
   * if the results showed that load caused the recent failures.
   */
  judge(outcome: Outcome): boolean {
    const check = this.#check;
    if (!check) return false;
    check.record(outcome);
    if (!check.isReadyToJudge(outcome.endedAt)) return false;
    const isCured = this.#judgeCure(check);
    this.#endCheck(check, isCured, outcome.endedAt);
    return isCured;
  }

  /**
   * Rule 7: true if a recent test showed that load causes `trouble`. The test halved the load, and
   * the slowness or the failures then went away.
   */
  hasProven(trouble: 'slowness' | 'failure', time: number): boolean {
    const isFarBelow = this.#estimates.limit.value < FAR_BELOW_PROOF * this.#provenLoad;
    if (trouble === 'failure' && isFarBelow) return false;
    return time < this.#provenUntil[trouble];
  }

  /** Rule 6: plans when the next check starts. */
  plan(time: number): void {
    const { limit, failures } = this.#estimates;
    // A check halves the load, to find out whether load is why calls are slow or failing.
    // Throttling is nearly always caused by load, so it usually needs no check. It needs one if
    // many calls still fail after the limit was lowered, or if the limiter treats some failures as
    // normal.
    const isUnexplained = failures.exists || failures.recent > STUBBORN_THROTTLING;
    const isCauseKnown = limit.isThrottled && !isUnexplained;
    if (this.#check || isCauseKnown) return;
    this.#schedule.plan(time, this.#estimates.unloadedMs, this.#isBaselineInDoubt);
  }

  /**
   * Rule 5: called when slow calls have been accepted as normal without a test. Plans an early test
   * at half load (a check), which will confirm or correct the new normal duration.
   */
  doubtBaseline(time: number): void {
    this.#isBaselineInDoubt = true;
    this.plan(time);
  }

  /** Rules 9 and 10: ends the current check, if any, and ignores its results. */
  discard(): void {
    this.#check = undefined;
  }

  /** Rule 13: stops scheduling checks, because the batcher is closing. */
  stop(): void {
    this.#schedule.stop();
    this.#check = undefined;
    this.#lastCheck = undefined;
  }

  /**
   * Rule 6: starts a check (a test at half load) if the batcher is busy, or if calls are slow or
   * failing.
   */
  #startCheck(time: number): void {
    const { limit, times, failures } = this.#estimates;
    const isBusy = this.#load.value >= BUSY_SHARE * limit.value;
    const isSlow = times.recent.value > times.value + ALLOWED_SLOWDOWN;
    const isFailing = failures.exists || failures.isExceeded;
    if (!isBusy && !isSlow && !isFailing) return;
    this.#check = new Check(time, this.#conditions(time));
    this.#lastCheck = this.#check;
  }

  /**
   * Rule 6: returns the load, call duration and failure rate just before a check (a test at half
   * load). The check's results are later compared with these values.
   */
  #conditions(time: number): Conditions {
    const { limit, times, failures } = this.#estimates;
    const { callMs } = limit;
    const slowdown = times.recent.value - times.value;
    // A check begins with a pause in sending, so that the destination's queue can empty. If the
    // normal call duration is unconfirmed, or the queue is long, the pause lasts as long as a whole
    // call. Otherwise it lasts as long as a call waits in the queue, which is the current call
    // duration minus the normal duration.
    const drainsFully = this.#isBaselineInDoubt || slowdown > LONG_QUEUE;
    const queuedShare = drainsFully ? 1 : Math.max(0, 1 - Math.exp(-slowdown));
    const call = drainsFully ? this.#newestCall : undefined;
    // The check compares its failure rate with the rate from before the check. That earlier rate
    // can be out of date: if the limit is rising at full speed, and the normal failure rate is
    // zero, then calls have already stopped failing. Use 0 in that case. Otherwise the check would
    // wrongly conclude that halving the load ended the failures.
    const haveFailuresEnded = limit.isSearching(time) && !failures.exists;
    return {
      load: Math.min(limit.value, Math.max(MIN_LOAD, this.#load.value)),
      callMs,
      failures: haveFailuresEnded ? 0 : failures.recent,
      pauseMs: queuedShare * callMs,
      awaited: call && { call, hangsAt: this.#hangsAt(call) },
    };
  }

  /**
   * Rule 7: returns true if this check (a short test at half load) shows that load causes the
   * failures. If an earlier check confirmed that some failures are normal, it takes two checks in
   * which the failures stop. Checks are repeated for as long as calls fail, so sooner or later the
   * few calls of one check all succeed by chance.
   */
  #judgeCure(check: Check): boolean {
    const areSomeNormal = this.#estimates.failures.exists;
    if (!hasCuredFailures(check)) {
      if (areSomeNormal && haveFailuresPersisted(check)) this.#areFailuresConfirmed = true;
      return false;
    }
    const mayBeChance = areSomeNormal && this.#areFailuresConfirmed;
    this.#areFailuresConfirmed = false;
    return !mayBeChance;
  }

  /**
   * Rules 6 and 7: ends a check (a short test at half load), and updates the estimates from its
   * results.
   */
  #endCheck(check: Check, isCured: boolean, time: number): void {
    const { floor, failures } = this.#estimates;
    this.#check = undefined;
    this.#learnFailures(check, isCured, time);
    if (check.sample.logTimes.count > 0) this.#learnTimes(check, time);
    floor.fade();
    if (failures.exists) this.plan(time);
  }

  /**
   * Rules 6 and 7: uses the calls of a check (a short test at half load) to update the normal
   * failure rate. If halving the load removed most failures, load caused them, so the limit is
   * lowered too.
   */
  #learnFailures(check: Check, isCured: boolean, time: number): void {
    const { limit, floor, failures } = this.#estimates;
    const { before, sample } = check;
    if (!isCured) {
      const wasTooLow = failures.learn(sample.failures, before.failures);
      if (wasTooLow) this.#estimates.undoCuts(1);
      return;
    }
    failures.learnFromCure(sample.failures);
    this.#provenUntil.failure = time + PROOF_LASTS_MS;
    this.#provenLoad = before.load;

    const served = before.load * Math.max(1 / 2, 1 - before.failures);
    // Load may not be the cause after all: the failures may have ended during the check by
    // coincidence. Such a mistake costs most at a limit below 1 (one call at a time, with idle
    // gaps), because that limit is slow to rise again. So such a limit is lowered with
    // `keepWithin`. `lowerTo` would also postpone the time at which the limit starts to rise
    // quickly.
    if (limit.value < 1) limit.keepWithin(served, failureCause(limit));
    else limit.lowerTo(served, failureCause(limit), time);
    floor.lowerCapacityTo(limit.value);
  }

  /**
   * Rules 6 and 7: uses the calls of a check (a short test at half load) to update the normal call
   * duration. If halving the load made calls clearly quicker, load caused the slowness, so the
   * limit is lowered too.
   */
  #learnTimes(check: Check, time: number): void {
    const { times } = this.#estimates;
    const checked = check.sample.logTimes;
    const baselineBefore = times.value;
    const speedUp = speedUpOf(check, times);
    // If calls became quicker at half load, the destination had a queue, and part of that queue may
    // remain. The measured times may then still be above normal, so they are allowed to lower the
    // baseline (the normal call duration) but not to raise it.
    if (!speedUp.isLikely || checked.value <= baselineBefore) times.learn(checked);
    this.#isBaselineInDoubt = Math.abs(times.value - baselineBefore) > ALLOWED_SLOWDOWN;
    if (times.value > baselineBefore + PROVING_CHANGE) this.#estimates.undoCuts(SLOWNESS_ALLOWANCE);
    if (!speedUp.isClear || speedUp.certain <= PROVING_CHANGE) return;

    // While the destination has a queue, call times are proportional to the load. So dividing the
    // load by the measured speed-up would remove the queue. The load is left a little higher than
    // that, because a small slowdown is allowed.
    const share = Math.exp(ALLOWED_SLOWDOWN - speedUp.certain);
    this.#provenUntil.slowness = time + PROOF_LASTS_MS;
    const limit = check.before.load * Math.max(MIN_SHARE_AFTER_CHECK, share);
    this.#estimates.lowerForLoad(limit, 'slowness', time);
  }
}
