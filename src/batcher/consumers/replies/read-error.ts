// Decides from an error whether the failed call is worth retrying. The error may have been thrown
// by a consumer, or created from a failed HTTP reply.
//
// 1. If the error says whether to retry, as with a `retryable` field, that decides.
// 2. If the error does not say so and has no HTTP status, its `cause` is judged instead.
// 3. A 4xx status is not retried, except for 408, 425 and the errors in known-errors.ts.
//
// When in doubt, an error counts as transient, because a wasted retry costs less than a lost item.

import { causeChainOf, propertyOf } from '../../../support/errors/thrown.js';
import { headerOf, ownStatusOf } from './error-fields.js';
import { isKnownTemporary, isKnownThrottling } from './known-errors.js';
import { isFailedStatus } from './reply.js';
import { ownDelayOf } from './requested-delay.js';

// The AWS entry points read errors only through this file.
export { isKnownTemporary, ownStatusOf };

/**
 * The fields by which an error says whether to retry. batchline's own field, `retryable`, is read
 * first, so that a user can overrule a field that a client library set.
 */
const MARK_FIELDS = ['retryable', 'retriable', 'isRetryable', '$retryable'];
const MARK_HEADERS = ['x-should-retry', 'stripe-should-retry'];

/** Two 4xx statuses that are worth retrying: 408 Request Timeout and 425 Too Early. */
const RETRYABLE_STATUSES = [408, 425];

/** The HTTP status of the error, or else of its nearest cause that has one. */
export function statusOf(error: unknown): number | undefined {
  return causeChainOf(error)
    .map(ownStatusOf)
    .find((status) => status !== undefined);
}

/**
 * The retry delay, in ms, that the error asks for. If the error asks for none, returns the delay of
 * the nearest error in its `cause` chain that does.
 */
export function retryAfterOf(error: unknown): number | undefined {
  return causeChainOf(error)
    .map(ownDelayOf)
    .find((delayMs) => delayMs !== undefined);
}

/**
 * Whether the error, or an error in its `cause` chain, shows that the destination is throttling
 * calls.
 */
export function isThrottling(error: unknown): boolean {
  for (const each of causeChainOf(error)) {
    if (isKnownThrottling(each)) return true;
    if (hasDecidingStatus(each)) return false;
  }
  return false;
}

/**
 * Whether another try could succeed after this error. Use it as `retry: { when: isTransient }`.
 *
 * If the error says whether to retry, with a boolean `retryable` or a header such as
 * `x-should-retry`, that decides. Otherwise an HTTP status such as 400 or 401 gives false, unless
 * the error is throttling or is known to be temporary. If the error has no such field, header or
 * status, its `cause` is judged in the same way. All remaining errors give true.
 */
export function isTransient(error: unknown): boolean {
  for (const each of causeChainOf(error)) {
    const mark = markOf(each);
    if (mark !== undefined) return mark;
    if (isKnownTemporary(each)) return true;
    if (hasDecidingStatus(each)) return !isFinalStatus(ownStatusOf(each)!);
  }
  return true;
}

function markOf(error: unknown): boolean | undefined {
  for (const field of MARK_FIELDS) {
    const mark = propertyOf(error, field);
    if (typeof mark === 'boolean') return mark;
  }
  // The AWS SDK marks an error as retryable by setting `$retryable` to an object, even `{}`.
  if (propertyOf(error, '$retryable')) return true;
  for (const name of MARK_HEADERS) {
    const text = headerOf(error, name).toLowerCase();
    if (text === 'true' || text === 'false') return text === 'true';
  }
  return undefined;
}

/**
 * Whether to judge the error by its own HTTP status, and not look further at its `cause`. This is
 * true if the error has a status that differs from the status of its `cause`. Equal statuses mean
 * that both errors describe the same reply, and the `cause` has more detail to judge by.
 */
function hasDecidingStatus(error: unknown): boolean {
  const status = ownStatusOf(error);
  return status !== undefined && status !== ownStatusOf(propertyOf(error, 'cause'));
}

function isFinalStatus(status: number): boolean {
  return isFailedStatus(status) && status < 500 && !RETRYABLE_STATUSES.includes(status);
}
