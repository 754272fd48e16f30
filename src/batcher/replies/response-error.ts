import type { Reply } from './reply.js';
import { retryAfterIn } from './retry-after.js';

const RETRYABLE_STATUSES = [408, 425, 429];
/** These say that the request belongs elsewhere. A 302 or 303 may follow one that was carried out. */
const MOVED_STATUSES = [301, 307, 308];

export function isFailedReply({ status, isNetworkError }: Reply): boolean {
  return status >= 400 || MOVED_STATUSES.includes(status) || isNetworkError === true;
}

/** An HTTP reply that tells of failure. */
export class ResponseError extends Error {
  override name = 'ResponseError';
  readonly status: number;
  readonly retryable: boolean;
  declare readonly retryAfterMs?: number;
  /** The client's own object. */
  declare readonly response: object;

  constructor({ original, status, headers, isNetworkError = false }: Reply) {
    super(
      isNetworkError
        ? 'The request ended in a network error'
        : `The server answered with status ${status}`,
    );
    this.status = status;
    this.retryable = isNetworkError || status >= 500 || RETRYABLE_STATUSES.includes(status);
    const retryAfterMs = retryAfterIn(headers);
    if (retryAfterMs !== undefined) this.retryAfterMs = retryAfterMs;
    // Not enumerable, so that logs do not show its URL, which may hold a secret.
    Object.defineProperty(this, 'response', { value: original, writable: true });
  }
}
