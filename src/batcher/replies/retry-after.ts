import { propertyOf } from '../../support/errors/thrown.js';

/** The delay that an error asks for, in ms: its own, or that of the reply which it carries. */
export function retryAfterOf(error: unknown): number | undefined {
  const own = propertyOf(error, 'retryAfterMs');
  if (typeof own === 'number' && Number.isFinite(own) && own >= 0) return own;
  return (
    retryAfterIn(propertyOf(error, 'headers')) ??
    retryAfterIn(propertyOf(propertyOf(error, 'response'), 'headers'))
  );
}

/** `Retry-After` in ms, from headers that have a `get` method or are a plain object. */
export function retryAfterIn(headers: unknown): number | undefined {
  if (typeof headers !== 'object' || headers === null) return undefined;
  try {
    const header: unknown =
      'get' in headers && typeof headers.get === 'function'
        ? (headers as Headers).get('retry-after')
        : Object.entries(headers).find(([name]) => name.toLowerCase() === 'retry-after')?.[1];
    // A header that was sent twice may come as an array.
    return parse(String(Array.isArray(header) ? header[0] : header).trim());
  } catch {
    return undefined;
  }
}

/** The header is a number of seconds, or a date. */
function parse(text: string): number | undefined {
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text) * 1000;
  // The oldest of HTTP's date formats names no zone, and means GMT like the others.
  const date = /^[a-z]{3}/i.test(text) ? Date.parse(text.replace(/( GMT)?$/, ' GMT')) : NaN;
  return Number.isNaN(date) ? undefined : Math.max(0, date - Date.now());
}
