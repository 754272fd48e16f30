import { Batcher } from '../batcher/batcher.js';
import { INTERNAL } from '../batcher/extension/internal.js';
import { Deadlines } from '../queue/deadlines.js';
import type { Events } from '../support/api/events.js';
import { List } from '../support/collections/list.js';
import { guard, isThenable } from '../support/async/promises.js';
import { captureScope, now } from '../support/runtime.js';
import type {
  BatchContext,
  BatchReason,
  PartitionKey,
  SettledEvent,
} from '../support/api/types.js';
import { awaitResult } from './await-result.js';
import { KeyBatch, type Miss } from './key-batch.js';
import type { Outstanding } from './outstanding.js';
import { resultsOf } from './results.js';
import { afterThisTurn } from './schedule.js';
import type { Settings } from './settings.js';
import { failAll, settleEach } from './settle.js';
import type { BatchFnOf } from './types.js';

/** Schedules, sends and settles a loader's batches. */
export class Fetcher<K, V, C> {
  readonly #loader: { readonly name: string | null };
  readonly #label: () => string;
  readonly #events: Events;
  readonly #batchFn: BatchFnOf<unknown, K, V, C>;
  readonly #settings: Settings<K, V, C>;
  readonly #outstanding: Outstanding;
  /** The batches that are waiting for their scheduled time to be sent. */
  readonly #scheduled = new List<KeyBatch<K, V, C>>();
  #batches = 0;
  #errors = 0;
  /** The newest batch that has not started, which new loads join. Unused with `partitionBy`. */
  #open: KeyBatch<K, V, C> | undefined;
  // A loader is created for each request, so it must be cheap to create. The next three fields are
  // therefore set only when an option needs them.
  /** For each partition, the batch that new loads join. */
  #openByPartition: Map<PartitionKey, KeyBatch<K, V, C>> | undefined;
  readonly #deadlines: Deadlines<KeyBatch<K, V, C>> | undefined;
  /** Implements `concurrency`, `retry` and `attemptTimeoutMs`. */
  #batcher: Batcher<KeyBatch<K, V, C>, { returned: unknown }> | undefined;

  constructor(
    loader: { readonly name: string | null },
    label: () => string,
    events: Events,
    batchFn: BatchFnOf<unknown, K, V, C>,
    settings: Settings<K, V, C>,
    outstanding: Outstanding,
  ) {
    this.#loader = loader;
    this.#label = label;
    this.#events = events;
    this.#batchFn = batchFn;
    this.#settings = settings;
    this.#outstanding = outstanding;
    const { maxWaitMs } = settings;
    if (maxWaitMs === undefined) return;
    const onDue = (batch: KeyBatch<K, V, C>) => this.#dispatch(batch, 'time');
    this.#deadlines = new Deadlines({ maxWaitMs, idleMs: Infinity }, onDue, {
      scope: captureScope(),
    });
  }

  get batches(): number {
    return this.#batches;
  }

  get errors(): number {
    return this.#errors;
  }

  cacheKeyOf(key: K): C {
    const { cacheKeyFn } = this.#settings;
    if (!cacheKeyFn) return key as unknown as C;
    const cacheKey = cacheKeyFn.call(this.#loader, key);
    // Warn if `cacheKeyFn` returned a promise that rejects. Skip this check if it returned the key
    // unchanged. If that key is a promise, it came from the caller of the loader, who must handle
    // its rejection.
    if (cacheKey !== (key as unknown)) this.#warnOnRejection(cacheKey, 'cacheKeyFn');
    return cacheKey;
  }

  /** Returns the batch for a load to join. Call `afterJoin` once the load has been added. */
  batchFor(partition: PartitionKey | undefined): KeyBatch<K, V, C> {
    const open = partition === undefined ? this.#open : this.#openByPartition?.get(partition);
    if (open && open.misses.length < this.#settings.maxBatchSize) return open;
    const batch = new KeyBatch<K, V, C>(partition);
    if (partition === undefined) {
      this.#open = batch;
    } else {
      this.#openByPartition ??= new Map();
      this.#openByPartition.set(partition, batch);
    }
    return batch;
  }

  /**
   * Call this after a load joins `batch`. It schedules the batch, unless the batch is already
   * scheduled. With `maxWaitMs`, it also sends the batch at once if the batch is now full.
   */
  afterJoin(batch: KeyBatch<K, V, C>): void {
    const { maxWaitMs, maxBatchSize } = this.#settings;
    const isScheduled = batch.markDone !== undefined;
    if (!isScheduled) this.#schedule(batch);
    const isFull = batch.misses.length >= maxBatchSize;
    if (isFull && maxWaitMs !== undefined) this.#dispatch(batch, 'size');
  }

  dispatchAll(): void {
    for (const batch of this.#scheduled.toArray()) this.#dispatch(batch, 'flush');
  }

  /**
   * If a user's callback returned a promise, reports a rejection of that promise as a warning.
   * Nothing else awaits the promise, so the rejection would otherwise be unhandled.
   */
  #warnOnRejection(returned: unknown, callbackName: string, onFailure?: () => void): void {
    if (!isThenable(returned)) return;
    void guard(returned, (error) => {
      this.#events.warnThrown(callbackName, error);
      onFailure?.();
    });
  }

  #schedule(batch: KeyBatch<K, V, C>): void {
    const { batchScheduleFn = afterThisTurn } = this.#settings;
    batch.markDone = this.#outstanding.begin();
    batch.link = this.#scheduled.push(batch);
    if (this.#deadlines) {
      batch.deadline = this.#deadlines.start(batch);
      return;
    }
    const dispatch = () => this.#dispatch(batch, 'time');
    try {
      const returned = batchScheduleFn.call(this.#loader, dispatch);
      this.#warnOnRejection(returned, 'batchScheduleFn', dispatch);
    } catch (error) {
      // Send the batch now. Otherwise every load that joins it would wait for ever.
      dispatch();
      throw error;
    }
  }

  /**
   * Ends the batch's wait and sends the batch. Does nothing if the batch was already dispatched.
   */
  #dispatch(batch: KeyBatch<K, V, C>, reason: BatchReason): void {
    if (batch.reason) return;
    batch.reason = reason;
    this.#scheduled.remove(batch.link);
    this.#deadlines?.cancel(batch.deadline);
    // Stop the timer when no batch is waiting, because a loader has no `close()` that could stop it
    // later. The next batch starts the timer again.
    if (this.#scheduled.isEmpty) this.#deadlines?.stop();
    if (batch.misses.length > 0) return this.#send(batch);
    // The cache answered every load in this batch, so there is nothing to fetch.
    this.#seal(batch);
    this.#settle(batch, []);
  }

  #send(batch: KeyBatch<K, V, C>): void {
    const succeed = (returned: unknown) => this.#settle(batch, this.#resultsOf(batch, returned));
    const fail = (error: unknown) => this.#fail(batch, error);
    try {
      if (this.#settings.delivery) {
        this.#submitToBatcher(batch)
          .then(({ returned }) => succeed(returned))
          .catch(fail);
      } else {
        awaitResult(this.#call(batch), succeed, fail);
      }
    } catch (error) {
      fail(error);
    }
  }

  #resultsOf(batch: KeyBatch<K, V, C>, returned: unknown): ArrayLike<unknown> {
    const { cache, missing } = this.#settings;
    // With no cache, `load()` did not compute the cache keys.
    const cacheKeyOf = ({ key, cacheKey }: Miss<K, V, C>) =>
      cache ? cacheKey : this.cacheKeyOf(key);
    return resultsOf(returned, batch.misses, this.#label(), cacheKeyOf, missing);
  }

  /**
   * Sends the batch through the inner `Batcher`. The whole batch is one item there, so only a
   * failure of the whole batch is retried. The batch function's return value is wrapped in an
   * object, so that the `Batcher` does not inspect the value for errors.
   */
  #submitToBatcher(batch: KeyBatch<K, V, C>): Promise<{ returned: unknown }> {
    this.#batcher ??= new Batcher({
      ...this.#settings.delivery,
      name: this.#loader.name ?? undefined,
      ...{ [INTERNAL]: { isInternal: true } },
      maxSize: 1,
      maxPending: Infinity,
      process: async ([item], context) => [{ returned: await this.#call(item!, context) }],
    });
    return this.#batcher.submit(batch);
  }

  /** Calls the batch function. `inner` is the context from the inner `Batcher`, if there is one. */
  #call(batch: KeyBatch<K, V, C>, inner?: BatchContext): unknown {
    batch.attempts++;
    if (batch.attempts === 1) this.#start(batch);
    const keys = batch.misses.map(({ key }) => key);
    return batch.scope.runInAsyncScope(() => {
      if (!inner) return this.#batchFn.call(this.#loader, keys);
      const { id, partition, reason } = batch;
      const context = {
        id,
        partition,
        reason: reason!,
        attempt: inner.attempt,
        signal: inner.signal,
      };
      return this.#batchFn.call(this.#loader, keys, context);
    });
  }

  #start(batch: KeyBatch<K, V, C>): void {
    this.#seal(batch);
    this.#batches++;
    batch.id = this.#batches;
    batch.startedAt = now();
    if (batch.misses.length >= this.#settings.maxBatchSize) batch.reason = 'size';
  }

  /**
   * Stops further loads from joining the batch. With `cache: 'batch'`, also removes the batch's
   * keys from the cache.
   */
  #seal(batch: KeyBatch<K, V, C>): void {
    const { partition } = batch;
    if (this.#open === batch) this.#open = undefined;
    if (this.#openByPartition?.get(partition!) === batch) this.#openByPartition.delete(partition!);
    if (!this.#settings.keepsResults) this.#evict(batch);
  }

  #evict({ misses }: KeyBatch<K, V, C>): void {
    for (const { cacheKey } of misses) this.#settings.cache?.delete(cacheKey);
  }

  #settle(batch: KeyBatch<K, V, C>, results: ArrayLike<unknown>): void {
    const { cache, cacheErrors, keepsResults } = this.#settings;
    let failed = 0;
    const onFailed = ({ cacheKey }: Miss<K, V, C>) => {
      failed++;
      this.#errors++;
      if (keepsResults && !cacheErrors) cache?.delete(cacheKey);
    };
    settleEach(batch, results, onFailed, () => this.#finish(batch, failed));
  }

  #fail(batch: KeyBatch<K, V, C>, error: unknown): void {
    failAll(batch, error);
    if (this.#settings.keepsResults) this.#evict(batch);
    this.#errors += batch.misses.length;
    this.#finish(batch, batch.misses.length);
  }

  #finish(batch: KeyBatch<K, V, C>, failed: number): void {
    const { id, partition, attempts, startedAt } = batch;
    batch.markDone?.();
    // If the cache answered every load in the batch, the batch function was never called. Such a
    // batch has no id, and emits no `settled` event.
    if (!id || !this.#events.listening.settled) return;
    const event: SettledEvent = {
      id,
      partition,
      reason: batch.reason!,
      size: batch.misses.length,
      bytes: 0,
      failed,
      attempts,
      waitMs: startedAt - batch.openedAt,
      durationMs: now() - startedAt,
    };
    this.#events.emit('settled', event);
  }
}
