import type { Entry } from '../../queue/entry.js';
import { BatchError, type BatcherErrorCode } from '../../support/errors.js';
import { messageOf } from '../../support/thrown.js';

/** An item that has failed for good, and why. */
export interface Loss<T> {
  readonly entry: Entry<T>;
  readonly error: unknown;
}

/** Some losses, and a summary that also covers those which were not kept. */
export interface Losses<T> {
  readonly kept: readonly Loss<T>[];
  readonly count: number;
  readonly cause: unknown;
}

export function summarise<T>(losses: readonly Loss<T>[]): Losses<T> {
  return { kept: losses, count: losses.length, cause: losses[0]?.error };
}

/** Joins them in order, leaving out any that are empty. */
export function joinLosses<T>(all: readonly Losses<T>[]): Losses<T> {
  const parts = all.filter(({ count }) => count > 0);
  return {
    kept: parts.flatMap(({ kept }) => kept),
    count: parts.reduce((sum, { count }) => sum + count, 0),
    cause: parts[0]?.cause,
  };
}

/** A `count` of 0 stands for failures whose items some other call was given. */
export function toBatchError<T>(
  label: string,
  code: BatcherErrorCode,
  { kept, count, cause }: Losses<T>,
): BatchError<T> {
  const plural = count > 1 ? 's' : '';
  const what = count > 0 ? `${count} item${plural}` : "items that an earlier call's error holds";
  const error = new BatchError(
    code,
    `${label} could not deliver ${what}: ${messageOf(cause)}`,
    kept.map(({ entry }) => entry.item),
    kept.map((loss) => loss.error),
  );
  error.cause = cause;
  return error;
}
