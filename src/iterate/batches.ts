import { onAbort, reasonOf } from '../support/async/abort.js';
import { Accumulator } from '../queue/accumulator.js';
import { Entry } from '../queue/entry.js';
import { measure } from '../queue/limits.js';
import { captureScope, now } from '../support/runtime.js';
import { ClockWatch } from './clock-watch.js';
import { checkOptions, resolveLimits, type BatchesOptions, type IterateLimits } from './options.js';
import { checkSource, openSource, type Reader, type Source } from './source.js';

/**
 * Reads an iterable, async iterable or stream, and yields its items in batches. A time limit ends a
 * batch even while the source is stalled.
 *
 * When the source ends or throws, or `signal` aborts, the items already read are yielded first.
 * Leaving the loop early asks the source to close.
 *
 * @example
 * for await (const rows of batches(cursor, { maxSize: 100, maxWaitMs: 5000 })) await save(rows);
 */
export function batches<T>(
  source: AsyncIterable<T> | Iterable<T | PromiseLike<T>>,
  options: BatchesOptions<T>,
): AsyncIterableIterator<T[]> {
  checkSource(source);
  checkOptions(options);
  const inner = new BatchIterator(source, options);
  // Return an object of closures, and not `inner` itself. The user may wrap the iterator in a
  // `Proxy`, through which the methods of `inner` could not read their private fields.
  const iterator = {
    next: () => inner.next(),
    return: () => inner.return(),
    [Symbol.asyncIterator]: () => iterator,
  };
  return iterator;
}

type Result<T> = IteratorResult<T[], undefined>;

const DONE = { value: undefined, done: true } as const;

/**
 * The iterator behind `batches()`. It is not an async generator, because a generator's `return()`
 * waits for any pending `next()`, which never ends if the source has stalled.
 */
class BatchIterator<T> {
  readonly #reader: Reader<T>;
  readonly #clock: ClockWatch;
  readonly #limits: IterateLimits<T>;
  readonly #prefetch: number;
  readonly #signal: AbortSignal | undefined;
  readonly #queue: Accumulator<T>;
  /** The calls of `next` that wait for a batch. */
  readonly #requests: ((result: Result<T> | Promise<Result<T>>) => void)[] = [];
  #unwatch: (() => void) | undefined;
  #isReading = false;
  /**
   * Set once no more items will be read. After the last batch has been yielded, this function ends
   * the iteration: it returns `DONE`, or throws the error that stopped the reading.
   */
  #finalResult: (() => Result<T>) | undefined;
  /** True once the source has ended, has thrown, or has been asked to close. */
  #isSourceClosed = false;
  #hasReturned = false;
  #added = 0;
  #yielded = 0;
  /** The time at which reading paused because `prefetch` items were queued. Unset while reading. */
  #pausedAt: number | undefined;

  constructor(source: Source<T>, options: BatchesOptions<T>) {
    this.#limits = resolveLimits(options);
    this.#reader = openSource(source);
    this.#clock = new ClockWatch(Math.min(this.#limits.maxWaitMs, this.#limits.idleMs));
    this.#prefetch = options.prefetch ?? 0;
    this.#signal = options.signal;
    this.#queue = new Accumulator(this.#limits, {
      scope: captureScope(),
      onWake: () => this.#serve(),
    });
  }

  next(): Promise<Result<T>> {
    if (this.#hasReturned) return Promise.resolve(DONE);
    return new Promise((resolve) => {
      const signal = this.#signal;
      this.#requests.push(resolve);
      if (signal?.aborted) this.#fail(reasonOf(signal));
      else this.#unwatch ??= signal && onAbort(signal, () => this.#fail(reasonOf(signal)));
      this.#serve();
    });
  }

  async return(): Promise<Result<T>> {
    this.#hasReturned = true;
    this.#finalResult ??= () => DONE;
    this.#unwatch?.();
    this.#queue.drain();
    this.#queue.stop();
    for (const resolve of this.#requests.splice(0)) resolve(DONE);
    if (this.#isSourceClosed) return DONE;
    this.#isSourceClosed = true;
    const closing = this.#closeSource();
    // Do not wait for the source to close if a read is pending. The source may not close until that
    // read ends, and a stalled read may never end.
    if (this.#isReading) closing.catch(() => {});
    else await closing;
    return DONE;
  }

  async #closeSource(): Promise<void> {
    await this.#reader.return?.();
  }

  /**
   * Gives each waiting `next()` call a batch that is ready, and starts reading if more items are
   * needed.
   */
  #serve(): void {
    const requests = this.#requests;
    while (requests.length > 0) {
      const value = this.#queue.takeItems();
      if (!value) break;
      this.#yielded += value.length;
      requests.shift()?.({ value, done: false });
    }
    const finalResult = this.#finalResult;
    // Stop the timer when it has no work. The caller may never call `next` or `return` again, and
    // the timer would then be left running.
    if (finalResult || this.#queued() === 0) this.#queue.stop();
    if (finalResult) requests.shift()?.(this.return().then(finalResult, finalResult));
    else if (!this.#isReading && this.#readAllowance() > 0) void this.#read();
  }

  /** How many more items may be read now. */
  #readAllowance(): number {
    return this.#requests.length > 0 ? Infinity : this.#prefetch - this.#queued();
  }

  #queued(): number {
    return this.#added + this.#queue.fastPath.count - this.#yielded;
  }

  /**
   * Reads items from the source. A read does not need a `Promise.race` against the batch's
   * deadline, so each item costs only one `await`. When a deadline passes, the queue's timer calls
   * `#serve()`, which hands the batch to the caller.
   */
  async #read(): Promise<void> {
    const queue = this.#queue;
    const reader = this.#reader;
    const clock = this.#clock;
    this.#isReading = true;
    if (this.#pausedAt !== undefined) queue.restart(this.#pausedAt);
    this.#pausedAt = undefined;
    try {
      for (;;) {
        const result = await reader.next();
        if (result.done) break;
        const isStored = queue.fastPath.tryPush(result.value);
        const mustReadClock = clock.step();
        if (isStored && !mustReadClock) continue;
        if (!isStored) this.#store(result.value);
        // The queue's timer normally ends a batch, but a source that never waits for I/O keeps
        // timers from firing. So also end any batch whose deadline passed at least 1 ms ago.
        if (mustReadClock) queue.expire(clock.read() - 1);
        if ((!isStored || queue.hasNext) && !this.#serveOrPause()) return;
      }
      this.#isSourceClosed = true;
      this.#end(() => DONE);
    } catch (error) {
      this.#isSourceClosed = true;
      this.#fail(error);
    }
  }

  /**
   * Stores an item that the fast path did not accept. An item that arrives after the iteration has
   * ended is discarded.
   */
  #store(item: T): void {
    try {
      const bytes = this.#finalResult ? 0 : measure(this.#limits, item);
      if (this.#finalResult) return;
      // Work out how many later items `fastPath.tryPush` may store. The read loop does not check
      // whether to pause after an item that is stored that way. So subtract two from the number of
      // items that may still be read: one for this item, and one for the last allowed item, which
      // must come through this method so that the loop pauses after it.
      const fastPathItems = this.#readAllowance() - 2;
      this.#queue.add(new Entry(item, bytes, undefined, this.#limits.maxSize), fastPathItems);
      this.#added++;
    } catch (error) {
      this.#isReading = false;
      this.#fail(error);
    }
  }

  /**
   * Yields the batches that are ready. Returns true to keep reading, or false if reading must pause
   * or stop.
   */
  #serveOrPause(): boolean {
    if (!this.#finalResult) this.#serve();
    this.#isReading = !this.#finalResult && this.#readAllowance() > 0;
    if (this.#isReading || this.#queued() === 0) return this.#isReading;
    // A batch cannot fill while reading is paused, so its deadline is suspended.
    this.#pausedAt = now();
    this.#queue.stop();
    return false;
  }

  #fail(error: unknown): void {
    this.#end(() => {
      throw error;
    });
  }

  #end(finalResult: () => Result<T>): void {
    this.#finalResult ??= finalResult;
    this.#queue.makeDue('close');
    this.#serve();
  }
}
