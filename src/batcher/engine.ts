import { onAbort } from '../support/async/abort.js';
import type { BatcherError } from '../support/errors/errors.js';
import { now, soon } from '../support/runtime.js';
import { afterTimeout } from '../support/async/timeout.js';
import {
  closedError,
  closedWhilePausedError,
  leftInJournalError,
  noConsumerError,
  timeoutError,
  withCauses,
} from './messages.js';
import type { Feed } from './extension/feed.js';
import type { BatcherChanges } from './options/options.js';
import { resolveChanges, type Settings } from './options/settings.js';
import { Failure, withoutAbandoned } from './outcome.js';
import { createParts, type Parts } from './parts.js';
import { Shutdown } from './shutdown.js';
import { StallWatch } from './status/stall-watch.js';
import type { BatcherStatus } from './types.js';
import { oldestPendingMs, statusOf } from './status/status.js';

/**
 * Runs a batcher's main loop, which accepts waiting items and starts batches. It also implements
 * `flush()` and `close()`, because they involve every component of the batcher.
 */
export class Engine<T> {
  /** The parts that `Batcher` calls directly. */
  readonly parts: Pick<
    Parts<T>,
    'admission' | 'queue' | 'consumers' | 'counts' | 'dispatch' | 'pauses'
  >;
  readonly #parts: Parts<T>;
  readonly #settings: Settings<T>;
  readonly #label: string;
  readonly #stallWatch: StallWatch<T> | undefined;
  readonly #unwatchSignal: (() => void) | undefined;
  #isAdvancing = false;
  #shutdown: Shutdown | undefined;

  constructor(settings: Settings<T>, emitter: object) {
    const parts = createParts(settings, emitter, () => this.#advance());
    this.parts = this.#parts = parts;
    this.#settings = settings;
    this.#label = settings.label;
    if (!settings.internal.isInternal) this.#stallWatch = new StallWatch(settings.label, parts);

    const { signal } = settings;
    if (signal?.aborted) void this.#close(Infinity);
    else if (signal) this.#unwatchSignal = onAbort(signal, () => void this.#close(Infinity));
  }

  get oldestPendingMs(): number {
    return oldestPendingMs(this.#parts);
  }

  status(name: string | undefined): BatcherStatus {
    return statusOf(this.#parts, name, this.#settings.concurrency);
  }

  /**
   * Applies new options to a running batcher. Queued items are split or joined into the batches
   * that the new options would have formed. Items that were already ready to send do not wait
   * again. A batch in flight may be split for its retry, but is never joined to another batch.
   */
  configure(changes: BatcherChanges): void {
    const { queue, applyLimits } = this.#parts;
    const settings = this.#settings;
    const { maxSize, sizeCap, maxBytes, maxWaitMs } = settings;
    Object.assign(settings, resolveChanges(settings, changes));
    applyLimits();
    // Call `resizeOpen` only if a size limit changed, and `noteNewWait` only if `maxWaitMs`
    // changed. Both are slow, because they visit every batch that is still filling. `configure()`
    // must be cheap, because a user may call it after every HTTP reply, to apply the rate limit in
    // the reply's headers.
    const hasNewSize =
      settings.maxSize !== maxSize ||
      settings.sizeCap !== sizeCap ||
      settings.maxBytes !== maxBytes;
    if (hasNewSize) queue.resizeOpen();
    if (settings.maxWaitMs !== maxWaitMs) queue.noteNewWait();
    this.#advance();
  }

  iterate(): AsyncIterableIterator<T[]> {
    this.#parts.store.checkLoop?.();
    return this.#parts.consumers.attachLoop();
  }

  feed(): Feed<T> {
    const { admission, abandoned, consumers, queue, writers } = this.#parts;
    const advance = () => this.#advance();
    return { settings: this.#settings, admission, abandoned, consumers, queue, writers, advance };
  }

  flush(givenTimeoutMs: number | undefined): Promise<void> {
    const timeoutMs = givenTimeoutMs ?? Infinity;
    const { queue, consumers, counts, flushes, reporter, unhandled, sender, drops } = this.#parts;
    this.#parts.writers.putHeld();
    const epoch = flushes.current;
    const deadline = now() + timeoutMs;
    const waitsForDrops = !drops.isInListener;
    return new Promise((resolve, reject) => {
      const settle = (error: Error | undefined) => (error ? reject(error) : resolve());
      const settleAfterDrops = (error?: Error) => {
        const leftMs = givenTimeoutMs === undefined ? undefined : Math.max(0, deadline - now());
        const listeners = waitsForDrops ? drops.waitForFlush(epoch, leftMs) : undefined;
        if (listeners) void listeners.then(() => settle(error));
        else settle(error);
      };
      const end = (error: Error | undefined) => {
        cancelTimer();
        // Nothing is pending, so stop the timers, which a test runner would report as leaks. The
        // next batch starts them again.
        if (counts.pending === 0) {
          queue.stop();
          this.#parts.limiters.stopTimer();
        }
        unhandled.passOn(epoch);
        // Settle the flush one microtask later. A failed `submit()` needs that microtask to reject,
        // and it must reject before `flush()` settles.
        soon(() => settleAfterDrops(error));
      };
      if (this.#shutdown?.isOver) {
        if (counts.pending > 0) throw leftInJournalError(this.#label);
        return soon(settleAfterDrops);
      }
      if (consumers.areMissing) throw noConsumerError(this.#label);

      const cancelTimer = afterTimeout(timeoutMs, () => {
        stopWaiting();
        const { hasPausedItems } = this.#parts.dispatch;
        // Choose the failure to name in the timeout's message. Normally this is the batcher's most
        // recent failure. But if items are paused, the pause probably caused the timeout, so a
        // failure is named only if its batch is still in flight.
        const failure = hasPausedItems ? this.#parts.flights.lastFailure : sender.currentFailure;
        end(withCauses(timeoutError(this.#label, 'flush()', timeoutMs), failure, hasPausedItems));
        this.#advance();
      });
      queue.makeDue('flush');
      const onCleared = () => end(reporter.takeFlushError(epoch));
      const stopWaiting = flushes.add({ onCleared, onAborted: end }, counts.accepted);
      this.#advance();
    });
  }

  close(timeoutMs: number | undefined): Promise<void> {
    this.#parts.reporter.noteCloseCalled();
    if (timeoutMs !== undefined) this.#parts.drops.noteCloseTimeout();
    const outcome = this.#close(timeoutMs ?? Infinity);
    outcome.catch(() => this.#parts.reporter.noteCloseRejected());
    return outcome;
  }

  /**
   * Starts the shutdown, or brings its deadline forward. This runs when the user calls `close()`,
   * and when the `signal` option aborts. An abort calls this method directly, because the public
   * `close()` also records that a caller will receive the shutdown's error, and an abort has no
   * such caller.
   */
  #close(timeoutMs: number): Promise<void> {
    if (!this.#shutdown) this.#parts.writers.putHeldForClose();
    this.#shutdown ??= this.#startShutdown();
    this.#shutdown.limitTo(timeoutMs);
    if (!this.#shutdown.isOver) {
      this.#parts.retries.limitTo(this.#shutdown.deadline);
      this.#parts.limiters.limitTo(this.#shutdown.deadline);
    }
    this.#parts.store.noteClose?.(timeoutMs);
    this.#advance();
    return this.#shutdown.outcome;
  }

  /**
   * Accepts waiting items and starts batches until nothing more can happen. If a consumer causes a
   * nested call of this method, the nested call returns at once and the outer loop does the work.
   * This keeps the stack from growing.
   */
  #advance(): void {
    if (this.#isAdvancing) return;
    const { admission, dispatch, flushes } = this.#parts;
    this.#isAdvancing = true;
    try {
      do {
        admission.admitWaiting();
        if (this.#shutdown) this.#failRefusedWrites();
      } while (dispatch.startNext());
    } finally {
      this.#isAdvancing = false;
    }
    const isAwaited = this.#shutdown !== undefined || flushes.isAwaited;
    if (isAwaited && dispatch.isIdle) this.#onIdle();
    this.#stallWatch?.review(this.#whoWaits());
  }

  /**
   * Reports as failed the items that were written to a stream before `close()` was called, and that
   * the batcher then refused. `close()` must deliver or report every such item. Each item is first
   * counted as accepted, so that the batcher's counts still add up.
   */
  #failRefusedWrites(): void {
    const { writers, ledger } = this.#parts;
    const failures = writers.takeRefused();
    if (failures.length === 0) return;
    for (const { entry } of failures) ledger.accept(entry);
    void ledger.fail(failures, 'BATCH_FAILED')?.then(() => this.#advance());
  }

  /**
   * Describes how the batcher is blocking its callers, for the warning about a stalled batcher.
   * Returns `undefined` if no caller is blocked.
   */
  #whoWaits(): string | undefined {
    const { admission, flushes } = this.#parts;
    if (this.#shutdown) return this.#shutdown.isOver ? undefined : 'close() has not ended';
    if (flushes.isAwaited) return 'flush() has not ended';
    if (admission.hasWaitingPuts) return 'put() has found no room';
    if (!admission.isFull) return undefined;
    return this.#settings.maxPendingPerPartition < Infinity
      ? 'it or a partition is full'
      : 'it is full';
  }

  /**
   * Called when no batch is in flight. Finishes the shutdown if nothing is pending. Fails a
   * `flush()` or `close()` that waits for items which can never be sent, as when there is no
   * consumer.
   */
  #onIdle(): void {
    const { store, consumers, dispatch, counts, flushes, reporter } = this.#parts;
    if (flushes.isAwaited && consumers.areMissing) flushes.abort(noConsumerError(this.#label));
    const shutdown = this.#shutdown;
    if (!shutdown?.isDraining || store.isBusy || reporter.isBusy) return;
    if (consumers.areMissing) {
      shutdown.giveUp(noConsumerError(this.#label));
    } else if (counts.pending > 0) {
      if (dispatch.isHeldByPause) shutdown.giveUp(closedWhilePausedError(this.#label));
    } else if (this.#parts.admission.hasWaitingWrites) {
      // Nothing is pending, yet a stream's write still waits for room. That happens only when the
      // journal has no room on disk. No delivery is left that could free any room, so give up.
      shutdown.giveUp(closedError(this.#label));
    } else {
      shutdown.finish();
    }
  }

  #startShutdown(): Shutdown {
    const { scope, events, admission, reporter, writers } = this.#parts;
    this.#unwatchSignal?.();
    admission.close();
    const batcher = {
      giveUp: (reason: BatcherError) => scope.runInAsyncScope(() => this.#giveUp(reason)),
      release: (error: BatcherError | undefined) => this.#release(error),
      emitClose: () => {
        writers.noteClosed();
        events.emit('close');
      },
    };
    return new Shutdown(this.#label, batcher, reporter, this.#parts.drops);
  }

  /**
   * Stops all work, and fails the pending items, except those that stay in a journal. Returns the
   * error that `close()` must reject with, if any.
   */
  #giveUp(cause: BatcherError): BatcherError | undefined {
    const { admission, store, dispatch, attempts, flights, ledger, reporter } = this.#parts;
    const queued = dispatch.stop();
    const writes = admission.takeWaitingWrites();
    for (const entry of writes) ledger.accept(entry);
    admission.refuseWaiting();
    attempts.abort(cause);
    const { entries, reason, rejectsClose, fails } = store.giveUp(cause);
    const failure = new Failure(withCauses(reason, this.#parts.sender.currentFailure));
    const unsent = [...queued, ...entries].filter(fails).concat(writes);
    const waiting = unsent.map((entry) => ({ entry, failure }));
    const failures = flights.giveUp(failure, fails).concat(waiting);
    const owed = withoutAbandoned(failures);
    const wereAllAbandoned = failures.length > 0 && owed.length === 0;
    let error: BatcherError | undefined;
    if (rejectsClose) {
      error = reporter.takeCloseError(reason.code, owed);
      if (!wereAllAbandoned) error ??= reason;
    }
    void ledger.fail(failures, reason.code);
    flights.endAll();
    return error;
  }

  #release(error: BatcherError | undefined): Promise<void> | undefined {
    const { store, admission, queue, consumers, dispatch, attempts, flushes } = this.#parts;
    admission.refuseWaiting();
    queue.stop();
    dispatch.stop();
    attempts.close();
    this.#stallWatch?.stop();
    this.#parts.exitWatch?.noteClosed();
    // A `flush()` can still be waiting here for two reasons: an `error` listener outlasted the
    // timeout of `close()`, or items stay in the journal. Reject the flush in both cases.
    if (flushes.isAwaited) {
      const { reporter } = this.#parts;
      flushes.abort(error ? reporter.errorForFlush(error) : leftInJournalError(this.#label));
    }
    consumers.endLoops();
    return store.close?.();
  }
}
