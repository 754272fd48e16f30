import type { Entry } from '../queue/entry.js';
import type { Express } from '../queue/express.js';
import { onAbort } from '../support/abort.js';
import type { BatcherError } from '../support/errors.js';
import { soon } from '../support/runtime.js';
import { afterTimeout } from '../support/timeout.js';
import type { PartitionKey } from '../support/types.js';
import type { Admission } from './admission/admission.js';
import type { Consumers } from './dispatch/consumers.js';
import type { Counts } from './ledger/counts.js';
import {
  closedEarlyError,
  closedWhilePausedError,
  leftInJournalError,
  noConsumerError,
  timeoutError,
} from './messages.js';
import type { Settings } from './options/settings.js';
import { createParts, type Parts } from './parts.js';
import { Shutdown } from './shutdown.js';

/** Drives a batcher's parts, and does what concerns them all: flushing and closing. */
export class Engine<T> {
  readonly express: Express<T>;
  readonly admission: Admission<T>;
  readonly consumers: Consumers<T>;
  readonly counts: Counts;
  readonly #parts: Parts<T>;
  readonly #label: string;
  readonly #unwatchSignal: (() => void) | undefined;
  #isAdvancing = false;
  #shutdown: Shutdown | undefined;

  constructor(settings: Settings<T>, emitter: object) {
    const parts = createParts(settings, emitter, () => this.#advance());
    this.#parts = parts;
    this.#label = settings.label;
    this.express = parts.queue.express;
    this.admission = parts.admission;
    this.consumers = parts.consumers;
    this.counts = parts.counts;

    // What a journal has recovered starts to leave once the caller has attached its listeners.
    if (parts.spool) soon(() => this.#advance());
    const { signal } = settings;
    if (signal?.aborted) void this.close();
    else if (signal) this.#unwatchSignal = onAbort(signal, () => void this.close());
  }

  isPaused(partition: PartitionKey | undefined): boolean {
    return this.#parts.dispatcher.isPaused(partition);
  }

  pause(partition: PartitionKey | undefined): void {
    this.#parts.dispatcher.pause(partition);
    this.#advance();
  }

  resume(partition: PartitionKey | undefined): void {
    this.#parts.dispatcher.resume(partition);
    this.#advance();
  }

  iterate(): AsyncIterableIterator<T[]> {
    if (!this.#parts.spool) return this.consumers.attachLoop();
    const reason = 'a for await loop cannot say that it failed';
    throw new TypeError(`${this.#label} has a journal, so it needs a listener: ${reason}`);
  }

  flush(timeoutMs = Infinity): Promise<void> {
    const { queue, consumers, counts, flushes, reporter } = this.#parts;
    return new Promise((resolve, reject) => {
      const end = (error: Error | undefined) => {
        cancelTimer();
        // A rejected submit() takes a microtask to show, and must show first.
        soon(() => (error ? reject(error) : resolve()));
      };
      if (this.#shutdown?.isOver) {
        if (counts.pending > 0) throw leftInJournalError(this.#label);
        return soon(resolve);
      }
      if (consumers.areMissing) throw noConsumerError(this.#label);

      const cancelTimer = afterTimeout(timeoutMs, () => {
        stopWaiting();
        end(timeoutError(this.#label, 'flush()', timeoutMs));
      });
      queue.makeDue('flush');
      const onCleared = (cohort: number) => end(reporter.takeFlushError(cohort));
      const stopWaiting = flushes.add({ onCleared, onAborted: end }, counts.accepted);
      this.#advance();
    });
  }

  close(timeoutMs = Infinity): Promise<void> {
    this.#shutdown ??= this.#startShutdown();
    this.#shutdown.limitTo(timeoutMs);
    // With a journal retries have no limit, so something must end the wait.
    if (this.#parts.spool) this.#parts.dispatcher.haltAtBackoff(!this.#shutdown.hasDeadline);
    this.#advance();
    return this.#shutdown.outcome;
  }

  /**
   * Does whatever has become possible. A call from inside a consumer returns at once, and the
   * running loop picks up its work, so the stack stays flat.
   */
  #advance(): void {
    if (this.#isAdvancing) return;
    const { admission, dispatcher, flushes } = this.#parts;
    this.#isAdvancing = true;
    try {
      do admission.admitWaiting();
      while (dispatcher.startNext());
    } finally {
      this.#isAdvancing = false;
    }
    const isAwaited = this.#shutdown !== undefined || !flushes.isEmpty;
    if (isAwaited && dispatcher.isIdle) this.#onIdle();
  }

  /** No batch is in flight, so whoever waits for items that cannot leave would wait for ever. */
  #onIdle(): void {
    const { store, consumers, dispatcher, counts, flushes, reporter } = this.#parts;
    if (!flushes.isEmpty && consumers.areMissing) flushes.abort(noConsumerError(this.#label));
    const shutdown = this.#shutdown;
    if (!shutdown?.isDraining || store.isBusy || reporter.isBusy) return;
    if (consumers.areMissing) shutdown.giveUp(noConsumerError(this.#label));
    else if (counts.pending === 0) shutdown.finish();
    else if (dispatcher.isHeldByPause) shutdown.giveUp(closedWhilePausedError(this.#label));
  }

  #startShutdown(): Shutdown {
    const { scope, events, admission, reporter } = this.#parts;
    this.#unwatchSignal?.();
    admission.close();
    const batcher = {
      giveUp: (reason: BatcherError) => scope.runInAsyncScope(() => this.#giveUp(reason)),
      release: (error: Error | undefined) => this.#release(error),
      announce: () => events.emit('close'),
    };
    return new Shutdown(this.#label, batcher, reporter);
  }

  /** With a journal, only the items that a `submit()` waits for fail. The others stay in it. */
  #giveUp(cause: BatcherError): Error | undefined {
    const { spool, admission, store, source, dispatcher, attempts, flights, ledger, reporter } =
      this.#parts;
    const reason = spool ? closedEarlyError(this.#label) : cause;
    const fails = ({ entry }: { entry: Entry<T> }) => !spool || entry.waiter !== undefined;
    dispatcher.stop();
    admission.refuseWaiting();
    attempts.abort(cause);
    const queued = source
      .drain()
      .concat(store.drain())
      .map((entry) => ({ entry, error: reason }));
    const losses = flights.abandon(reason, fails).concat(queued.filter(fails));
    const error = spool ? undefined : (reporter.takeCloseError(reason.code, losses) ?? reason);
    void ledger.fail(losses, reason.code);
    flights.endAll();
    return error;
  }

  #release(error: Error | undefined): Promise<void> | undefined {
    const { spool, admission, queue, regulator, consumers, dispatcher, attempts, flushes } =
      this.#parts;
    admission.refuseWaiting();
    queue.stop();
    dispatcher.stop();
    regulator?.stop();
    attempts.close();
    // A flush still waits only for a listener that outlasted the timeout, or for a journal's items.
    if (!flushes.isEmpty) flushes.abort(error ?? leftInJournalError(this.#label));
    consumers.endLoops();
    return spool?.close();
  }
}
