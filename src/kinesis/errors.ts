// Sorts errors into those worth another try and the rest, by setting `retryable`.

import { isError, messageOf } from '../support/thrown.js';

/** The errors that pass with time, among those that the service blames on the caller. */
const TRANSIENT = new Set([
  'ProvisionedThroughputExceededException',
  'InternalFailure',
  'KMSThrottlingException',
  'LimitExceededException',
  'ThrottlingException',
  'Throttling',
  'RequestTimeout',
  'RequestTimeoutException',
  'ExpiredTokenException',
]);

/** Keeps the error's class and name wherever it can take the mark. */
function mark(thrown: unknown, retryable: boolean): Error {
  if (isError(thrown) && Reflect.set(thrown, 'retryable', retryable)) return thrown;
  return Object.assign(new Error(messageOf(thrown), { cause: thrown }), { retryable });
}

export function unsendable(thrown: unknown): Error {
  return mark(thrown, false);
}

/** A call failed whole. One that got no answer, as with a reset or a timeout, is worth retrying. */
export function callError(thrown: unknown): Error {
  const { name = '', $metadata } = (thrown ?? {}) as {
    name?: string;
    $metadata?: { httpStatusCode?: number };
  };
  const status = $metadata?.httpStatusCode ?? 0;
  const refused = status >= 400 && status < 500 && status !== 408 && status !== 429;
  return mark(thrown, !refused || TRANSIENT.has(name));
}

/** One record of a call failed. */
export function recordError(code: string, message = code): Error {
  return Object.assign(new Error(message), { name: code, code, retryable: TRANSIENT.has(code) });
}
