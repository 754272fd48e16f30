// The numbered rules are listed in limiter.ts.

import { SampleAtLimit, type Outcome } from './call.js';
import type { FloorCalls } from './floor.js';

/**
 * Sets how many calls the test at a doubled limit takes: this number divided by the success rate
 * from before the doubling. For example, if half of the calls succeeded, the test takes 16 calls.
 * Fewer calls would leave the result to chance, and more would prolong an overload.
 */
const EXPECTED_SUCCESSES = 8;
/**
 * The test passes if the success rate at the doubled limit is at least this fraction of the earlier
 * success rate. The rate would halve if the destination was already full, and stay the same if the
 * destination had spare capacity. This value lies midway between those two cases.
 */
const PASSING_SHARE = 0.75;

/**
 * Rule 5: a test of whether load causes the failures that remain after the limit has been lowered.
 * The limit is doubled for a few calls. A destination that is full refuses the extra calls, so its
 * failure rate rises. A destination that fails for another reason fails at the same rate as before.
 */
export class DoublingTest {
  readonly #sample: SampleAtLimit;

  /** `before` holds the calls that were made at the lower limit. */
  constructor(
    readonly before: FloorCalls,
    time: number,
    readonly limitBefore: number,
  ) {
    this.#sample = new SampleAtLimit(time);
  }

  get isOver(): boolean {
    return this.#sample.failures.count * this.#successShareBefore >= EXPECTED_SUCCESSES;
  }

  /** True if calls succeeded about as often as they did at the lower limit. */
  get hasPassed(): boolean {
    return 1 - this.#sample.failures.value >= PASSING_SHARE * this.#successShareBefore;
  }

  /** The share of calls that failed, at both limits together. */
  get failedShare(): number {
    const low = this.before.sample.failures;
    const high = this.#sample.failures;
    return (low.value * low.count + high.value * high.count) / (low.count + high.count);
  }

  /** Rule 5: counts a call that has ended. */
  record(outcome: Outcome): void {
    this.#sample.tryAdd(outcome);
  }

  get #successShareBefore(): number {
    return 1 - this.before.sample.failures.value;
  }
}
