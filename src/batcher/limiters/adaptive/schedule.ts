// The numbered rules are listed in limiter.ts.

/**
 * The shortest time from one check to the next. A check briefly pauses calls and halves the load,
 * to see whether load causes trouble. That costs throughput, so checks are kept rare.
 */
const PERIOD_MS = 16_000;
/**
 * Each check (a pause, and then a short test at half load) wastes about as much time as one call
 * takes. To keep that loss small when calls are slow, the time between checks is at least this many
 * times a call's duration.
 */
const CALLS_IN_PERIOD = 16;
/**
 * Replaces `CALLS_IN_PERIOD` while the limiter is unsure of the destination's normal call time or
 * failure rate. A check settles that question, so more frequent checks are then worth their cost.
 */
const CALLS_IN_URGENT_PERIOD = 6;

/**
 * Rule 6: decides when the next check (a short test at half load) starts. All replicas must test at
 * the same time, so checks start when the wall clock reaches a multiple of a period. The period is
 * `PERIOD_MS` times a power of two. Replicas may choose different periods, but every multiple of a
 * longer period is also a multiple of the shorter ones, so their checks still coincide.
 */
export class CheckSchedule {
  #nextAt = Infinity;
  #lastAt = -Infinity;
  #isStopped = false;

  /**
   * When the next check starts, or `Infinity` if none is planned. The time is on the limiter's own
   * clock, which never jumps as the wall clock can.
   */
  get nextAt(): number {
    return this.#nextAt;
  }

  /** Rule 6: plans a check, unless an earlier one is planned. */
  plan(time: number, callMs: number, isUrgent: boolean): void {
    if (this.#isStopped) return;
    const leastMs = callMs * (isUrgent ? CALLS_IN_URGENT_PERIOD : CALLS_IN_PERIOD);
    const doublings = Math.max(0, Math.ceil(Math.log2(leastMs / PERIOD_MS)));
    const periodMs = PERIOD_MS * 2 ** doublings;
    const nextAt = time + periodMs - (Date.now() % periodMs);
    // If the wall clock is set back, or frozen by a test, the next multiple of the period could
    // always be just ahead. Skip a period in that case, so that checks do not follow one another
    // without a break.
    const isTooSoon = nextAt < this.#lastAt + PERIOD_MS / 2;
    this.#nextAt = Math.min(this.#nextAt, isTooSoon ? nextAt + periodMs : nextAt);
  }

  /** Rule 6: returns the start time of the planned check, and clears the plan. */
  take(): number {
    this.#lastAt = this.#nextAt;
    this.#nextAt = Infinity;
    return this.#lastAt;
  }

  /** Rule 13: schedules no more checks, because the batcher is closing. */
  stop(): void {
    this.#isStopped = true;
    this.#nextAt = Infinity;
  }
}
