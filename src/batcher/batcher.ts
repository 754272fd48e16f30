import { EventEmitter } from 'eventemitter3';
import type { FastPath } from '../queue/fast-path.js';
import '../support/api/disposable.js';
import { hide, INNER, innerOf } from '../support/api/hidden.js';
import type { ConsumerContext, PartitionKey } from '../support/api/types.js';
import type { Admission } from './admission/admission.js';
import { Engine } from './engine.js';
import { checkPartition, checkTimeoutOptions } from './options/call-options.js';
import { FEED, type Feed } from './extension/feed.js';
import type { BatcherChanges, BatcherOptions } from './options/options.js';
import { resolveSettings } from './options/settings.js';
import type {
  AbortOptions,
  BatcherEvents,
  BatcherStats,
  BatcherStatus,
  TimeoutOptions,
} from './types.js';

/**
 * The type of a listener for the event `E`. A listener may return anything. If a `batch`, `error`
 * or `drop` listener returns a promise, the batcher waits for that promise.
 */
type ListenerOf<T, E extends keyof BatcherEvents<T>> = (...args: BatcherEvents<T>[E]) => unknown;

/**
 * Groups items into batches by size or time, whichever comes first. Every accepted item is
 * delivered or reported.
 *
 * `T` is the type of an item, and `R` is the type of its result from `process`.
 *
 * @example
 * const batcher = new Batcher<string>({ maxSize: 500, maxWaitMs: 100 });
 * batcher.on('batch', async (lines) => console.log(lines));
 * batcher.add('hello');
 * await batcher.close();
 */
export class Batcher<T, R = void> extends EventEmitter<BatcherEvents<T>, unknown> {
  /** The `name` option. */
  readonly name: string | undefined;
  /** @internal */
  declare readonly [INNER]: () => Engine<T>;
  // For speed, `add` and `submit` use these two parts of the `Engine` directly. That is impossible
  // if the batcher is wrapped in a `Proxy`, because a proxy has no private fields. The two methods
  // then get the parts from `engineOf`.
  readonly #fastPath: FastPath<T>;
  readonly #admission: Admission<T>;

  /** Throws a `TypeError` or `RangeError` for a wrong or unknown option. */
  constructor(options: BatcherOptions<T, R, ConsumerContext> = {}) {
    super();
    const engine = new Engine(resolveSettings(options), this);
    hide(this, engine);
    this.#fastPath = engine.parts.queue.fastPath;
    this.#admission = engine.parts.admission;
    this.name = options.name;
  }

  /** The number of items not yet delivered, failed or dropped, those in flight included. */
  get pending(): number {
    return this[INNER]().parts.counts.pending;
  }

  /**
   * How long the oldest pending item has waited, or 0 if nothing is pending. An item's wait counts
   * from when its batch got its first item. This is the number to alert on.
   */
  get oldestPendingMs(): number {
    return this[INNER]().oldestPendingMs;
  }

  /** True from the moment that `close()` is called. */
  get closed(): boolean {
    return this[INNER]().parts.admission.isClosed;
  }

  /** A snapshot of the batcher's counts of items, batches and retries. */
  get stats(): BatcherStats {
    return this[INNER]().parts.counts.snapshot();
  }

  /**
   * The counts, and what the batcher is waiting for, as one plain object for a health check or a
   * log.
   */
  status(): BatcherStatus {
    return engineOf(this, 'status').status(this.name);
  }

  /** The same as `status()`. */
  toJSON(): BatcherStatus {
    return this[INNER]().status(this.name);
  }

  /** @internal What `console.log` shows. */
  [Symbol.for('nodejs.util.inspect.custom')](): BatcherStatus {
    return this[INNER]().status(this.name);
  }

  /** @internal Returns the parts of the batcher that a `toWritable` stream uses. */
  [FEED](): Feed<T> {
    return this[INNER]().feed();
  }

  /**
   * Changes `concurrency`, `rateLimit`, `maxSize` or `maxWaitMs`, at once. Attempts that have
   * started still finish. An invalid option throws a `TypeError` or `RangeError`, and nothing is
   * changed.
   */
  configure(changes: BatcherChanges): void {
    engineOf(this, 'configure').configure(changes);
  }

  /**
   * Accepts the item and returns at once. It never throws a consumer's error.
   *
   * @throws A `BatcherError` with code `CLOSED`, `FULL` or `ITEM_TOO_LARGE`, or what `validate`
   * threw.
   */
  add(item: T): void {
    let isOwn = false;
    try {
      isOwn = #fastPath in this;
    } catch {
      // The `in` test throws if `this` is not an object, as when `add` is passed as a bare
      // callback. `engineOf` below then throws a clearer error. Checking the type of `this` first
      // would slow `add` by a tenth.
    }
    if (!isOwn) engineOf(this, 'add').parts.admission.add(item);
    else if (!this.#fastPath.tryPush(item)) this.#admission.add(item);
  }

  /**
   * Adds an item, and resolves once the item is accepted. If the batcher is full, the call waits
   * for room, and the `overflow` option does not apply. Waiting calls are served in order of
   * arrival.
   */
  put(item: T, options?: AbortOptions): Promise<void> {
    return engineOf(this, 'put').parts.admission.put(item, options);
  }

  /**
   * Accepts the item as `add()` does, and resolves with the item's result from `process`. It
   * rejects if the item is refused or fails.
   *
   * An abort or timeout rejects at once, and withdraws the item unless it is already in flight. An
   * item in flight is still retried, unless `dropAbandoned` is set.
   */
  submit(item: T, options?: AbortOptions & TimeoutOptions): Promise<R> {
    const result =
      options === undefined && typeof this === 'object' && this !== null && #fastPath in this
        ? this.#fastPath.trySubmit(item)
        : undefined;
    return (result ?? engineOf(this, 'submit').parts.admission.submit(item, options)) as Promise<R>;
  }

  /**
   * Stops new attempts, including retries, for one partition or ordering key. With no argument, it
   * pauses the whole batcher. Running attempts are not interrupted, and the batcher still accepts
   * items.
   */
  pause(partition?: PartitionKey): void {
    engineOf(this, 'pause').parts.dispatch.pause(checkPartition(partition));
  }

  /**
   * Resumes sending for one partition or ordering key. With no argument, it resumes the whole
   * batcher, and also every partition or key that was paused separately.
   */
  resume(partition?: PartitionKey): void {
    engineOf(this, 'resume').parts.dispatch.resume(checkPartition(partition));
  }

  /**
   * Returns true if the given partition or ordering key is paused, or if the whole batcher is
   * paused. With no argument, returns true only if the whole batcher is paused.
   */
  isPaused(partition?: PartitionKey): boolean {
    return engineOf(this, 'isPaused').parts.pauses.isPaused(checkPartition(partition));
  }

  /**
   * Sends the pending items without waiting for their batches to fill. It resolves when every item
   * accepted before the call has been delivered, has failed or was dropped.
   *
   * It rejects with a `BatchError` if items failed and no `error` listener or `submit()` caller was
   * told. If `timeoutMs` passes first, it rejects with `TIMEOUT`, and delivery continues.
   */
  flush(options: TimeoutOptions = {}): Promise<void> {
    const engine = engineOf(this, 'flush');
    return withTimeout(options, (timeoutMs) => engine.flush(timeoutMs));
  }

  /**
   * Refuses new items, and delivers the pending ones.
   *
   * If `timeoutMs` passes first, the batcher aborts the attempts in flight and reports the
   * undelivered items as failed, and `close()` rejects with a `BatchError` that holds them. With a
   * journal, those items stay in the journal instead, and `close()` resolves.
   *
   * A later call has the same outcome as the first, and can bring the deadline forward.
   */
  close(options: TimeoutOptions = {}): Promise<void> {
    const engine = engineOf(this, 'close');
    return withTimeout(options, (timeoutMs) => engine.close(timeoutMs));
  }

  /** Calls `close()` at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /**
   * Consumes batches in a `for await` loop, which ends after `close()`. A loop gets no retries or
   * timeouts, and a batch counts as delivered even if the loop body throws.
   */
  [Symbol.asyncIterator](): AsyncIterableIterator<T[]> {
    return this[INNER]().iterate();
  }

  /**
   * Adds a listener, which is called with `context` as `this`. A `batch` listener is a consumer:
   * the batcher awaits it, and the batch fails if it throws.
   */
  override on<E extends keyof BatcherEvents<T>>(
    event: E,
    fn: ListenerOf<T, E>,
    context?: unknown,
  ): this {
    if (event === 'batch') this[INNER]().parts.consumers.expectOne();
    return super.on(event, fn as never, context);
  }

  /** Adds a listener as `on()` does, and removes it after one event. */
  override once<E extends keyof BatcherEvents<T>>(
    event: E,
    fn: ListenerOf<T, E>,
    context?: unknown,
  ): this {
    if (event === 'batch') this[INNER]().parts.consumers.expectOne();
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

function engineOf<T>(batcher: { readonly [INNER]: () => Engine<T> }, method: string): Engine<T> {
  return innerOf(batcher, 'batcher', method);
}

/** Runs `call` with the timeout from `options`. Rejects instead if the options are invalid. */
function withTimeout(
  options: TimeoutOptions,
  call: (timeoutMs: number | undefined) => Promise<void>,
): Promise<void> {
  try {
    checkTimeoutOptions(options);
  } catch (error) {
    return Promise.reject(error as Error);
  }
  return call(options.timeoutMs);
}
