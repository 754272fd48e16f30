// Errors that several parts of a batcher create. `label` is "Batcher", or "Batcher 'name'".

import { BatcherError } from '../support/errors/errors.js';

export function closedError(label: string): BatcherError {
  return new BatcherError('CLOSED', `${label} is closed`);
}

export function timeoutError(label: string, what: string, timeoutMs: number): BatcherError {
  const error = new BatcherError('TIMEOUT', `${label}: ${what} timed out after ${timeoutMs} ms`);
  // `inFlight: true` tells a `submit()` caller that its item may have been sent. It is the default
  // here because this error also reaches `submit()` callers when an attempt or `close()` times out.
  // By then the destination may have received the item.
  return Object.assign(error, { inFlight: true });
}

export function passedOverError(label: string, timeoutMs: number): BatcherError {
  const why = 'the batcher is overloaded, and a call would not have answered in time';
  return new BatcherError(
    'TIMEOUT',
    `${label}: submit() timed out before its ${timeoutMs} ms: ${why}`,
  );
}

export function abandonedError(label: string): BatcherError {
  return new BatcherError('DROPPED', `${label}: every item of this attempt was abandoned`);
}

/**
 * A summary of an attempt's error. The error itself is not kept, since it can hold items or
 * credentials.
 */
export interface LastFailure {
  readonly name: string;
  readonly message: string;
  readonly at: number;
}

/**
 * Adds the likely causes to an error's message: that items are paused, and what the last failure
 * was. Returns `error` itself if there is nothing to add. Otherwise it returns a new error, because
 * editing the message would leave the old message in the error's `stack`.
 */
export function withCauses(
  error: BatcherError,
  failure: LastFailure | undefined,
  isPaused = false,
): BatcherError {
  let { message } = error;
  if (isPaused) message += '. Paused items wait until resume()';
  if (failure) message += `. The last failure was ${failure.name}: ${failure.message}`;
  return message === error.message
    ? error
    : Object.assign(new BatcherError(error.code, message), error);
}

export function noConsumerError(label: string): BatcherError {
  const advice = "set process, or listen for 'batch'";
  return new BatcherError('NO_CONSUMER', `${label} has no consumer: ${advice}`);
}

export function closedWhilePausedError(label: string): BatcherError {
  return new BatcherError('CLOSED', `${label} was closed while paused`);
}

export function leftInJournalError(label: string): BatcherError {
  return new BatcherError('CLOSED', `${label} is closed, and its items stay in the journal`);
}
