// The numbered rules are listed in limiter.ts.

import { FailureBaseline } from './failure-baseline.js';
import { Floor } from './floor.js';
import { Limit, type Cause } from './limit.js';
import { SizeEffect } from './size-effect.js';
import { TimeBaseline } from './time-baseline.js';

/**
 * When the limiter accepts slower calls as normal, it raises the limit to at least this factor
 * times the measured capacity. The capacity is the number of concurrent calls that the destination
 * recently served. If each call takes longer, more calls must run at once to deliver the same
 * number per second.
 */
export const SLOWNESS_ALLOWANCE = 1.5;

/** What the limiter has learned about the destination. All the rules read and correct it. */
export class Estimates {
  readonly limit: Limit;
  readonly floor = new Floor();
  readonly times = new TimeBaseline();
  readonly failures = new FailureBaseline();
  readonly sizeEffect = new SizeEffect();

  constructor(ceiling: { readonly limit: number }) {
    this.limit = new Limit(ceiling);
  }

  /** The mean time of a call with no queue, at the present size of batch. */
  get unloadedMs(): number {
    const baselineMs = Math.exp(this.times.meanValue + this.sizeEffect.latest);
    return Math.min(this.limit.callMs, baselineMs);
  }

  /**
   * Rules 5 and 6: raises the limit back to the number of concurrent calls that the destination
   * recently served, multiplied by `factor`.
   */
  undoCuts(factor: number): void {
    this.floor.forgetCalls();
    this.limit.search(factor * this.floor.capacity);
  }

  /**
   * Rules 7 and 10: lowers the limit after load has been shown to cause trouble. It also lowers the
   * floor, which is the level at which ordinary reductions of the limit stop.
   */
  lowerForLoad(limit: number, cause: Cause, time: number): void {
    this.limit.lowerTo(limit, cause, time);
    this.floor.lowerCapacityTo(this.limit.value);
  }
}
