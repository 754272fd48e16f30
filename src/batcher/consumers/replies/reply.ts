// Recognises the reply objects of HTTP clients such as `fetch`, axios, undici and got. A value
// counts as a reply only if it has a method that such a client provides, such as `headers.get`. So
// plain data, such as a database row with the columns `status` and `headers`, is never mistaken for
// a reply.

import { propertyOf } from '../../../support/errors/thrown.js';

export type NodeStream = import('stream').Readable;

/**
 * The redirect statuses that count as failures, because the server did not carry out the request. A
 * 302 or 303 is not listed, because a server may send those after carrying out a request.
 */
const MOVED_STATUSES = [301, 307, 308];

/** An HTTP reply, in the same shape for every HTTP client. */
export interface Reply {
  /** The reply object that the HTTP client returned. */
  readonly original: object;
  /** The HTTP status. It is 0 after a network error, or if a browser hides the real status. */
  readonly status: number;
  readonly headers: unknown;
  /** The reply's body. It is a stream, unless the HTTP client has read it already. */
  readonly body: unknown;
  readonly isRedirected: boolean;
  readonly isNetworkError?: boolean;
}

/** The properties that are read to recognise which HTTP client a reply came from. */
interface Marks {
  status?: unknown;
  statusCode?: unknown;
  headers?: { get?: unknown } | null;
  body?: { dump?: unknown } | null;
  type?: unknown;
  redirected?: unknown;
  data?: unknown;
  config?: { adapter?: unknown } | null;
  request?: { _redirectable?: { _isRedirect?: unknown } } | null;
  context?: { history?: unknown[] } | null;
  pipe?: unknown;
  readableFlowing?: unknown;
  redirectUrls?: unknown[];
}

/**
 * Returns the value as a `Reply`, or `undefined` if the value is not an HTTP reply. As a side
 * effect, adds an `error` listener to a body that is a Node stream, so that a broken body cannot
 * crash the Node process.
 */
export function replyOf(value: unknown): Reply | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  try {
    const marks = value as Marks;
    if (typeof marks.status !== 'number' && typeof marks.statusCode !== 'number') return undefined;
    const reply = asResponse(marks) ?? asAxios(marks) ?? asStreamed(marks);
    // A Node stream throws its error if it has no `error` listener. The body can break long before
    // anyone reads it: while other results are awaited, or while the reply is kept for the user's
    // code.
    if (isNodeStream(reply?.body)) reply.body.off('error', ignore).on('error', ignore);
    return reply;
  } catch {
    // A getter of an ORM model may throw for a column that was not loaded. The getters of HTTP
    // clients do not throw, so this value is not a reply.
    return undefined;
  }
}

/** Finds the HTTP reply in `error.response`, `error.cause.response`, `error` or `error.cause`. */
export function replyCarriedBy(error: unknown): Reply | undefined {
  const cause = propertyOf(error, 'cause');
  return (
    replyOf(propertyOf(error, 'response')) ??
    replyOf(propertyOf(cause, 'response')) ??
    replyOf(error) ??
    replyOf(cause)
  );
}

export function isFailedStatus(status: number): boolean {
  return status >= 400 || MOVED_STATUSES.includes(status);
}

/** Recognises a `Response` from any implementation of `fetch`. */
function asResponse(original: Marks): Reply | undefined {
  const { status, headers } = original;
  if (!('ok' in original) || typeof status !== 'number' || !isFunction(headers?.get)) return;
  const { body, type, redirected } = original as Marks;
  const isRedirected = redirected === true || type === 'opaqueredirect';
  const isNetworkError = type === 'error' && status === 0;
  return { original, status, headers, body, isRedirected, isNetworkError };
}

/**
 * Recognises an axios reply. Since axios 1.0, `headers.get` is a function. In older versions,
 * `config.adapter` is a function.
 */
function asAxios(original: Marks): Reply | undefined {
  const { status, headers, config } = original;
  if (!('statusText' in original) || typeof status !== 'number' || !config) return;
  if (!isFunction(headers?.get) && !isFunction(config.adapter)) return;
  const { data: body, request } = original as Marks;
  return { original, status, headers, body, isRedirected: !!request?._redirectable?._isRedirect };
}

/**
 * Recognises a reply from `node:http` or got, which is itself a stream, or a reply from undici,
 * whose `body` is a stream.
 */
function asStreamed(original: Marks): Reply | undefined {
  const { statusCode: status, headers } = original;
  if (typeof status !== 'number' || typeof headers !== 'object') return;
  if (isFunction(original.pipe) && original.readableFlowing !== undefined) {
    const isRedirected = !!original.redirectUrls?.length;
    return { original, status, headers, body: original, isRedirected };
  }
  const { body, context } = original;
  if (!isFunction(body?.dump)) return;
  return { original, status, headers, body, isRedirected: (context?.history?.length ?? 0) > 1 };
}

export function isNodeStream(body: unknown): body is NodeStream {
  const { pipe, on, off } = (body ?? {}) as Record<string, unknown>;
  return isFunction(pipe) && isFunction(on) && isFunction(off);
}

function isFunction(value: unknown): boolean {
  return typeof value === 'function';
}

function ignore(): void {}
