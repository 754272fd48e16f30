// The numbered rules are listed in limiter.ts.

import { isThrottling, statusOf } from '../../consumers/replies/read-error.js';
import type { Ending } from '../../extension/gate.js';
import { Mean } from './mean.js';
import type { SizeEffect } from './size-effect.js';

/** One attempt at a batch, from the time that it starts. */
export interface Call {
  readonly startedAt: number;
  readonly items: number;
  /** The limit on concurrent calls when this call started. */
  readonly limit: number;
  /** How many other calls were under way when this call started. */
  readonly otherCalls: number;
  /** True if the call had to wait for the limit, or another call had to wait while it ran. */
  wasLimited: boolean;
  /**
   * True if the call started during a check, which is a short test of the destination at half load.
   */
  readonly isInCheck: boolean;
}

/** How a call ended. */
export class Outcome {
  readonly endedAt: number;
  /** The share of the items, from 0 to 1, that failed with an error which is worth a retry. */
  readonly failedShare: number;
  /** True if any item succeeded. */
  readonly isStored: boolean;
  readonly isRetry: boolean;
  readonly isTimeout: boolean;
  /** True if the destination asked for fewer calls, as with a 429. */
  readonly isThrottled: boolean;
  readonly isStatus500: boolean;
  /** True if the batcher aborted the call, because all of its callers had gone. */
  readonly isAborted: boolean;
  /**
   * The logarithm of the call's duration, adjusted so that batches of different sizes can be
   * compared.
   */
  readonly logTime: number;
  /**
   * False if the batch was far smaller than the largest recent batch. Its duration is then not used
   * to judge whether the destination is slow.
   */
  readonly isTypicalSize: boolean;

  constructor(
    readonly call: Call,
    ending: Ending,
    readonly durationMs: number,
    readonly partition: unknown,
    sizeEffect: SizeEffect,
  ) {
    const { transient } = ending;
    this.endedAt = call.startedAt + durationMs;
    this.failedShare = transient ? Math.min(1, ending.failedItems / call.items) : 0;
    this.isStored = ending.isStored;
    this.isRetry = !!ending.isRetry;
    this.isTimeout = !!transient && !!ending.isTimeout;
    // A throttled partition may have used up only its own quota, which says little about the whole
    // destination. So throttling of a partitioned batch counts as an ordinary failure.
    this.isThrottled = !!transient && partition === undefined && isThrottling(transient.error);
    this.isStatus500 = !!transient && statusOf(transient.error) === 500;
    this.isAborted = !!ending.isAborted;
    this.isTypicalSize = sizeEffect.isTypical(call.items, this.endedAt);
    this.logTime = sizeEffect.logTimeOf(call.items, durationMs, ending.isStored);
  }

  /**
   * True if the call failed with an error that is worth a retry, and no item succeeded. A final
   * rejection, such as a 400, does not count as a failure, because the destination did answer.
   */
  get hasFailed(): boolean {
    return this.failedShare > 0 && !this.isStored;
  }
}

/** How long some calls took, and how often they failed. */
export class Sample {
  readonly logTimes = new Mean();
  readonly failures = new Mean();
  #successes = 0;

  get successes(): number {
    return this.#successes;
  }

  /** Rules 5 and 6: adds one call's duration and failures to the sample. */
  add(outcome: Outcome): void {
    if (outcome.isStored) this.#successes++;
    if (outcome.isStored && outcome.isTypicalSize) this.logTimes.add(outcome.logTime);
    // Leave timeouts out, because this failure rate may later be accepted as the destination's
    // normal rate. Timeouts can signal severe overload, so they must never count as normal.
    if (outcome.isTimeout) return;
    // Leave out retries during a check (a test at half load). The check's failure rate is compared
    // with the rate from before the check, which does not count retries either.
    if (outcome.isRetry && outcome.call.isInCheck) return;
    this.failures.add(outcome.failedShare);
  }
}

/** A sample of the calls that started after the limit was set to a new value. */
export class SampleAtLimit extends Sample {
  readonly #since: number;

  constructor(since: number) {
    super();
    this.#since = since;
  }

  /** Rule 5: adds a call if it shows the effect of the new limit. Returns true if it was added. */
  tryAdd(outcome: Outcome): boolean {
    if (outcome.call.startedAt < this.#since || outcome.call.isInCheck) return false;
    // Failed calls usually end sooner than successful ones, so the earliest results would overstate
    // the failure rate. Counting therefore starts at the first success.
    if (!outcome.isStored && this.successes === 0) return false;
    this.add(outcome);
    return true;
  }
}
