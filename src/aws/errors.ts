// Sets `retryable` on AWS errors, to say which errors are worth another try.

import { isKnownTemporary, ownStatusOf } from '../batcher/consumers/replies/read-error.js';
import { causeChainOf, isError, messageOf, propertyOf } from '../support/errors/thrown.js';

/** The codes that Node gives to network errors, such as `ECONNRESET`. */
const SYSTEM_ERROR_CODE = /^E[A-Z_]+$/;
const REQUEST_TIMEOUT = 408;

/**
 * Returns an error with `retryable` set. The original error is used if possible, which keeps its
 * class and name. Otherwise the original is wrapped.
 */
export function mark(thrown: unknown, retryable: boolean): Error {
  try {
    if (isError(thrown) && Reflect.set(thrown, 'retryable', retryable)) return thrown;
  } catch {
    // The error's setter threw. The error is wrapped below, like a frozen error.
  }
  return Object.assign(new Error(messageOf(thrown), { cause: thrown }), { retryable });
}

export function unsendable(thrown: unknown): Error {
  return mark(thrown, false);
}

/**
 * Whether a failed call is worth another try. The AWS SDK does not export its retry rules, so this
 * function reproduces them, and a test compares the two. Like the SDK, this function accepts a
 * temporary error anywhere in the `cause` chain. That differs from batchline's general-purpose
 * `isTransient`.
 */
export function isPassing(thrown: unknown): boolean {
  // A call that got no answer, as after a reset or a timeout, is always worth another try.
  const wasRefused = (ownStatusOf(thrown) ?? 0) >= 400;
  return !wasRefused || causeChainOf(thrown).some(isTemporary);
}

function isTemporary(error: unknown): boolean {
  const status = ownStatusOf(error) ?? 0;
  const name = propertyOf(error, 'name');
  const code = propertyOf(error, 'code');
  return (
    isKnownTemporary(error) ||
    propertyOf(error, '$retryable') !== undefined ||
    status >= 500 ||
    status === REQUEST_TIMEOUT ||
    // An error with "LimitExceeded" in its name is treated as temporary. This would be wrong for
    // DynamoDB's permanent `ItemCollectionSizeLimitExceededException`, but a call that fails with
    // that error never gets here. `batcherFor` has already treated it as the fault of an item.
    (typeof name === 'string' && name.includes('LimitExceeded')) ||
    (typeof code === 'string' && SYSTEM_ERROR_CODE.test(code))
  );
}

/** Creates the error for one entry that failed inside a call that returned HTTP 200. */
export function entryError(code: string, message = code, isServiceFault = false): Error {
  return Object.assign(new Error(message), {
    name: code,
    code,
    retryable: isServiceFault || isTemporary({ name: code }),
  });
}
