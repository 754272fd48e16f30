// Finds the values in an entry that may tell of failure. It runs for every result, so an ordinary
// one must cost only a few reads, however large it is.

import { isError } from '../../../support/errors/thrown.js';
import { doubtfulFieldsOfEntry } from './doubtful-value.js';
import { replyOf } from './reply.js';

const NONE: readonly object[] = [];
/** How many arrays deep a search goes. The bound also ends that of an array that holds itself. */
const MAX_DEPTH = 3;
/** A longer array is data from its first ordinary value on, and the rest of it is not read. */
const MAX_SHORT_LENGTH = 4;

/**
 * The replies, failed pairs, failed entries of `Promise.allSettled` and objects with an error field
 * that an entry is or holds. Inside an array, an `Error` or a promise is a sign too.
 */
export function signsIn(entry: unknown): readonly object[] {
  return signsOf(entry, 0, false);
}

/** A column of a row can hold any data, so only what no database returns is a sign there. */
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

/** Any number of these may come before the call that failed. */
function isSuccessOfCall(value: object): boolean {
  if (Array.isArray(value)) return value.length === 2 && value[0] === null;
  return isSettled(value, 'fulfilled', 'value') || ('data' in value && 'error' in value);
}

function hasTellingField(value: object, isPlain: boolean): boolean {
  const fields = value as Record<string, unknown>;
  // A read is much faster than `hasOwn`, but a model's inherited getter may run a query.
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

/** `[error]` or `[error, null]`, as a Redis pipeline gives. */
function isFailedPair(pair: readonly unknown[]): boolean {
  return pair.length <= 2 && (pair[1] === undefined || pair[1] === null) && isError(pair[0]);
}

/** Whether it is an entry of `Promise.allSettled`, with this status and the key that goes with it. */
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
