// Finds "signs": the objects in one item's result that may indicate a failure. The search runs for
// every result, so an ordinary result must cost only a few property reads, however large it is.

import { isError } from '../../../support/errors/thrown.js';
import { doubtfulFieldsOfEntry } from './doubtful-value.js';
import { replyOf } from './reply.js';

const NONE: readonly object[] = [];
/**
 * How many levels of nested arrays are searched. This limit also ends the search of an array that
 * contains itself.
 */
const MAX_DEPTH = 3;
/**
 * An array up to this length is searched in full for failures. In a longer array, the search stops
 * at the first value that looks like ordinary data, and assumes that the rest is data too. The
 * search continues past a possible failure, and past the outcome of a call, such as
 * `[null, result]` (see `isSuccessOfCall`).
 */
const MAX_SHORT_LENGTH = 4;

/**
 * Searches `entry`, which is one item's result, and returns the objects that may indicate a
 * failure. If `entry` is an array, its elements are searched too. The search finds:
 *
 * - HTTP replies, `[error, null]` pairs, failed entries of `Promise.allSettled`, and objects with
 *   an `error` or `errors` field.
 * - Errors and promises inside an array. The caller must handle the case in which `entry` itself is
 *   an `Error` or a promise.
 */
export function signsIn(entry: unknown): readonly object[] {
  return signsOf(entry, 0, false);
}

/**
 * Returns the objects in `value` that may indicate a failure, searching nested arrays too.
 * `isColumn` is true if `value` seems to be a column of a database row. A column can contain any
 * data, such as an object with an `error` field. So in a column, only values that a database never
 * returns, such as an HTTP reply, are counted.
 */
function signsOf(value: unknown, depth: number, isColumn: boolean): readonly object[] {
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return NONE;
  try {
    if (Array.isArray(value))
      return isFailedPair(value) ? [value] : signsOfArray(value, depth + 1, isColumn);
    if (isColumn) return replyOf(value) ? [value] : NONE;
    const isPlain = Object.getPrototypeOf(value) === Object.prototype;
    if (!isPlain && depth > 0 && (isError(value) || value instanceof Promise)) return [value];
    if (!hasTellingField(value, isPlain)) return NONE;
    if (isSettled(value, 'fulfilled', 'value'))
      return isError(value.value) ? [value] : signsOf(value.value, depth + 1, false);
    const isSign =
      isSettled(value, 'rejected', 'reason') ||
      replyOf(value) !== undefined ||
      doubtfulFieldsOfEntry(value).length > 0;
    return isSign ? [value] : NONE;
  } catch {
    return NONE;
  }
}

function signsOfArray(values: unknown[], depth: number, isColumn: boolean): readonly object[] {
  const isShort = values.length <= MAX_SHORT_LENGTH;
  let found: object[] | undefined;
  let isRow: boolean | undefined;
  for (let index = 0; index < values.length; index++) {
    const value = values[index];
    if (typeof value === 'object' && value !== null) {
      isRow ??= isColumn || startsLikeRow(values);
      const signs = signsOf(value, depth, isRow);
      if (signs.length === 0 && !isShort && !isSuccessOfCall(value)) break;
      for (let at = 0; at < signs.length; at++) (found ??= []).push(signs[at]!);
    } else if (!isShort) {
      break;
    }
  }
  return found ?? NONE;
}

function startsLikeRow(values: readonly unknown[]): boolean {
  for (let index = 0; index < values.length && index < MAX_SHORT_LENGTH; index++) {
    if (typeof values[index] !== 'object' && values[index] !== undefined) return true;
  }
  return false;
}

/**
 * Whether the value looks like the outcome of one call in a list of calls, such as
 * `[null, result]`. The search of a long array continues past such values, because a later call may
 * have failed.
 */
function isSuccessOfCall(value: object): boolean {
  if (Array.isArray(value)) return value.length === 2 && value[0] === null;
  return isSettled(value, 'fulfilled', 'value') || ('data' in value && 'error' in value);
}

function hasTellingField(value: object, isPlain: boolean): boolean {
  const fields = value as Record<string, unknown>;
  // Reading a field directly is much faster than `hasOwn`, but is done only for plain objects. An
  // instance of a class, such as an ORM model, may inherit a getter that runs a query.
  const hasError = isPlain
    ? fields.error || fields.errors
    : ownField(fields, 'error') || ownField(fields, 'errors');
  if (hasError) return true;
  const { status, statusCode } = fields;
  if (status === 'rejected' || status === 'fulfilled') return true;
  return (typeof status === 'number' || typeof statusCode === 'number') && 'headers' in value;
}

function ownField(fields: Record<string, unknown>, key: string): unknown {
  return Object.hasOwn(fields, key) && fields[key];
}

/**
 * Whether the array is `[error]` or `[error, null]`, as a Redis pipeline returns for a failed
 * command.
 */
function isFailedPair(pair: readonly unknown[]): boolean {
  return pair.length <= 2 && (pair[1] === undefined || pair[1] === null) && isError(pair[0]);
}

/**
 * Whether `entry` is a result of `Promise.allSettled` with this `status`. `key` is the only other
 * field that such a result has: `value` or `reason`.
 */
export function isSettled<K extends string>(
  entry: object,
  status: string,
  key: K,
): entry is Record<K, unknown> {
  try {
    if ((entry as { status?: unknown }).status !== status) return false;
    return Object.keys(entry).length === 2 && Object.hasOwn(entry, key);
  } catch {
    return false;
  }
}
