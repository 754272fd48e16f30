import { propertyOf } from '../../../support/errors/thrown.js';
import { headerOf } from './error-fields.js';

/**
 * The fields in which an error can ask for a retry delay, in ms. batchline defines `retryAfterMs`,
 * and the Cosmos DB client sets `retryAfterInMs`.
 */
const DELAY_MS_FIELDS = ['retryAfterMs', 'retryAfterInMs'];

/**
 * The headers that ask for a retry delay, each with the factor that converts its value to ms. The
 * first header that has a number is used, so the more precise headers come first.
 */
const DELAY_HEADERS = {
  'retry-after-ms': 1,
  'x-ms-retry-after-ms': 1,
  'x-amz-retry-after': 1,
  'retry-after': 1000,
};

/**
 * The delay in ms that the error itself asks for, by a field or a header. Its `cause` is not read.
 */
export function ownDelayOf(error: unknown): number | undefined {
  for (const field of DELAY_MS_FIELDS) {
    const delayMs = propertyOf(error, field);
    if (typeof delayMs === 'number' && Number.isFinite(delayMs) && delayMs >= 0) return delayMs;
  }
  for (const [name, unitMs] of Object.entries(DELAY_HEADERS)) {
    const text = headerOf(error, name);
    if (/^\d+(\.\d+)?$/.test(text)) return Number(text) * unitMs;
  }
  const retryAt = parseHttpDate(headerOf(error, 'retry-after'));
  if (retryAt === undefined) return undefined;
  // The server's clock may differ from the local clock, so measure the delay from the reply's
  // `Date` header if there is one.
  const repliedAt = parseHttpDate(headerOf(error, 'date')) ?? Date.now();
  return Math.max(0, retryAt - repliedAt);
}

function parseHttpDate(text: string): number | undefined {
  // Every HTTP date starts with a weekday. `Date.parse` would also accept text such as '-5'.
  if (!/^[a-z]{3}/i.test(text)) return undefined;
  // The oldest of HTTP's date formats names no zone, but also means GMT.
  const time = Date.parse(text.replace(/( GMT)?$/, ' GMT'));
  return Number.isNaN(time) ? undefined : time;
}
