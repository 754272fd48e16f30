// The numbered rules are listed in limiter.ts.

import type { Outcome } from './call.js';
import type { Check } from './check.js';
import { MAX_GAP_MS, MAX_THROTTLED_GAP_MS, type Limit } from './limit.js';

/**
 * When calls are spaced evenly, the wait between them is this fraction of `Limit.gapMs`, which is
 * the mean call duration divided by the limit. The wait is a little shorter than `gapMs` so that
 * the batcher can catch up after a slow call.
 */
const SPREAD_SHARE = 0.85;
/**
 * The pause after a failed call is this many times the usual interval between calls. One interval
 * is not enough, because the refused call may itself have used up some of the destination's quota.
 */
const PAUSE_IN_GAPS = 2;
/**
 * A timer can fire about this late. If a call starts late by up to this much, the next wait is
 * shortened to make up for it. Otherwise the delays would add up, and very quick calls would be
 * sent well below the allowed rate.
 */
const TIMER_SLACK_MS = 2;

/** Rule 8: the earliest time at which the next call may start. */
export class Spacing {
  readonly #limit: Limit;
  #gapFrom = -Infinity;
  #gapMs = 0;
  #pausedUntil = -Infinity;

  constructor(limit: Limit) {
    this.#limit = limit;
  }

  /**
   * Rule 8: returns the earliest time at which the next call may start. The wait is longer if it
   * overlaps a check, which is a short test at half load.
   */
  notBefore(lastCheck: Check | undefined): number {
    const endOfGap = lastCheck?.endOfGap(this.#gapFrom, this.#gapMs);
    return Math.max(this.#pausedUntil, endOfGap ?? this.#gapFrom + this.#gapMs);
  }

  /**
   * Rule 8: records that a call started at `time`, and begins the wait before the next call.
   * `dueAt` is the earliest time at which this call was allowed to start.
   */
  noteStart(time: number, dueAt: number, check: Check | undefined): void {
    this.#gapFrom = Math.min(time, Math.max(dueAt, time - TIMER_SLACK_MS));
    this.#gapMs = check ? this.#gapInCheck(check) : this.#usualGap(time);
  }

  /**
   * Rule 8: delays the next call after a failure. The delay is `PAUSE_IN_GAPS` times the usual
   * interval between calls, up to a maximum.
   */
  pauseAfter({ call, durationMs, isThrottled }: Outcome): void {
    const waitMs = durationMs + PAUSE_IN_GAPS * this.#limit.gapMs;
    this.pauseUntil(
      call.startedAt + Math.min(waitMs, isThrottled ? MAX_THROTTLED_GAP_MS : MAX_GAP_MS),
    );
  }

  /**
   * Rule 8: delays the next call after several failures in a row. Each further failure doubles the
   * wait between calls, up to the usual duration of one call.
   */
  backOff({ call }: Outcome, failures: number): void {
    const gapMs = this.#limit.gapMs * 2 ** (failures - 1);
    this.pauseUntil(call.startedAt + Math.min(gapMs, this.#limit.callMs, MAX_GAP_MS));
  }

  /**
   * Rule 8: cancels the usual wait between calls after a failure that load did not cause. Otherwise
   * each such failure would take the place of a call that could succeed.
   */
  skipGap(): void {
    this.#gapMs = 0;
  }

  /** Rules 8 and 10: lets no call start before this time. */
  pauseUntil(time: number): void {
    this.#pausedUntil = Math.max(this.#pausedUntil, time);
  }

  /**
   * Rule 10: records the start of a trial call (a probe) during an outage. The next call waits for
   * `probeGapMs`, and all other waits are cancelled.
   */
  noteProbe(time: number, probeGapMs: number): void {
    this.#gapFrom = time;
    this.#gapMs = 0;
    this.#pausedUntil = time + probeGapMs;
  }

  /**
   * Rules 9 and 10: returns to normal spacing. Any pause is cancelled, and the next call may start
   * once the usual wait between calls has passed, counted from the time `from`.
   */
  resume(from: number, time: number): void {
    this.#gapFrom = from;
    this.#gapMs = this.#usualGap(time);
    this.#pausedUntil = -Infinity;
  }

  /** Rule 8: the normal wait from the start of one call to the start of the next. */
  #usualGap(time: number): number {
    const limit = this.#limit;
    if (limit.value < 1) return Math.min(limit.gapMs, limit.maxGapMs);
    return limit.needsSpreading(time) ? SPREAD_SHARE * limit.gapMs : 0;
  }

  /**
   * Rule 6: returns the wait between calls that gives the same rate of calls as before the check. A
   * check is a test at half load, so `Check.endOfGap` later doubles this wait.
   */
  #gapInCheck(check: Check): number {
    const callMs = Math.max(this.#limit.callMs, check.callMs);
    return callMs / Math.min(this.#limit.value, check.before.load);
  }
}
