// `adaptive` finds how many calls at once a destination can take. That number is the limit.
//
// The hard part is to find out whether load is why calls are slow or failing. Sending less would
// show that. But several copies of a program (replicas) may share the destination, and if only one
// sends less, the others use the capacity that it frees. So all replicas send less at the same
// moments of the wall clock. Each replica then sees the same effect as a lone batcher would.
//
// The baseline is how slow calls are, and how often they fail, when load is not the cause. A cut is
// a reduction of the limit. A step is the unit by which the limit moves: a fifth of the limit, and
// at most one call. An answer is a call that stored an item or got a final reply, such as a 400.
//
//  1. While batches wait, each answer raises the limit, by an amount that grows with the time
//     since the last cut.
//  2. Each failure beyond the baseline cuts the limit by a step.
//  3. Calls that stay slower than the baseline, for their size, cut the limit in proportion.
//  4. Cuts stop at a floor, which is a share of the concurrent calls that the destination recently
//     served.
//  5. If calls are still slow at the floor, their duration becomes the baseline. If calls still
//     fail there, the limit is doubled as a test. If the failure rate does not rise, that rate
//     becomes the baseline. With either new baseline, the cuts are undone.
//  6. About every 16 s, a check pauses calls and then halves the load, and the results of its calls
//     correct the baseline.
//  7. If a check removes the trouble, the trouble was caused by load, so the limit falls and rule 5
//     is restricted for a while.
//  8. Calls are spaced evenly after a failure. They back off after several failures in a row. If
//     the limit is below 1, there are idle gaps between calls.
//  9. After 14 s with no cut, the limit is set to at least 1, and rises at full speed (a search).
// 10. Failures in a row count as an outage. During an outage, only single trial calls (probes) are
//     sent. The outage's cuts are undone afterwards, unless outages keep returning at once.
// 11. A failed retry does not cut the limit, and lets new batches go before the next retries.
// 12. An isolated HTTP 500, an aborted call, and a call that hangs while later calls are answered
//     do not count as failures caused by load.
// 13. `close()` starts a search, ends the checks, and gives every batch a last try.

import type { Ending, Gate, Refusal, Ticket } from '../../extension/gate.js';
import { Outcome, type Call } from './call.js';
import { Checker } from './checker.js';
import { Controller } from './controller.js';
import { Estimates } from './estimates.js';
import type { Limit } from './limit.js';
import { LONG_RUN, Outage } from './outage.js';
import type { SizeEffect } from './size-effect.js';
import { Spacing } from './spacing.js';

/**
 * A call is treated as hung once it has run for this many times the mean call duration. Healthy
 * calls seldom take so long.
 */
const HUNG_CALLS = 4;
/**
 * Extra time that an unfinished call is given before it is treated as hung. A hung call stops
 * counting against the limit, so without this margin a short freeze of the destination would let
 * extra calls start.
 */
const HUNG_SLACK_MS = 2000;
/**
 * After a retry fails, up to this many new batches are sent before the next retry. Otherwise,
 * retries of batches that can never succeed could make up most of the calls. With new batches sent
 * in between, those retries make up about a quarter.
 */
const MAX_TURNS_FOR_NEW = 6;
/**
 * The wait between calls starts to double once this many first attempts (calls that are not
 * retries) have failed with no answered call between them.
 */
const BACKOFF_FROM = 2;

/**
 * Makes each call wait until the concurrency limit and the spacing between calls allow it to start.
 * When a call ends, this class decides whether its result says anything about the destination's
 * load.
 */
export class AdaptiveLimiter implements Gate<unknown> {
  readonly #limit: Limit;
  readonly #checker: Checker;
  readonly #controller: Controller;
  readonly #spacing: Spacing;
  readonly #outage: Outage;
  readonly #sizeEffect: SizeEffect;
  /** The calls that count against the limit, oldest first. */
  readonly #open = new Set<Call>();
  #startedCalls = 0;
  /**
   * The last time that the limiter made a call wait. `#isHoldingBack` is true from that time until
   * the next call starts.
   */
  #heldBackAt = -Infinity;
  #isHoldingBack = false;
  #turnsForNew = 0;
  #lastTryAt = Infinity;

  constructor(ceiling: { readonly limit: number }) {
    const estimates = new Estimates(ceiling);
    this.#limit = estimates.limit;
    this.#sizeEffect = estimates.sizeEffect;
    this.#checker = new Checker(estimates, (call) => this.#hangsAt(call));
    this.#controller = new Controller(estimates, this.#checker);
    this.#spacing = new Spacing(this.#limit);
    this.#outage = new Outage(estimates);
  }

  /**
   * Rules 6 and 8: returns the most calls that may be under way, as a whole number. The number is
   * halved during a check, which is a short test of the destination at half the load.
   */
  limitAt(time: number): number {
    const check = this.#checker.checkAt(time);
    const limit = check ? Math.min(this.#limit.value, check.before.load) / 2 : this.#limit.value;
    // The limit may be a fraction, such as 2.6. It is normally rounded down. When calls are spaced
    // out in time, the waits between them keep the average near 2.6, so the limit can safely be
    // rounded to the nearest whole number.
    const isSpread = check !== undefined || this.#limit.needsSpreading(time);
    return Math.max(1, isSpread ? Math.round(limit) : Math.floor(limit));
  }

  /**
   * Rule 11: returns true if a new batch should be sent before a waiting retry. A retry may fail
   * because of its own items, so only new batches show whether the destination is healthy.
   */
  prefersNew(time: number): boolean {
    // After many failures in a row, the next call will probably fail too. Mostly send new batches,
    // so that the batches waiting for a retry do not use up their attempts.
    if (this.#outage.failuresInRow >= LONG_RUN) return this.#startedCalls % LONG_RUN !== 0;
    const isMeasuring = this.#checker.checkAt(time) !== undefined || time >= this.#oneCallAt;
    return isMeasuring || this.#turnsForNew > 0;
  }

  /**
   * Rules 1 and 8: lets a call start if fewer calls than the limit are under way, and the required
   * wait since the previous call is over.
   */
  ask(_: unknown, time: number): Ticket<unknown> | Refusal {
    this.#releaseHungCalls(time);
    const isFull = this.#open.size >= this.limitAt(time);
    const nextAt = isFull ? this.#roomAt(time) : Math.min(this.#notBefore, this.#oneCallAt);
    const until = Math.min(nextAt, this.#outage.failuresInRow > 0 ? this.#lastTryAt : Infinity);
    if (time < until) {
      this.#heldBackAt = time;
      this.#isHoldingBack = true;
      return { waitingFor: isFull ? 'attempt' : 'pacing', until };
    }
    let call: Call;
    return {
      start: ({ length }) => (call = this.#start(time, length)),
      end: (ending, durationMs, partition) => this.#end(call, ending, durationMs, partition),
    };
  }

  /**
   * Rule 13: `close()` calls this so that the remaining batches are sent quickly. It stops the
   * periodic tests at half load, and lets the limit rise at full speed.
   *
   * Once half of the time until `deadline` has passed, the limiter no longer delays batches while
   * calls are failing. That gives the batches a last try.
   */
  limitTo(deadline: number, time: number): void {
    this.#lastTryAt = Math.min(this.#lastTryAt, (time + deadline) / 2);
    this.#checker.stop();
    this.#limit.search();
  }

  get #notBefore(): number {
    return this.#spacing.notBefore(this.#checker.lastCheck);
  }

  /**
   * Rule 9: the time at which a limit below 1 (one call at a time, with idle gaps) will be raised
   * to 1, to see whether the destination has recovered. During an outage this is `Infinity`,
   * because single trial calls (probes) already test for recovery.
   */
  get #oneCallAt(): number {
    return this.#outage.isOn ? Infinity : this.#limit.oneCallAt;
  }

  /**
   * Rules 6 and 12: returns the time at which another call may fit even if no call ends. That
   * happens when the oldest call is treated as hung, or when the current test at half load (a
   * check) ends.
   */
  #roomAt(time: number): number {
    const [oldest] = this.#open;
    return Math.min(this.#hangsAt(oldest!), this.#checker.checkAt(time)?.endsAt ?? Infinity);
  }

  /** Rule 12: returns the time after which the call counts as hung, if it is still running. */
  #hangsAt(call: Call): number {
    return call.startedAt + HUNG_CALLS * this.#limit.callMs + HUNG_SLACK_MS;
  }

  /**
   * Rule 12: stops counting hung calls against the limit. Such calls still count against the user's
   * `concurrency` option.
   */
  #releaseHungCalls(time: number): void {
    for (const call of this.#open) {
      if (time < this.#hangsAt(call)) break;
      this.#open.delete(call);
    }
  }

  /** Rules 8 to 10: records a call that starts, and sets the wait before the next call. */
  #start(startedAt: number, items: number): Call {
    this.#startedCalls++;
    this.#turnsForNew = Math.max(0, this.#turnsForNew - 1);
    if (startedAt >= this.#oneCallAt) this.#tryOneCall(startedAt);

    const check = this.#checker.checkAt(startedAt);
    const call: Call = {
      startedAt,
      items,
      limit: this.#limit.value,
      otherCalls: this.#open.size,
      wasLimited: this.#isHoldingBack,
      isInCheck: check !== undefined,
    };
    this.#isHoldingBack = false;
    this.#checker.noteStart(call);
    this.#open.add(call);

    if (this.#outage.isOn) this.#spacing.noteProbe(startedAt, this.#outage.drawProbeGapMs());
    else this.#spacing.noteStart(startedAt, this.#notBefore, check);
    return call;
  }

  /**
   * Rule 9: raises a limit below 1 (one call at a time, with idle gaps) to 1, to see whether the
   * destination has recovered. The result of the next call decides whether the limit keeps rising.
   * That call should therefore be a new batch, since a retry may fail because of its own items.
   */
  #tryOneCall(time: number): void {
    this.#limit.tryOneCall();
    // Cancel any test at half load (a check). The test would delay the calls at the raised limit,
    // and the raised limit would distort the test's measurements.
    this.#checker.discard();
    this.#spacing.resume(time, time);
    this.#turnsForNew = 1;
  }

  /**
   * Rules 11 and 12: handles a call that has ended. The handling depends on whether the call was
   * aborted, hung, failed or was answered.
   */
  #end(call: Call, ending: Ending, durationMs: number, partition: unknown): void {
    this.#open.delete(call);
    call.wasLimited ||= this.#heldBackAt >= call.startedAt;
    const outcome = new Outcome(call, ending, durationMs, partition, this.#sizeEffect);
    this.#checker.noteEnd(outcome);
    if (outcome.isAborted) return this.#noteAbort(outcome);
    if (this.#hasHung(outcome)) return;

    if (outcome.isRetry && outcome.failedShare > 0) {
      // Rule 11: choose at random how many new batches are sent before the next retry. A fixed
      // number could match a pattern in the failures. For example, if every third call fails and
      // every third call is a retry, all the retries could fail.
      this.#turnsForNew = Math.floor((MAX_TURNS_FOR_NEW + 1) * Math.random());
    }
    if (outcome.hasFailed) this.#noteFailure(outcome);
    else this.#noteAnswer(outcome);
  }

  /**
   * Rule 12: learns what it can from a call that the batcher aborted. Had the call finished, it
   * would have taken at least this long. So a long duration shows that the destination is slow, but
   * a short one shows nothing and is ignored.
   */
  #noteAbort(outcome: Outcome): void {
    if (outcome.durationMs > this.#limit.callMs) this.#controller.judgeTime(outcome);
  }

  /**
   * Rule 12: returns true if the call failed after an unusually long time, although a call that
   * started later was answered. A queue would have delayed the later call too, so this call was
   * stuck for some reason other than load.
   */
  #hasHung(outcome: Outcome): boolean {
    const isSlow = outcome.durationMs > HUNG_CALLS * this.#limit.callMs;
    return outcome.failedShare > 0 && isSlow && this.#outage.wasOvertaken(outcome);
  }

  /**
   * Rule 12: returns true for an HTTP 500 that does not directly follow another failed call. Such
   * an error is more often a bug in the server than a sign of overload.
   */
  #isLoneFault(outcome: Outcome): boolean {
    return outcome.isStatus500 && this.#outage.failuresInRow === 0;
  }

  /** Rules 1 and 10: acts on an answer, which may raise the limit or end an outage. */
  #noteAnswer(outcome: Outcome): void {
    if (!this.#isLoneFault(outcome)) this.#controller.judge(outcome);
    const wasOutage = this.#outage.isOn;
    this.#outage.noteAnswer(outcome);
    if (wasOutage && !this.#outage.isOn)
      this.#spacing.resume(outcome.call.startedAt, outcome.endedAt);
  }

  /** Rules 2 and 10: acts on a failed call, which may cut the limit or start an outage. */
  #noteFailure(outcome: Outcome): void {
    if (this.#outage.isOn) {
      this.#controller.noteFailedProbe(outcome);
      this.#outage.noteFailure(outcome);
      return;
    }
    const isCut = !this.#isLoneFault(outcome) && this.#controller.judge(outcome);
    this.#outage.noteFailure(outcome);
    this.#backOff(outcome, isCut);
    this.#adjustGap(outcome, isCut);
  }

  /**
   * Rules 8 and 10: delays the next call if several calls in a row have failed. `isCut` is true if
   * this failure lowered the limit.
   */
  #backOff(outcome: Outcome, isCut: boolean): void {
    const { failedFirstTries } = this.#outage;
    if (this.#outage.isOn) {
      this.#spacing.pauseUntil(outcome.call.startedAt + this.#outage.drawProbeGapMs());
    } else if (!outcome.isRetry && failedFirstTries >= BACKOFF_FROM) {
      // Back off a little even if failures at this rate are normal. A refusal is quick, so a
      // destination that is down for a moment could otherwise refuse dozens of calls. So many
      // failures would look like overload.
      this.#spacing.backOff(outcome, isCut ? failedFirstTries : BACKOFF_FROM);
    }
  }

  /**
   * Rules 5 and 8: lengthens or cancels the usual wait between calls, after one failed call.
   * `isCut` is true if the failure lowered the limit.
   */
  #adjustGap(outcome: Outcome, isCut: boolean): void {
    if ((isCut && outcome.isThrottled) || this.#limit.value < 1) {
      this.#spacing.pauseAfter(outcome);
    } else if (this.#controller.isTestingDoubledLimit) {
      // The test compares the failure rate at the doubled limit with the rate at the lower limit.
      // Calls at the lower limit waited after each failure, so these calls must wait too. Otherwise
      // more of them would be sent while the destination is briefly down, and the test would fail.
      this.#spacing.pauseUntil(outcome.call.startedAt + this.#limit.gapMs);
    } else if (!isCut) {
      this.#spacing.skipGap();
    }
  }
}
