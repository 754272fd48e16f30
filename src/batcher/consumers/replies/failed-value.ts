// Finds the values in a consumer's answer that certainly mean a failure. The batcher and its
// OpenTelemetry spans both use these functions, so that they agree on what failed.

import { isError, propertyOf } from '../../../support/errors/thrown.js';
import { replyOf } from './reply.js';
import { isFailedReply, ResponseError } from './response-error.js';
import { isSettled } from './signs.js';

type Found = { readonly error: unknown } | undefined;

/**
 * Returns the failure if a consumer's return value is an `Error` or a failed HTTP reply. Does not
 * look inside an array.
 */
export function failureOf(value: unknown): Found {
  return isError(value) ? { error: value } : failedReplyIn(value);
}

export interface Collection {
  readonly size: number;
  values(): Iterable<unknown>;
}

/**
 * True for a `Map` or a `Set`, even one from another realm, such as a `vm` context or an iframe.
 */
export function isCollection(value: unknown): value is Collection {
  const tag = propertyOf(value, Symbol.toStringTag);
  return tag === 'Map' || tag === 'Set';
}

/**
 * Whether a returned `Map` or `Set` has more entries than the batch has items. If so, it is most
 * likely not the batch's results, but a cache that was returned by accident, as in `() =>
 * cache.set(key, value)`.
 */
export function outnumbersItems(collection: Collection, itemCount: number): boolean {
  return collection.size > itemCount;
}

/**
 * Returns the first certain failure among `signs`. The signs are the objects in a result that may
 * indicate a failure, as found by `signsIn`.
 */
export function failureAmong(signs: readonly object[]): Found {
  for (const sign of signs) {
    const failure = wrappedErrorIn(sign) ?? failedReplyIn(sign);
    if (failure) return failure;
  }
  return undefined;
}

/**
 * Takes the error out of an `[error, null]` pair, or out of an entry of `Promise.allSettled`. This
 * function assumes that such a pair or entry contains a failure. So `sign` must come from
 * `signsIn`, which leaves out the successful pairs and entries.
 */
export function wrappedErrorIn(sign: object): Found {
  if (Array.isArray(sign)) return { error: sign[0] };
  if (isSettled(sign, 'rejected', 'reason')) return { error: sign.reason };
  return isSettled(sign, 'fulfilled', 'value') ? { error: sign.value } : undefined;
}

function failedReplyIn(value: unknown): Found {
  const reply = replyOf(value);
  return reply && isFailedReply(reply) ? { error: new ResponseError(reply) } : undefined;
}
