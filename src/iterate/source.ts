import { refuse } from '../support/api/checks.js';
import { isThenable } from '../support/async/promises.js';

export type Source<T> = AsyncIterable<T> | Iterable<T | PromiseLike<T>>;

/** The common interface to every kind of source. */
export interface Reader<T> {
  next(): IteratorResult<T> | PromiseLike<IteratorResult<T>>;
  /** Asks the source to close before its end. */
  return?(): unknown;
}

/** The members that identify the kind of a source. */
interface SourceMembers<T> extends Partial<AsyncIterable<T> & Iterable<T | PromiseLike<T>>> {
  getReader?(): ReadableStreamDefaultReader<T>;
  pipe?: unknown;
  /** Set on a request that an HTTP server has received. */
  method?: unknown;
  httpVersion?: unknown;
  destroy?(): void;
}
type ReadableStreamDefaultReader<T> = import('stream/web').ReadableStreamDefaultReader<T>;

export function checkSource(source: unknown): void {
  const members = (source ?? {}) as SourceMembers<unknown>;
  if (!(members[Symbol.asyncIterator] ?? members[Symbol.iterator] ?? members.getReader)) {
    refuse('source', 'must be an iterable, an async iterable or a stream', source);
  }
}

/**
 * Returns a reader for the source. An async iterable is opened at once, because some, such as
 * `readline`, drop items until they have an iterator. A web stream or a synchronous iterable is
 * opened only when the reader is first used. If opening fails, the reader's `next` reports the
 * error, so this function does not throw it.
 */
export function openSource<T>(source: Source<T>): Reader<T> {
  const members: SourceMembers<T> = source;
  if (members.getReader || !members[Symbol.asyncIterator]) return openLazily(source);
  try {
    return open(source);
  } catch (error) {
    return { next: () => Promise.reject(error as Error) };
  }
}

function openLazily<T>(source: Source<T>): Reader<T> {
  let reader: Reader<T> | undefined;
  const opened = () => (reader ??= open(source));
  return { next: () => opened().next(), return: () => opened().return?.() };
}

/**
 * Opens a source for reading. A stream is closed with its own `destroy` or `cancel`, because its
 * iterator's `return` waits for a pending read. With `return` alone, a stalled stream would stay
 * open.
 */
function open<T>(source: Source<T>): Reader<T> {
  const members: SourceMembers<T> = source;
  if (members.getReader) return readWebStream(members.getReader());
  const iterator = members[Symbol.asyncIterator]?.();
  if (!iterator) return readIterable(members[Symbol.iterator]!());
  // A Node stream is destroyed when reading stops, unless it is an incoming HTTP request. Calling
  // `destroy` on a request would reset the connection before the server could respond.
  const isRequest = typeof members.method === 'string' && members.httpVersion !== undefined;
  if (!members.pipe || !members.destroy || isRequest) return iterator;
  return {
    next: () => iterator.next(),
    return() {
      const closed = iterator.return?.();
      members.destroy!();
      return closed;
    },
  };
}

function readWebStream<T>(reader: ReadableStreamDefaultReader<T>): Reader<T> {
  const unlock = () => reader.releaseLock();
  return {
    next: () =>
      reader.read().then(
        (result) => {
          if (result.done) unlock();
          return result as IteratorResult<T>;
        },
        (error: unknown) => {
          unlock();
          throw error;
        },
      ),
    return: () => reader.cancel().finally(unlock),
  };
}

/** As in `for await`, an item that is a promise is awaited. */
function readIterable<T>(iterator: Iterator<T | PromiseLike<T>>): Reader<T> {
  return {
    next() {
      const result = iterator.next();
      if (result.done || !isThenable(result.value)) return result as IteratorResult<T>;
      return Promise.resolve(result.value).then((value) => ({ value }));
    },
    return: () => iterator.return?.(),
  };
}
