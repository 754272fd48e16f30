// The features of a batcher that only batchline's own entry points, such as `batchline/kinesis`,
// may use. Each entry point has its own bundle, so the keys are registered symbols, which are the
// same in every bundle.

import type { Verdict } from '../outcome.js';
import type { Pacer } from './pacer.js';
import type { BatcherChanges } from '../options/options.js';

export const INTERNAL = Symbol.for('batchline.internal');

export interface InternalOptions<T> {
  /**
   * True if the batcher is hidden inside another object, such as a `Loader`, whose user cannot call
   * `close()`.
   */
  readonly isInternal?: boolean;
  /**
   * The names of the extra options that a function such as `kinesisBatcher` accepts. If the user
   * misspells an option, the message can then suggest these names too.
   */
  readonly ownOptions?: readonly string[];
  readonly pacer?: Pacer<T>;
  /**
   * Adjusts the changes from `configure()` to the destination's limits, or throws to refuse them.
   */
  readonly revise?: (changes: BatcherChanges) => BatcherChanges;
}

/** The key of the `BatchContext` property that holds the `AttemptInfo`. */
export const ATTEMPT_INFO = Symbol.for('batchline.attemptInfo');

/**
 * Facts about the batcher, for a consumer that also makes requests outside its attempts, such as to
 * list a Kinesis stream's shards.
 */
export interface AttemptInfo {
  readonly attemptTimeoutMs: number;
  /** Aborts when the batcher has closed. */
  readonly closed: AbortSignal;
}

/**
 * The key of the `BatchContext` property that holds the attempt's `Tickets`. A ticket is one
 * limiter's permission to start the attempt.
 */
export const TICKETS = Symbol.for('batchline.tickets');

const VERDICTS = Symbol.for('batchline.verdicts');

type VerdictOn = (error: Error) => Verdict | undefined;

/**
 * Attaches `verdictOn` to a consumer's result array. That function gives a `Verdict` for each error
 * in the array: extra facts, such as that the failure does not count against `retry.attempts`.
 *
 * A verdict is not stored on the error itself. The error may reach a caller and then another
 * batcher, where the verdict would be wrong.
 */
export function withVerdicts<A extends readonly unknown[]>(results: A, verdictOn: VerdictOn): A {
  return Object.defineProperty(results, VERDICTS, { value: verdictOn });
}

export function verdictIn(results: readonly unknown[], error: Error): Verdict | undefined {
  return (results as { [VERDICTS]?: VerdictOn })[VERDICTS]?.(error);
}
