// The values that certainly stand for a failure. A batcher and its spans both go by these.

import { isError, propertyOf } from '../../support/errors/thrown.js';
import { replyOf } from './reply.js';
import { isFailedReply, ResponseError } from './response-error.js';
import { isSettled, signsIn } from './signs.js';

type Found = { readonly error: unknown } | undefined;

/** A consumer may return a cache of any size by chance, as `cache.set()` does, so the search has an end. */
const MAX_EXTRA_VALUES = 1000;

/** The failure in a whole answer that is not an array: an `Error`, or a failed HTTP reply. */
export function failureOf(value: unknown): Found {
  return isError(value) ? { error: value } : failedReplyIn(value);
}

/** True for a `Map` or a `Set`, of any realm. */
export function isCollection(value: unknown): value is { values(): Iterable<unknown> } {
  const tag = propertyOf(value, Symbol.toStringTag);
  return tag === 'Map' || tag === 'Set';
}

/** The first failure among the values returned for a batch of `size`. An item that is handed back is data. */
export function failureInValues(
  values: Iterable<unknown>,
  size: number,
  isItem: (value: unknown) => boolean,
): Found {
  let left = size + MAX_EXTRA_VALUES;
  for (const value of values) {
    const failure = isError(value) ? { error: value } : failureAmong(signsIn(value));
    if (failure && !isItem(value)) return failure;
    if (--left === 0) break;
  }
  return undefined;
}

/** The first certain failure among what `signsIn` has found. */
export function failureAmong(signs: readonly object[]): Found {
  for (const sign of signs) {
    const failure = wrappedErrorIn(sign) ?? failedReplyIn(sign);
    if (failure) return failure;
  }
  return undefined;
}

/** The error of a sign that is a pair, or an entry of `Promise.allSettled`. */
export function wrappedErrorIn(sign: object): Found {
  if (Array.isArray(sign)) return { error: sign[0] };
  if (isSettled(sign, 'rejected', 'reason')) return { error: sign.reason };
  return isSettled(sign, 'fulfilled', 'value') ? { error: sign.value } : undefined;
}

function failedReplyIn(value: unknown): Found {
  const reply = replyOf(value);
  return reply && isFailedReply(reply) ? { error: new ResponseError(reply) } : undefined;
}
