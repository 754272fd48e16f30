import { Writable } from 'node:stream';
import type { Batcher } from '../batcher/batcher.js';
import { noConsumerError } from '../batcher/messages.js';
import { FEED, type Feed } from '../batcher/extension/feed.js';
import { soon } from '../support/runtime.js';
import { loopError, prematureCloseError, toError } from './errors.js';
import { Write } from './write.js';
import { Writes } from './writes.js';

type Done = (error?: Error | null) => void;

/**
 * The stream that `toWritable` returns. It connects `Writes` to Node's stream interface, and calls
 * `onProgress`.
 *
 * Node passes `_write` one chunk at a time, and keeps the other chunks in a buffer that the batcher
 * cannot see. So this class overrides `write` and `end` to take each item at once, and gives Node a
 * `Write` object in the item's place. Node is left only to call the callbacks in order, and to
 * signal back-pressure.
 */
export class BatcherWritable<T, R> extends Writable {
  readonly #feed: Feed<T>;
  readonly #writes: Writes<T>;
  readonly #onProgress: ((count: number) => unknown) | undefined;
  /**
   * The call of `_write` or `_final` that is waiting to complete. `done` is the callback that Node
   * passed to it, and `isOver` returns true when that callback may be called.
   */
  #wait: { readonly isOver: () => boolean; readonly done: Done } | undefined;
  #progressError: Error | undefined;
  #reported = 0;
  #isReporting = false;
  /**
   * Set if the stream was destroyed while `onProgress` was running. It finishes closing the stream
   * when that call ends.
   */
  #afterReport: (() => void) | undefined;
  #isReviewDue = false;

  constructor(
    batcher: Batcher<T, R>,
    highWaterMark: number | undefined,
    onProgress: ((count: number) => unknown) | undefined,
  ) {
    // With a `highWaterMark` of 1, Node pauses the source after each write until `_write` calls
    // back. So `_write` alone controls back-pressure.
    super({ objectMode: true, highWaterMark: 1 });
    this.#feed = batcher[FEED]();
    this.#onProgress = onProgress;
    if (this.#feed.consumers.hasHadLoop) throw loopError(this.#feed.settings.label);
    this.#writes = new Writes(this.#feed, highWaterMark, () => this.#reviewSoon());
  }

  override write(item: unknown, encoding?: BufferEncoding | Done, callback?: Done): boolean {
    // Node refuses `null`, and any write after the end, with its own errors.
    if (item === null || !this.writable) return super.write(item, encoding as never, callback);
    const write = this.#writeFor(item);
    const given = typeof encoding === 'function' ? encoding : callback;
    const mayGoOn = super.write(
      write,
      typeof given === 'function' ? withAnswer(write, given) : undefined,
    );
    this.#afterWrite();
    return mayGoOn;
  }

  override end(item?: unknown, encoding?: unknown, callback?: () => void): this {
    const hasItem = item !== undefined && item !== null && typeof item !== 'function';
    super.end(hasItem && this.writable ? this.#writeFor(item) : item, encoding as never, callback);
    this.#afterWrite();
    return this;
  }

  /**
   * Ignores `cork()` after `end()`. Node would otherwise never finish a stream that still has
   * writes in its buffer.
   */
  override cork(): void {
    if (!this.writableEnded) super.cork();
  }

  override _write(chunk: unknown, _encoding: string, done: Done): void {
    const writes = this.#writes;
    const write = this.#writeFor(chunk);
    // Every write waits until its item is accepted. The newest write also waits until the stream is
    // below its `highWaterMark`, which is what pauses the source.
    const isOver = () =>
      write.answer === null && (writes.hasRoom || !writes.isLast(write) || this.writableEnded);
    if (isOver()) return done();
    this.#wait = { isOver, done };
    this.#reviewSoon();
  }

  override _final(done: Done): void {
    const writes = this.#writes;
    if (!writes.areFinished && this.#feed.consumers.areMissing) {
      return done(noConsumerError(this.#feed.settings.label));
    }
    this.#wait = { isOver: () => writes.areFinished && !this.#isReporting, done };
    writes.hurry('flush');
    this.#reviewSoon();
  }

  override _destroy(error: Error | null, done: Done): void {
    this.#writes.stop(error ?? prematureCloseError());
    // Complete the waiting `_write` or `_final`. Until the current write has completed, Node does
    // not pass the error to the callbacks of the writes in its buffer.
    this.#endWait();
    // After `end()`, Node would treat a `destroy()` with no error as success.
    const isCutShort = this.writableEnded && !this.writableFinished;
    const close = () => done(error ?? (isCutShort ? prematureCloseError() : null));
    if (this.#isReporting) this.#afterReport = close;
    else close();
  }

  /**
   * Returns the `Write` for a chunk. One chunk can pass through `end`, `write` and `_write` in
   * turn. The first of those methods wraps the item in a `Write`, and the later ones receive that
   * `Write`.
   */
  #writeFor(chunk: unknown): Write<T> {
    return Write.is(chunk) ? (chunk as Write<T>) : this.#writes.add(chunk as T);
  }

  /**
   * Passes new writes to the batcher. Call this only after `super.write` or `super.end`, because
   * the batcher may run a consumer at once, and that consumer may use this stream.
   */
  #afterWrite(): void {
    this.#writes.advance();
    this.#reviewSoon();
  }

  /**
   * Schedules `#review` for a microtask. It cannot run at once, because it calls the user's code,
   * and the batcher may be in the middle of updating its state.
   */
  #reviewSoon(): void {
    if (this.#isReviewDue) return;
    this.#isReviewDue = true;
    soon(() => {
      this.#isReviewDue = false;
      if (!this.destroyed) this.#review();
    });
  }

  #review(): void {
    void this.#report();
    const error = this.#writes.error ?? this.#progressError;
    if (error) return void this.destroy(error);
    this.#writes.advance();
    this.#writes.hurryIfFull();
    if (this.#onProgress) this.#writes.hurryIfLagging();
    // The calls above may have run one of the batcher's consumers, which may have scheduled another
    // run of `#review`. In that case, leave the waiting `_write` or `_final` for that run to
    // complete. The consumer's progress or failure is then reported first.
    if (!this.#isReviewDue && this.#wait?.isOver()) this.#endWait();
  }

  /**
   * Calls `onProgress`, one call at a time. A user may save the count as a checkpoint, and if calls
   * overlapped, a slow save of an earlier count could overwrite a later count.
   */
  async #report(): Promise<void> {
    const onProgress = this.#onProgress;
    const count = this.#writes.progress;
    if (!onProgress || this.#isReporting || count === this.#reported) return;
    this.#isReporting = true;
    this.#reported = count;
    try {
      await onProgress(count);
    } catch (thrown) {
      this.#progressError ??= toError(thrown);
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

/**
 * Wraps the callback of a `write()`, so that it gets an error only if the batcher did not accept
 * the item. When a stream is destroyed, Node fails every write in its buffer, even those whose
 * items the batcher has accepted and will deliver.
 */
function withAnswer<T>(write: Write<T>, callback: Done): Done {
  return (nodeError) => write.whenAnswered((error) => callback(error && (nodeError ?? error)));
}
