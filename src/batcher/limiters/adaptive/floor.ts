// The numbered rules are listed in limiter.ts.

import { SampleAtLimit, type Outcome } from './call.js';
import type { Cause, Limit } from './limit.js';

/**
 * The floor is the level at which reductions of the limit stop. The capacity is the number of
 * concurrent calls that the destination recently served. The floor is normally this fraction of the
 * capacity. The fraction is high because load may not be why calls are slow or failing, and sending
 * less would then only lose throughput.
 */
const FLOOR_SHARE = 0.75;
/**
 * Replaces `FLOOR_SHARE` once a test at half load (a check) has shown that load causes the slowness
 * or the failures. Sending less is then known to help, so the limit may fall further.
 */
const PROVEN_FLOOR_SHARE = 0.35;
/**
 * Replaces `FLOOR_SHARE` when calls are throttled. The destination has explicitly asked for fewer
 * calls, so the limit may fall much further.
 */
const THROTTLED_FLOOR_SHARE = 0.2;

/**
 * The floor, where reductions of the limit stop, is `FLOOR_SHARE` times the capacity. With this
 * capacity, the floor is exactly 1 call.
 */
const CAPACITY_FOR_ONE_CALL = 1 / FLOOR_SHARE;
/**
 * The destination is assumed to serve this many concurrent calls, until its capacity has been
 * measured. Reductions of the limit normally stop at `FLOOR_SHARE` times the capacity, so at first
 * they stop at 1.2, just above one call.
 */
const FIRST_CAPACITY = 1.6;
/**
 * A measurement of the capacity needs this many successes, so that one quick call cannot skew it.
 */
const WINDOW_SUCCESSES = 6;
/**
 * The limiter measures the destination's capacity by counting successful calls over a period. The
 * period is at least this many times the mean call duration. Answers come in bursts, so a shorter
 * period could overstate the capacity.
 */
const WINDOW_ROUNDS = 2;
/**
 * After failures, a measurement of the capacity lasts at least this long. The failures may come
 * from a quota that allows a short burst, and a burst would be mistaken for a higher capacity.
 */
const WINDOW_AFTER_FAILURES_MS = 2000;
/**
 * After each periodic test at half load (a check), the measured capacity is multiplied by this
 * factor. A new measurement replaces the capacity only if it is higher, so without this decay an
 * old high value would stay for ever.
 */
const FADE = 0.8;
/**
 * The floor is the level at which reductions of the limit stop. It is a fraction of the measured
 * capacity. If load still seems to cause failures at the floor, the capacity is multiplied by this
 * factor. The floor is then lower, so the limit can fall further.
 */
const DESCENT = 0.6;
/**
 * While the limit is at the floor (where reductions stop), the results of calls are collected to
 * see whether the lower load has helped. If the limit rises above this many times the floor, the
 * load is no longer low, and the collected results are discarded.
 */
const LEFT_FLOOR = 1.3;

/**
 * The calls made since the limit fell to the floor, where reductions stop. They show whether the
 * lower load has helped.
 */
export interface FloorCalls {
  readonly limit: number;
  readonly isThrottled: boolean;
  /**
   * True if the floor (the level at which reductions of the limit stop) has already been lowered
   * because calls kept failing.
   */
  readonly isAfterDescent: boolean;
  readonly sample: SampleAtLimit;
  /** How many of the calls had an item that failed. */
  failedCalls: number;
}

/**
 * Rule 4: the floor is the level at which reductions of the limit stop while it is unknown whether
 * load is why calls are slow or failing. It is a share of the number of concurrent calls that the
 * destination recently served.
 */
export class Floor {
  /**
   * The highest number of concurrent calls that the destination has recently served. Calls that
   * were only waiting in the destination's queue do not count.
   */
  #capacity = FIRST_CAPACITY;
  #window: { readonly from: number; successes: number } | undefined;
  #calls: FloorCalls | undefined;
  /** True from the time that `descend` lowers the capacity until a measurement raises it. */
  #hasDescended = false;

  get capacity(): number {
    return this.#capacity;
  }

  /**
   * Rule 4: returns the lowest value to which this kind of trouble may reduce the limit for now.
   * `isProven` is true if a recent test at half load showed that load causes such trouble.
   */
  valueFor(cause: Cause, isProven: boolean): number {
    // Timeouts can mean that the destination is about to collapse under its queue, so they may
    // lower the limit without any floor.
    if (cause === 'timeout') return 0;
    if (cause === 'throttling') return this.#capacity * THROTTLED_FLOOR_SHARE;
    return this.#capacity * (isProven ? PROVEN_FLOOR_SHARE : FLOOR_SHARE);
  }

  /**
   * Rule 4: measures the capacity. By Little's law, the number of calls being served is the rate of
   * successes times the duration of a call with no queue. A call counts as a success if it stored
   * any item.
   */
  noteSuccess({ endedAt }: Outcome, limit: Limit, unloadedMs: number): void {
    const window = this.#window;
    if (window) {
      window.successes++;
      const elapsedMs = endedAt - window.from;
      const leastMs = limit.lastCause === 'failure' ? WINDOW_AFTER_FAILURES_MS : 0;
      const isLongEnough = elapsedMs > leastMs && elapsedMs >= WINDOW_ROUNDS * limit.callMs;
      if (window.successes < WINDOW_SUCCESSES || !isLongEnough) return;
      const served = (window.successes / elapsedMs) * unloadedMs;
      if (served > this.#capacity) {
        this.#capacity = served;
        this.#hasDescended = false;
      }
    }
    this.#window = { from: endedAt, successes: 0 };
  }

  /**
   * Rule 5: called when a reduction of the limit has stopped at the floor. Starts collecting the
   * calls that follow, to see whether the lower load helps.
   */
  noteReached(limit: number, { isThrottled, endedAt }: Outcome): void {
    this.#calls ??= {
      limit,
      isThrottled,
      isAfterDescent: this.#hasDescended,
      sample: new SampleAtLimit(endedAt),
      failedCalls: 0,
    };
  }

  /**
   * Rule 5: records a call that was made after the limit fell to the floor (where reductions stop).
   * If the call was recorded and succeeded, returns all the calls recorded at the floor. Otherwise
   * returns `undefined`.
   */
  collect(outcome: Outcome, limit: number): FloorCalls | undefined {
    if (this.#calls && limit > LEFT_FLOOR * this.#calls.limit) this.forgetCalls();
    const calls = this.#calls;
    if (!calls?.sample.tryAdd(outcome)) return undefined;
    if (outcome.failedShare > 0) calls.failedCalls++;
    return outcome.isStored ? calls : undefined;
  }

  /** Rule 5: discards the calls collected at the floor. */
  forgetCalls(): void {
    this.#calls = undefined;
  }

  /**
   * Rule 5: lowers the floor so that the limit can fall further. Called when the limit is at the
   * floor and load still seems to cause failures. `served` is how many calls at once the
   * destination is known to serve, or `Infinity` if that is unknown. The capacity ends up no higher
   * than `served`.
   */
  descend(served: number): void {
    this.lowerCapacityTo(Math.min(served, this.#capacity * DESCENT));
    this.#hasDescended = true;
  }

  /** Rules 5, 7 and 10: lowers the measured capacity, and therefore the floor. */
  lowerCapacityTo(capacity: number): void {
    this.#capacity = Math.min(this.#capacity, capacity);
    this.forgetCalls();
  }

  /**
   * Rule 4: lowers the measured capacity a little after each periodic test at half load (a check).
   * An old high measurement is thereby forgotten unless new calls confirm it.
   */
  fade(): void {
    if (this.#calls) return;
    // The floor (where reductions of the limit stop) is a share of the capacity. Do not lower the
    // capacity so far that the floor falls below 1, because a limit below 1 leaves idle gaps
    // between calls. Only evidence of overload may take the floor that low.
    const least = Math.min(this.#capacity, CAPACITY_FOR_ONE_CALL);
    this.#capacity = Math.max(least, this.#capacity * FADE);
  }
}
