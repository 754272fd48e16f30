import { Writable } from 'node:stream';
import type { Batcher } from '../batcher/batcher.js';
import { noConsumerError } from '../batcher/messages.js';
import { FEED, type Feed } from '../batcher/extension/feed.js';
import { List } from '../support/collections/list.js';
import { BatcherError } from '../support/errors/errors.js';
import { isError, messageOf } from '../support/errors/thrown.js';
import { soon } from '../support/runtime.js';

const DEFAULT_HIGH_WATER_MARK = 10_000;

type Done = (error?: Error | null) => void;

/** Puts items in a batcher one by one, and follows each until it has cleared. */
export class BatcherWritable<T, R> extends Writable {
  readonly #batcher: Batcher<T, R>;
  readonly #feed: Feed<T>;
  readonly #highWaterMark: number | undefined;
  readonly #onProgress: ((count: number) => unknown) | undefined;
  /** The positions of the unfinished items, lowest first. A lost one stays, so no count can pass it. */
  readonly #unfinished = new List<number>();
  /** Withdraws a `put()` that still waits for room when the stream is destroyed. */
  readonly #destruction = new AbortController();
  /** The write, or the end, that is held back until `isOver`. */
  #wait: { readonly isOver: () => boolean; readonly done: Done } | undefined;
  #error: Error | undefined;
  #written = 0;
  #finished = 0;
  #reported = 0;
  #isReporting = false;
  /** Closes the stream, if it was destroyed during a call of `onProgress`. */
  #afterReport: (() => void) | undefined;
  #isReviewDue = false;

  constructor(
    batcher: Batcher<T, R>,
    highWaterMark: number | undefined,
    onProgress: ((count: number) => unknown) | undefined,
  ) {
    // Items wait in the batcher, which accounts for them. Node discards its own buffer on an error.
    super({ objectMode: true, highWaterMark: 1 });
    this.#batcher = batcher;
    this.#feed = batcher[FEED]();
    this.#highWaterMark = highWaterMark;
    this.#onProgress = onProgress;
    if (this.#feed.consumers.hasHadLoop) throw loopError(this.#feed.settings.label);
    batcher.on('close', this.#onBatcherClosed);
  }

  override _write(item: T, _encoding: string, done: Done): void {
    const { consumers, settings } = this.#feed;
    const position = this.#unfinished.push(this.#written++);
    const accepted = this.#feed.put(item, this.#destruction.signal, (loss) => {
      if (loss === 'dropped') this.#fail('DROPPED', 'is full, and dropped an item of the stream');
      else if (loss) this.#error ??= loss;
      else if (consumers.hasHadLoop) this.#error ??= loopError(settings.label);
      else {
        this.#unfinished.remove(position);
        this.#finished++;
      }
      this.#reviewSoon();
    });
    accepted.then(
      () => {
        if (this.destroyed || this.#hasRoom()) return done();
        this.#wait = { isOver: () => this.#hasRoom(), done };
        this.#feed.makeDue('full');
      },
      (refusal) => done(toError(refusal)),
    );
  }

  override _final(done: Done): void {
    if (!this.#unfinished.isEmpty) {
      if (this.#feed.consumers.areMissing) return done(noConsumerError(this.#feed.settings.label));
      this.#feed.makeDue('flush');
    }
    this.#wait = { isOver: () => this.#unfinished.isEmpty && !this.#isReporting, done };
    this.#reviewSoon();
  }

  override _destroy(error: Error | null, done: Done): void {
    this.#batcher.off('close', this.#onBatcherClosed);
    this.#destruction.abort(error ?? prematureCloseError());
    if (!this.#unfinished.isEmpty) this.#feed.makeDue('flush');
    // Node fails the callbacks of buffered writes only once the one under way has ended.
    this.#endWait();
    // After `end()`, Node would take a `destroy()` with no error for success.
    const isCutShort = this.writableEnded && !this.writableFinished;
    const close = () => done(error ?? (isCutShort ? prematureCloseError() : null));
    if (this.#isReporting) this.#afterReport = close;
    else close();
  }

  #hasRoom(): boolean {
    const limit = this.#highWaterMark ?? defaultLimit(this.#feed.settings);
    return this.#written - this.#finished < limit;
  }

  /** Items can outlast `close()`: in a journal, or with a listener that it gave up on. */
  readonly #onBatcherClosed = (): void => {
    if (this.#unfinished.isEmpty) return;
    this.#fail('CLOSED', 'was closed before the items of the stream were delivered');
    this.#reviewSoon();
  };

  #fail(code: 'DROPPED' | 'CLOSED', what: string): void {
    this.#error ??= new BatcherError(code, `${this.#feed.settings.label} ${what}`);
  }

  /** Not at once: a review runs the user's code, and the batcher is in the middle of its work. */
  #reviewSoon(): void {
    if (this.#isReviewDue) return;
    this.#isReviewDue = true;
    soon(() => {
      this.#isReviewDue = false;
      if (this.destroyed) return;
      void this.#report();
      if (this.#error) this.destroy(this.#error);
      else if (this.#wait?.isOver()) this.#endWait();
    });
  }

  /** One call at a time, so that an earlier checkpoint cannot be saved over a later one. */
  async #report(): Promise<void> {
    const onProgress = this.#onProgress;
    const count = this.#unfinished.first ?? this.#written;
    if (!onProgress || this.#isReporting || count === this.#reported) return;
    this.#isReporting = true;
    this.#reported = count;
    try {
      await onProgress(count);
    } catch (thrown) {
      this.#error ??= toError(thrown);
    }
    this.#isReporting = false;
    this.#afterReport?.();
    this.#reviewSoon();
  }

  #endWait(): void {
    const wait = this.#wait;
    this.#wait = undefined;
    wait?.done();
  }
}

/** Enough to keep every slot busy, and to fill one more batch. */
function defaultLimit({ maxSize, concurrency }: Feed<unknown>['settings']): number {
  if (typeof maxSize !== 'number' || maxSize === Infinity) return DEFAULT_HIGH_WATER_MARK;
  if (concurrency === Infinity) return Math.max(DEFAULT_HIGH_WATER_MARK, 2 * maxSize);
  return maxSize * (concurrency + 1);
}

function loopError(label: string): Error {
  const reason = 'a for await loop cannot say that it failed';
  return new TypeError(`${label} needs process or a listener for toWritable(): ${reason}`);
}

/** It has the code that `pipeline` gives for a `destroy()` before `end()`. */
function prematureCloseError(): Error {
  const error = new Error('The stream was destroyed before its items had settled');
  return Object.assign(error, { code: 'ERR_STREAM_PREMATURE_CLOSE' });
}

/** Node would take a thrown `undefined` for success. */
function toError(thrown: unknown): Error {
  return isError(thrown) ? thrown : new Error(messageOf(thrown), { cause: thrown });
}
