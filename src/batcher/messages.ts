// Errors that several parts of a batcher create. `label` is "Batcher", or "Batcher 'name'".

import { BatcherError } from '../support/errors/errors.js';

export function closedError(label: string): BatcherError {
  return new BatcherError('CLOSED', `${label} is closed`);
}

export function timeoutError(label: string, what: string, timeoutMs: number): BatcherError {
  return new BatcherError('TIMEOUT', `${label}: ${what} timed out after ${timeoutMs} ms`);
}

export function passedOverError(label: string, timeoutMs: number): BatcherError {
  const why = 'the batcher is overloaded, and a call would not have answered in time';
  return new BatcherError(
    'TIMEOUT',
    `${label}: submit() timed out before its ${timeoutMs} ms: ${why}`,
  );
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
