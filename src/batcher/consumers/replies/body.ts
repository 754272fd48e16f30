// An unread body keeps its connection busy, and in a browser its share of the `keepalive` quota.
// Nothing here throws or is waited for: the fate of the items does not depend on the body.

import { guard, ignoreIfPromise } from '../../../support/async/promises.js';
import { afterUnlessExiting } from '../../../support/runtime.js';
import { DrainTime } from './drain-time.js';
import { isNodeStream, type NodeStream, type Reply } from './reply.js';

type WebStream = import('stream/web').ReadableStream<Uint8Array>;

const MAX_BYTES = 1024 * 1024;

/** Node's `fetch` cancels the body of a `Response` when its clone is collected, so each is kept. */
const clones = new WeakMap<object, object>();

/** The replies that go to a caller of `submit()`, which may read them at any time. */
const forCallers = new WeakMap<object, 'result' | 'error'>();

/** Keeps a reply's body whole, whatever other items share it. Only a clone can be drained then. */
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
    // The body is gone.
  }
}

/**
 * Reads any reply to its end. A stream that cannot be cloned is used up by that, so whoever holds it
 * has `graceMs` in which to start reading it instead.
 */
export function drain(reply: Reply, graceMs: number): void {
  const { original } = reply;
  const unlessForCaller = (useUp: () => void) => () => forCallers.has(original) || useUp();
  // A body that is still arriving at the time limit would hold its connection, and so the process.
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

/** Frees the connection of a failed reply whose error will reach nobody. */
export function discardReply({ original, body }: Reply): void {
  if (forCallers.get(original) !== 'result') discardBody(body);
}

/** A body that is being read is left alone. */
function discardBody(body: unknown): void {
  try {
    const { cancel } = (body ?? {}) as Partial<WebStream>;
    if (typeof cancel === 'function') ignoreIfPromise(cancel.call(body));
    else drainStream(body);
  } catch {
    // It is being read, or is gone.
  }
}

function drainStream(body: unknown): void {
  try {
    if (isWebStream(body)) void guard(drainWebStream(body), ignore);
    else if (isNodeStream(body) && isUntouched(body)) drainNodeStream(body);
  } catch {
    // It only looked like a stream.
  }
}

async function drainWebStream(stream: WebStream, onTimeout = ignore): Promise<void> {
  const reader = stream.getReader();
  // The cancelling of a clone does not settle while its original is unread.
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

/** Each way of reading or pausing a stream sets `readableFlowing`, but for a bare `read()`. */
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
