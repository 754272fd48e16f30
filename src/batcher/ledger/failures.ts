import { BatchError, type BatcherErrorCode } from '../../support/errors/errors.js';
import { messageOf } from '../../support/errors/thrown.js';
import type { Failed } from '../outcome.js';
import { isTransient } from '../consumers/replies/read-error.js';

/** A set of failed items. */
export interface Failures<T> {
  /** The failures whose items are still in memory. Only a limited number are kept. */
  readonly kept: readonly Failed<T>[];
  /** How many items failed, including those that are not in `kept`. */
  readonly count: number;
  /** The error of the first failure. */
  readonly cause: unknown;
}

export function summarise<T>(failures: readonly Failed<T>[]): Failures<T> {
  return { kept: failures, count: failures.length, cause: failures[0]?.failure.error };
}

/** Joins sets of failures in order, and leaves out the empty sets. */
export function joinFailures<T>(all: readonly Failures<T>[]): Failures<T> {
  const parts = all.filter(({ count }) => count > 0);
  return {
    kept: parts.flatMap(({ kept }) => kept),
    count: parts.reduce((sum, { count }) => sum + count, 0),
    cause: parts[0]?.cause,
  };
}

/**
 * Builds the `BatchError` for a set of failures. `count` is 0 if the error of another `flush()` or
 * `close()` already lists the failed items. The new error then lists no items.
 */
export function toBatchError<T>(
  label: string,
  code: BatcherErrorCode,
  { kept, count, cause }: Failures<T>,
): BatchError<T> {
  const plural = count > 1 ? 's' : '';
  const what = count > 0 ? `${count} item${plural}` : "items that an earlier call's error holds";
  const error = new BatchError(
    code,
    `${label} could not deliver ${what}: ${messageOf(cause)}`,
    kept.map(({ entry }) => entry.item),
    kept.map(({ failure }) => failure.error),
  );
  error.cause = cause;
  const isFinal = kept.length > 0 && !error.errors.some(isTransient);
  return isFinal ? Object.assign(error, { retryable: false }) : error;
}
