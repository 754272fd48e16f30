// Types and helpers for deciding what to do after a failed attempt.

import type { Entry } from '../../queue/entry.js';
import type { Events } from '../../support/api/events.js';
import { requireSync } from '../../support/async/promises.js';
import type { Failed, Failure } from '../outcome.js';

/** Some or all items of a batch, which are sent to one consumer in one call. */
export interface Part<T> {
  readonly entries: readonly Entry<T>[];
  /**
   * The number of the try that these items are on, starting at 1. When a group is split, as by
   * `bisect`, the smaller groups keep the same number.
   */
  readonly tries: number;
  /** How many of the earlier tries do not count against `retry.attempts`. */
  readonly uncounted: number;
  /**
   * How many times the consumer has reported that it sent none of these items, although nothing
   * failed (`Verdict.isUnsent`).
   */
  readonly resends?: number;
  /**
   * The size of the group that these items were sent in when they last failed. If it equals
   * `entries.length`, the whole group is being sent again.
   */
  readonly failedAmong?: number;
  /**
   * True once a retry delay was shortened so that the items get a last try before the deadline of
   * `close()`. Items get such a last try only once.
   */
  readonly hadLastTry?: boolean;
  /**
   * True if the next attempt adds one to `retries` in the batcher's statistics. It is false when
   * `bisect` has split a failed group and these items are one of the halves. If one retry is
   * divided among several calls, it is true only for the first call, so that the retry is counted
   * once.
   */
  readonly isRetry?: boolean | undefined;
  /** The delay before the retry. Unset once the delay has passed. */
  readonly backoff?: BackoffWait | undefined;
}

export interface BackoffWait {
  /** The time at which the delay ends. */
  readonly until: number;
  /** The earliest time that the server allows for the retry, if the server asked for a delay. */
  readonly notBefore: number | undefined;
  /** True if other batches may use this batch's concurrency slot during the delay. */
  readonly freesSlot: boolean;
  /** True if this delay was shortened to meet the deadline of `close()`. */
  readonly isCutShort?: boolean;
}

/** An attempt in which some items failed. */
export interface FailedAttempt<T> {
  readonly batchId: number;
  readonly number: number;
  readonly part: Part<T>;
  readonly failures: readonly Failed<T>[];
  /** True if the destination may have received this attempt's idempotency key. */
  readonly mayHaveSentKey: boolean;
}

/** What to do with the items that failed in an attempt. */
export interface Plan<T> {
  /** The groups of items to send again, in the order in which to send them. */
  readonly again: readonly Part<T>[];
  /** The failed items that will not be sent again. */
  readonly final: readonly Failed<T>[];
  /**
   * A temporary failure to report to the limiters, such as adaptive concurrency, so that they can
   * slow down. This is the attempt's first failure that can be retried. With `adaptive`, a
   * temporary failure can be reported even when its items have no attempts left.
   */
  readonly transient?: Failure | undefined;
}

/**
 * A function that decides which failed items are sent again. Remedies form a chain: each remedy
 * handles some failures, and passes the other failures to the next remedy.
 */
export type Remedy = <T>(attempt: FailedAttempt<T>) => Plan<T>;

export const noRemedy: Remedy = ({ failures }) => ({ again: [], final: failures });

/**
 * Calls a user's predicate, such as `retry.when`. A predicate that throws counts as false. An async
 * predicate counts as true, because a promise is truthy. Both mistakes cause a warning.
 */
export function decide(events: Events, name: string, ask: () => unknown): boolean {
  let answer: unknown;
  try {
    answer = ask();
    requireSync(answer, name);
  } catch (error) {
    events.warnThrown(name, error);
  }
  return Boolean(answer);
}
