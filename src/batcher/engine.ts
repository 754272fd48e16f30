import type { Accumulator } from '../queue/accumulator.js';
import { onAbort } from '../support/abort.js';
import type { BatcherError } from '../support/errors.js';
import { soon } from '../support/runtime.js';
import { afterTimeout } from '../support/timeout.js';
import type { PartitionKey } from '../support/types.js';
import type { Admission } from './admission/admission.js';
import type { Consumers } from './dispatch/consumers.js';
import type { Counts } from './ledger/counts.js';
import { closedWhilePausedError, noConsumerError, timeoutError } from './messages.js';
import type { Settings } from './options/settings.js';
import { createParts, type Parts } from './parts.js';
import { Shutdown } from './shutdown.js';

/** Drives a batcher's parts, and does what concerns them all: flushing and closing. */
export class Engine<T> {
  readonly queue: Pick<Accumulator<T>, 'express'>;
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
    this.queue = parts.queue;
    this.admission = parts.admission;
    this.consumers = parts.consumers;
    this.counts = parts.counts;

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

  flush(timeoutMs = Infinity): Promise<void> {
    const { queue, consumers, counts, flushes, reporter } = this.#parts;
    return new Promise((resolve, reject) => {
      const end = (error: Error | undefined) => {
        cancelTimer();
        // A rejected submit() takes a microtask to show, and must show first.
        soon(() => (error ? reject(error) : resolve()));
      };
      if (this.#shutdown?.isOver) return soon(resolve);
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
    this.#advance();
    return this.#shutdown.outcome;
  }

  /**
   * Does whatever has become possible. A call from inside a consumer returns at once, and the
   * running loop picks up its work, so the stack stays flat.
   */
  #advance(): void {
    if (this.#isAdvancing) return;
    const { admission, dispatcher } = this.#parts;
    this.#isAdvancing = true;
    try {
      do admission.admitWaiting();
      while (dispatcher.startNext());
    } finally {
      this.#isAdvancing = false;
    }
    if (dispatcher.isIdle) this.#onIdle();
  }

  /** No batch is in flight, so whoever waits for items that cannot leave would wait for ever. */
  #onIdle(): void {
    const { consumers, dispatcher, counts, flushes } = this.#parts;
    if (!flushes.isEmpty && consumers.areMissing) flushes.abort(noConsumerError(this.#label));
    const shutdown = this.#shutdown;
    if (!shutdown?.isDraining) return;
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

  #giveUp(reason: BatcherError): Error {
    const { admission, source, dispatcher, attempts, flights, ledger, reporter } = this.#parts;
    dispatcher.stop();
    admission.refuseWaiting();
    attempts.abort(reason);
    const inFlight = flights.abandon(reason);
    const losses = inFlight.concat(source.drain().map((entry) => ({ entry, error: reason })));
    const error = reporter.takeCloseError(reason.code, losses);
    void ledger.fail(losses, reason.code);
    flights.endAll();
    return error ?? reason;
  }

  #release(error: Error | undefined): void {
    const { queue, regulator, consumers, dispatcher, attempts, flushes } = this.#parts;
    queue.stop();
    dispatcher.stop();
    regulator?.stop();
    attempts.close();
    // A flush can still be waiting only if a listener outlasted the timeout.
    if (error) flushes.abort(error);
    consumers.endLoops();
  }
}
