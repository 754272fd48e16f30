// Drains the bodies of the HTTP replies that consumers return: reads each body to its end, and
// ignores the data. An unread body keeps its connection busy. In a browser, the request also keeps
// its share of the `keepalive` quota.
//
// No function here throws, and the batcher waits for none of this work, because an item's outcome
// does not depend on the body.

import { guard, ignoreIfPromise } from '../../../support/async/promises.js';
import { afterUnlessExiting } from '../../../support/runtime.js';
import { DrainTime } from './drain-time.js';
import { isNodeStream, type NodeStream, type Reply } from './reply.js';

type WebStream = import('stream/web').ReadableStream<Uint8Array>;

/** The most bytes of one body that are read. A longer body is cancelled. */
const MAX_BYTES = 1024 * 1024;

/**
 * Keeps each clone of a `Response` in memory for as long as the original. Node's `fetch` cancels
 * the original's body if the clone is garbage-collected.
 */
const clones = new WeakMap<object, object>();

/** The replies that are passed to a `submit()` caller, who may read the body at any time. */
const forCallers = new WeakMap<object, 'result' | 'error'>();

/**
 * Records that a `submit()` caller will receive this reply, as a result or attached to an error.
 * The body then stays readable for that caller, even if other items share the reply. If the reply
 * can be cloned, this function reads a clone to its end, which frees the connection.
 */
export function leaveToCaller(reply: Reply, as: 'result' | 'error'): void {
  if (forCallers.get(reply.original) !== 'result') forCallers.set(reply.original, as);
  drainClone(reply, ignore);
}

/** Reads a clone of a `Response` to its end. The `Response` itself can still be read. */
function drainClone({ original, body }: Reply, onTimeout: () => void): void {
  if (!isWebStream(body) || !hasClone(original) || clones.has(original)) return;
  try {
    if (body.locked || original.bodyUsed) return;
    const clone = original.clone();
    clones.set(original, clone);
    if (clone.body) void guard(drainWebStream(clone.body as WebStream, onTimeout), ignore);
  } catch {
    // The body can no longer be read, so there is nothing to drain.
  }
}

/**
 * Reads a reply's body to its end, which frees the connection. If the reply can be cloned, only the
 * clone is read. Otherwise reading uses up the body, so the user's code first gets `graceMs` in
 * which to start reading the body itself.
 */
export function drain(reply: Reply, graceMs: number): void {
  const { original } = reply;
  const unlessForCaller = (useUp: () => void) => () => forCallers.has(original) || useUp();
  // If the body is still arriving after the time limit in drain-time.ts, cancel the body. Otherwise
  // its open connection would keep the Node process alive.
  if (hasClone(original))
    drainClone(
      reply,
      unlessForCaller(() => discardBody(original.body)),
    );
  else if (isNodeStream(reply.body) ? isUntouched(reply.body) : isWebStream(reply.body))
    afterUnlessExiting(
      graceMs,
      unlessForCaller(() => drainStream(reply.body)),
    );
}

/**
 * Discards the body of a failed HTTP reply, to free its connection. Call this when no user code
 * will receive the failure. The body is kept if a `submit()` caller gets the reply as its result.
 */
export function discardReply({ original, body }: Reply): void {
  if (forCallers.get(original) !== 'result') discardBody(body);
}

/**
 * Cancels a body, or drains it if it cannot be cancelled. A body that other code is reading is left
 * alone.
 */
function discardBody(body: unknown): void {
  try {
    const { cancel } = (body ?? {}) as Partial<WebStream>;
    if (typeof cancel === 'function') ignoreIfPromise(cancel.call(body));
    else drainStream(body);
  } catch {
    // Other code is reading the body, or the body is already closed.
  }
}

function drainStream(body: unknown): void {
  try {
    if (isWebStream(body)) void guard(drainWebStream(body), ignore);
    else if (isNodeStream(body) && isUntouched(body)) drainNodeStream(body);
  } catch {
    // The body has a stream's methods, but is not a working stream.
  }
}

async function drainWebStream(stream: WebStream, onTimeout = ignore): Promise<void> {
  const reader = stream.getReader();
  // Do not await `cancel()`. For a cloned body, its promise stays pending while the original body
  // is unread.
  const stop = () => void guard(reader.cancel(), ignore);
  const time = new DrainTime(() => {
    stop();
    onTimeout();
  });
  try {
    for (let bytes = 0; bytes <= MAX_BYTES;) {
      if (time.mustPause) await new Promise<void>((resume) => time.pause(resume));
      const { done, value } = await reader.read();
      if (done) return;
      bytes += value.length;
    }
    stop();
  } finally {
    time.end();
  }
}

function drainNodeStream(stream: NodeStream): void {
  const time = new DrainTime(() => stream.destroy());
  let bytes = 0;
  stream.on('close', () => time.end());
  stream.on('data', ({ length }: Uint8Array) => {
    bytes += length;
    if (bytes > MAX_BYTES) {
      stream.destroy();
    } else if (time.mustPause) {
      stream.pause();
      time.pause(() => stream.resume());
    }
  });
}

/**
 * Whether the stream is open and no code has started to read it. Every way of reading or pausing a
 * stream sets `readableFlowing`, except a direct `read()` call, which sets `readableDidRead`.
 */
function isUntouched(stream: NodeStream): boolean {
  return stream.readableFlowing === null && !stream.readableDidRead && !stream.destroyed;
}

function hasClone(original: object): original is Response {
  return typeof (original as Partial<Response>).clone === 'function';
}

function isWebStream(body: unknown): body is WebStream {
  return typeof (body as Partial<WebStream> | null | undefined)?.getReader === 'function';
}

function ignore(): void {}
