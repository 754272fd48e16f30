/// <reference lib="esnext.disposable" preserve="true" />

import { EventEmitter } from 'eventemitter3';
import { onAbort } from '../support/abort.js';
import type { Accumulator } from './accumulator.js';
import type { Waiter } from './batch.js';
import { checkTimeout, flush, put, submit } from './calls.js';
import { close } from './close.js';
import { expectConsumer, iterate } from './consumers.js';
import { Core } from './core.js';
import { advance } from './dispatch.js';
import { add, vet } from './intake.js';
import { pendingOf, statsOf } from './ledger.js';
import type { BatcherOptions } from './options.js';
import type { AbortOptions, BatcherEvents, BatcherStats, TimeoutOptions } from './types.js';

/** A listener may return anything: those of `batch` and `error` are awaited. */
type ListenerOf<T, E extends keyof BatcherEvents<T>> = (...args: BatcherEvents<T>[E]) => unknown;

/**
 * Groups items into batches by size or time, whichever comes first.
 * Every accepted item is delivered or reported.
 *
 * `T` is the type of an item, and `R` that of its result from `process`.
 */
export class Batcher<T, R = void> extends EventEmitter<BatcherEvents<T>, unknown> {
  /** The `name` option. */
  readonly name: string | undefined;
  readonly #core: Core<T>;
  readonly #queue: Accumulator<T>;

  /** Throws a `TypeError` or `RangeError` for a wrong or unknown option. */
  constructor(options: BatcherOptions<T, R> = {}) {
    super();
    const core: Core<T> = (this.#core = new Core(this, options, () => advance(core)));
    const { name, signal } = options;
    this.#queue = core.queue;
    this.name = name;
    if (signal?.aborted) void close(core);
    else core.unwatch = signal && onAbort(signal, () => void close(core));
  }

  /** Items accepted and not yet settled, those in flight included. */
  get pending(): number {
    return pendingOf(this.#core);
  }

  /** True from the moment that `close()` is called. */
  get closed(): boolean {
    return !!this.#core.closing;
  }

  /** A snapshot of the counts. */
  get stats(): BatcherStats {
    return statsOf(this.#core);
  }

  /**
   * Accepts the item, or throws `CLOSED`, `FULL`, `ITEM_TOO_LARGE` or the error of `validate`.
   * It never throws a consumer's error.
   */
  add(item: T): void {
    const batch = this.#queue.express;
    if (batch.length < batch.expressEnd) batch.items[batch.length++] = item;
    else add(this.#core, vet(this.#core, item));
  }

  /** Waits for room, first come first served, whatever `overflow` says. Resolves once accepted. */
  put(item: T, options?: AbortOptions): Promise<void> {
    return put(this.#core, item, options);
  }

  /**
   * Like `add`, but settles with this item's result or error, and rejects instead of throwing.
   * An abort or timeout withdraws the item, unless it is already in flight.
   */
  submit(item: T, options?: AbortOptions & TimeoutOptions): Promise<R> {
    const batch = this.#queue.express;
    if (options !== undefined || batch.length >= batch.expressEnd) {
      return submit(this.#core, item, options) as Promise<R>;
    }
    return new Promise((resolve) => {
      (batch.waiters ??= [])[batch.length] = resolve as Waiter;
      batch.items[batch.length++] = item;
    });
  }

  /**
   * Makes everything due, and resolves when each item accepted before the call has settled.
   * Rejects with a `BatchError` if items failed and nobody was told. Delivery outlasts a timeout.
   */
  flush(options: TimeoutOptions = {}): Promise<void> {
    return flush(this.#core, options);
  }

  /**
   * Refuses new items and delivers the rest. On timeout it aborts what is in flight, reports the
   * undelivered items as failed, and rejects with a `BatchError` that holds them.
   * Later calls share the outcome, and may set an earlier deadline.
   */
  close(options: TimeoutOptions = {}): Promise<void> {
    try {
      checkTimeout(options);
    } catch (error) {
      return Promise.reject(error as Error);
    }
    return close(this.#core, options.timeoutMs);
  }

  /** `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Consumes batches in a `for await` loop, with no retry or timeout. It ends after `close()`. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T[]> {
    return iterate(this.#core);
  }

  /** Adds a listener, to be called with `context` as `this`. A `batch` listener is a consumer. */
  override on<E extends keyof BatcherEvents<T>>(
    event: E,
    fn: ListenerOf<T, E>,
    context?: unknown,
  ): this {
    if (event === 'batch') expectConsumer(this.#core);
    return super.on(event, fn as never, context);
  }

  /** Like `on`, for the next event alone. */
  override once<E extends keyof BatcherEvents<T>>(
    event: E,
    fn: ListenerOf<T, E>,
    context?: unknown,
  ): this {
    if (event === 'batch') expectConsumer(this.#core);
    return super.once(event, fn as never, context);
  }

  /** The same as `on`. */
  override addListener<E extends keyof BatcherEvents<T>>(
    event: E,
    fn: ListenerOf<T, E>,
    context?: unknown,
  ): this {
    return this.on(event, fn, context);
  }
}
