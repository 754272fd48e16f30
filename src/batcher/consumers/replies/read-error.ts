// What an error says of its call, in any client's way. It may have been thrown, or made of a reply.

import { propertyOf } from '../../../support/errors/thrown.js';
import { isFailedStatus, replyCarriedBy } from './reply.js';

const STATUS_PATHS = [
  ['status'],
  ['statusCode'],
  ['response', 'status'],
  ['response', 'statusCode'],
  ['$metadata', 'httpStatusCode'],
  // An older AWS SDK gives only this if it cannot parse a body, such as a proxy's HTML.
  ['$response', 'statusCode'],
];
const HEADERS_PATHS = [['headers'], ['response', 'headers'], ['$response', 'headers']];
/** Ours, and that of Cosmos DB. */
const DELAY_MS_FIELDS = ['retryAfterMs', 'retryAfterInMs'];
/** Each with its unit in ms, the more exact first. */
const DELAY_HEADERS = { 'retry-after-ms': 1, 'x-amz-retry-after': 1, 'retry-after': 1000 };

const RETRYABLE_STATUSES = [408, 425];
/** gRPC's `RESOURCE_EXHAUSTED`, and the status as Cosmos DB gives it. */
const THROTTLING_CODES: unknown[] = [8, 429];
const AWS_THROTTLING_NAME =
  /Throttl|(Throughput|^(Request|Bandwidth)?Limit)Exceeded|TooManyRequests|^(SlowDown|PriorRequestNotComplete|TransactionInProgressException|UnprocessedItems)$/;

/** The HTTP status that an error tells of. */
export function statusOf(error: unknown): number | undefined {
  const statuses = STATUS_PATHS.map((path) => path.reduce(propertyOf, error));
  return statuses.find((status) => typeof status === 'number') ?? replyCarriedBy(error)?.status;
}

/** Whether the destination refused the call for now, and wants fewer or later ones. */
export function isThrottling(error: unknown): boolean {
  const name = propertyOf(error, 'name');
  return (
    statusOf(error) === 429 ||
    THROTTLING_CODES.includes(propertyOf(error, 'code')) ||
    (typeof name === 'string' && AWS_THROTTLING_NAME.test(name)) ||
    retryAfterOf(error) !== undefined
  );
}

/**
 * Whether another try could succeed, for `retry: { when: isTransient }`. It is false for an error with
 * `retryable: false`, and for one with an HTTP status that is final in a returned reply, such as 400
 * or 401, unless the error tells of throttling or asks for a delay. It is true for any other.
 */
export function isTransient(error: unknown): boolean {
  if (propertyOf(error, 'retryable') === false) return false;
  const status = statusOf(error) ?? 0;
  const isFinal = isFailedStatus(status) && status < 500 && !RETRYABLE_STATUSES.includes(status);
  return !isFinal || isThrottling(error);
}

/** The delay that an error asks for, in ms: its own, or that of the reply which it carries. */
export function retryAfterOf(error: unknown): number | undefined {
  for (const field of DELAY_MS_FIELDS) {
    const own = propertyOf(error, field);
    if (typeof own === 'number' && Number.isFinite(own) && own >= 0) return own;
  }
  const delays = HEADERS_PATHS.map((path) => delayIn(path.reduce(propertyOf, error)));
  return delays.find((ms) => ms !== undefined) ?? delayIn(replyCarriedBy(error)?.headers);
}

function delayIn(headers: unknown): number | undefined {
  if (typeof headers !== 'object' || headers === null) return undefined;
  for (const [name, unitMs] of Object.entries(DELAY_HEADERS)) {
    const text = headerOf(headers, name);
    if (/^\d+(\.\d+)?$/.test(text)) return Number(text) * unitMs;
  }
  // `Retry-After` may be a date. The oldest of HTTP's formats names no zone, and means GMT too.
  const text = headerOf(headers, 'retry-after');
  const date = /^[a-z]{3}/i.test(text) ? Date.parse(text.replace(/( GMT)?$/, ' GMT')) : NaN;
  return Number.isNaN(date) ? undefined : Math.max(0, date - Date.now());
}

/** From headers that have a `get` method or are a plain object. Empty if there is none. */
function headerOf(headers: object, name: string): string {
  try {
    const header: unknown =
      'get' in headers && typeof headers.get === 'function'
        ? (headers as Headers).get(name)
        : Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1];
    // A header that was sent twice may come as an array.
    return String((Array.isArray(header) ? header[0] : header) ?? '').trim();
  } catch {
    return '';
  }
}
