import { onAbort, reasonOf } from '../support/abort.js';
import { Accumulator } from '../queue/accumulator.js';
import { Entry } from '../queue/entry.js';
import { measure } from '../queue/limits.js';
import { captureScope, now } from '../support/runtime.js';
import { checkOptions, resolveLimits, type BatchesOptions, type IterateLimits } from './options.js';
import { checkSource, openSource, type Reader, type Source } from './source.js';
import { takeDue } from './take.js';

/**
 * Groups the items of an iterable, async iterable or stream into batches. The time limit fires even
 * while the source stalls. When the source ends or throws, or `signal` aborts, the items already
 * read come first. Leaving the loop asks the source to close.
 */
export function batches<T>(
  source: AsyncIterable<T> | Iterable<T | PromiseLike<T>>,
  options: BatchesOptions<T>,
): AsyncIterableIterator<T[]> {
  checkSource(source);
  checkOptions(options);
  const inner = new BatchIterator(source, options);
  // Plain functions, so that it works through a Proxy, which private fields do not.
  const iterator = {
    next: () => inner.next(),
    return: () => inner.return(),
    [Symbol.asyncIterator]: () => iterator,
  };
  return iterator;
}

type Result<T> = IteratorResult<T[], undefined>;

const DONE = { value: undefined, done: true } as const;
/** Most items between two looks at the clock. */
const MAX_STRIDE = 1024;

/** Not an async generator, because the `return` of one would wait behind a stalled `next`. */
class BatchIterator<T> {
  readonly #source: Source<T>;
  readonly #limits: IterateLimits<T>;
  readonly #prefetch: number;
  readonly #signal: AbortSignal | undefined;
  readonly #queue: Accumulator<T>;
  /** The calls of `next` that wait for a batch. */
  readonly #requests: ((result: Result<T> | Promise<Result<T>>) => void)[] = [];
  #reader: Reader<T> | undefined;
  #unwatch: (() => void) | undefined;
  #reading = false;
  /** Set when there will be no more items. The loop gets this after the last batch. */
  #ending: (() => Result<T>) | undefined;
  /** True once the source needs no closing. */
  #sourceOver = false;
  #left = false;
  #added = 0;
  #yielded = 0;
  #stride = 1;
  #polledAt = 0;

  constructor(source: Source<T>, options: BatchesOptions<T>) {
    this.#source = source;
    this.#limits = resolveLimits(options);
    this.#prefetch = options.prefetch ?? 0;
    this.#signal = options.signal;
    this.#queue = new Accumulator(this.#limits, {
      scope: captureScope(),
      onWake: () => this.#serve(),
    });
  }

  next(): Promise<Result<T>> {
    if (this.#left) return Promise.resolve(DONE);
    return new Promise((resolve) => {
      const signal = this.#signal;
      this.#requests.push(resolve);
      if (signal?.aborted) this.#fail(reasonOf(signal));
      else this.#unwatch ??= signal && onAbort(signal, () => this.#fail(reasonOf(signal)));
      this.#serve();
    });
  }

  async return(): Promise<Result<T>> {
    this.#left = true;
    this.#ending ??= () => DONE;
    this.#unwatch?.();
    this.#queue.drain();
    this.#queue.stop();
    for (const resolve of this.#requests.splice(0)) resolve(DONE);
    if (this.#sourceOver) return DONE;
    this.#sourceOver = true;
    const closing = this.#closeSource();
    // A source that owes us an item may be stalled, and may not close until it moves again.
    if (this.#reading) closing.catch(() => {});
    else await closing;
    return DONE;
  }

  async #closeSource(): Promise<void> {
    await (this.#reader ?? openSource(this.#source)).return?.();
  }

  /** Answers the requests that it can, and reads on if more is wanted. */
  #serve(): void {
    const requests = this.#requests;
    while (requests.length > 0) {
      const value = takeDue(this.#queue);
      if (!value) break;
      this.#yielded += value.length;
      requests.shift()?.({ value, done: false });
    }
    const ending = this.#ending;
    if (ending) requests.shift()?.(this.return().then(ending, ending));
    else if (!this.#reading && this.#room() > 0) void this.#read();
  }

  /** How many more items may be read now. */
  #room(): number {
    if (this.#requests.length > 0) return Infinity;
    return this.#prefetch - (this.#added + this.#queue.expressCount - this.#yielded);
  }

  /** One `await` for each item and nothing else: the timer wakes the loop without racing the read. */
  async #read(): Promise<void> {
    const queue = this.#queue;
    this.#reading = true;
    try {
      const reader = (this.#reader ??= openSource(this.#source));
      for (;;) {
        const result = await reader.next();
        if (result.done) break;
        if (queue.express.tryPush(result.value)) continue;
        if (!this.#accept(result.value)) return;
      }
      this.#sourceOver = true;
      this.#end(() => DONE);
    } catch (error) {
      this.#sourceOver = true;
      this.#fail(error);
    }
  }

  /** Stores an item by the slow path. False if reading is to pause or stop. */
  #accept(item: T): boolean {
    const limits = this.#limits;
    try {
      const bytes = this.#ending ? 0 : measure(limits, item);
      if (!this.#ending) {
        const expressRoom = Math.min(this.#room() - 2, this.#stride - 1);
        this.#queue.add(new Entry(item, bytes, undefined, limits.maxSize), expressRoom);
        this.#added++;
        this.#poll();
        this.#serve();
      }
    } catch (error) {
      this.#reading = false;
      this.#fail(error);
    }
    this.#reading = !this.#ending && this.#room() > 0;
    return this.#reading;
  }

  /**
   * A source that never waits for I/O gives timers no turn, so we look at the clock ourselves,
   * about once a millisecond. A deadline is left to the timer until it is that much overdue.
   */
  #poll(): void {
    const time = now();
    this.#stride = time - this.#polledAt < 1 ? Math.min(this.#stride * 2, MAX_STRIDE) : 1;
    this.#polledAt = time;
    this.#queue.expire(time - 1);
  }

  #fail(error: unknown): void {
    this.#end(() => {
      throw error;
    });
  }

  #end(ending: () => Result<T>): void {
    this.#ending ??= ending;
    this.#queue.makeDue('close');
    this.#serve();
  }
}
