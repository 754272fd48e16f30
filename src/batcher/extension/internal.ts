// What batchline's own entry points may ask of a batcher, beyond its public options. Each entry
// point has its own bundle, so the keys are shared symbols.

import type { Verdict } from '../outcome.js';
import type { Pacer } from './pacer.js';
import type { BatcherChanges } from '../options/options.js';

export const INTERNAL = Symbol.for('batchline.internal');

export interface InternalOptions<T> {
  /** True if the batcher works for something that has no `close()` to advise at exit. */
  readonly isInternal?: boolean;
  /** The entry point's own options, to suggest for one that is misspelt. */
  readonly ownOptions?: readonly string[];
  readonly pacer?: Pacer<T>;
  /** Fits valid changes to the destination, or throws to refuse them. */
  readonly revise?: (changes: BatcherChanges) => BatcherChanges;
}

/** The key under which a `BatchContext` has its `AttemptInfo`. */
export const ATTEMPT_INFO = Symbol.for('batchline.attemptInfo');

/** For a consumer that does work beside its attempts. */
export interface AttemptInfo {
  readonly attemptTimeoutMs: number;
  /** Aborts when the batcher has closed. */
  readonly closed: AbortSignal;
}

/** The key under which a `BatchContext` has its attempt's `Tickets`. */
export const TICKETS = Symbol.for('batchline.tickets');

const VERDICTS = Symbol.for('batchline.verdicts');

type VerdictOn = (error: Error) => Verdict | undefined;

/**
 * Gives a consumer's results verdicts on their errors. A verdict holds for this answer alone: the
 * error may go on to a caller, and from there to another batcher.
 */
export function withVerdicts<A extends readonly unknown[]>(results: A, verdictOn: VerdictOn): A {
  return Object.defineProperty(results, VERDICTS, { value: verdictOn });
}

export function verdictIn(results: readonly unknown[], error: Error): Verdict | undefined {
  return (results as { [VERDICTS]?: VerdictOn })[VERDICTS]?.(error);
}
