// What Kinesis adds to the errors that all AWS services share.

import { isPassing, mark } from '../aws/errors.js';

/** What the service answers when a shard is over its limits. */
export const SHARD_THROTTLED = 'ProvisionedThroughputExceededException';

const callErrors = new WeakSet<object>();

/** A call failed whole. */
export function callError(thrown: unknown): Error {
  const error = mark(thrown, isPassing(thrown));
  callErrors.add(error);
  return error;
}

export function isCallError(result: object): boolean {
  return callErrors.has(result);
}
