// Sorts AWS errors into those worth another try and the rest, by setting `retryable`.

import { isThrottling, statusOf } from '../batcher/consumers/replies/read-error.js';
import { isError, messageOf, propertyOf } from '../support/errors/thrown.js';

/** The families of names that stand for throttling, or for a fault that passes with time. */
const PASSING_NAME =
  /Throttl|(Limit|Throughput)Exceeded|TooManyRequests|SlowDown|NotComplete|InProgress|Timeout|^InternalFailure$|^ExpiredToken/;
/** Faults that pass, and that an SDK marks as such only if it is new enough, if at all. */
const UNMARKED_NAME =
  /^(ReplicatedWriteConflict|TransactionConflict|IDPCommunicationError|RequestExpired|RequestTimeTooSkewed)/;
/** An SDK too old to flag a corrected clock still corrects it. */
const WRONG_CLOCK = /Signature (expired|not yet current)/;
const MAX_CAUSES = 10;

/** Keeps the error's class and name wherever it can take the mark. */
export function mark(thrown: unknown, retryable: boolean): Error {
  try {
    if (isError(thrown) && Reflect.set(thrown, 'retryable', retryable)) return thrown;
  } catch {
    // It is wrapped, like one that is frozen.
  }
  return Object.assign(new Error(messageOf(thrown), { cause: thrown }), { retryable });
}

export function unsendable(thrown: unknown): Error {
  return mark(thrown, false);
}

/**
 * Follows the SDK's own rules, which it does not export to its users; a test holds the two
 * together. The SDK marks errors with what it knows, and looks through their causes.
 */
function isMarkedAsPassing(thrown: unknown, depth = 0): boolean {
  if (!thrown || depth > MAX_CAUSES) return false;
  const metadata = propertyOf(thrown, '$metadata');
  const [name, code] = [propertyOf(thrown, 'name'), propertyOf(thrown, 'code')];
  const status = statusOf(thrown) ?? 0;
  return (
    propertyOf(thrown, '$retryable') !== undefined ||
    propertyOf(metadata, 'clockSkewCorrected') === true ||
    propertyOf(metadata, 'credentialsInvalidated') === true ||
    status >= 500 ||
    status === 408 ||
    isThrottling(thrown) ||
    (typeof name === 'string' && (PASSING_NAME.test(name) || UNMARKED_NAME.test(name))) ||
    (typeof code === 'string' && /^E[A-Z_]+$/.test(code)) ||
    (typeof name === 'string' &&
      name.includes('Signature') &&
      WRONG_CLOCK.test(messageOf(thrown))) ||
    isMarkedAsPassing(propertyOf(thrown, 'cause'), depth + 1)
  );
}

/** A call that got no answer, as with a reset or a timeout, is worth another try too. */
export function isPassing(thrown: unknown): boolean {
  const wasRefused = (statusOf(thrown) ?? 0) >= 400;
  return !wasRefused || isMarkedAsPassing(thrown);
}

/** One entry of a call failed, though the call was answered with a 200. */
export function entryError(code: string, message = code, isServiceFault = false): Error {
  return Object.assign(new Error(message), {
    name: code,
    code,
    retryable: isServiceFault || PASSING_NAME.test(code),
  });
}
