import { onAbort } from './abort.js';
import { BatcherError, type BatchError } from './errors.js';
import type { Parts } from './parts.js';
import { soon } from './runtime.js';
import { after } from './timer.js';

/** Runs `close()`: waits for the last item or gives up on time, then lets go of everything. */
export class Shutdown<T> {
  started = false;
  ended = false;
  readonly #parts: Parts<T>;
  #outcome: Promise<void> | undefined;
  #settle: ((error: Error | undefined) => void) | undefined;
  #deadline = Infinity;
  #cancelTimer: (() => void) | undefined;
  #unwatch: (() => void) | undefined;
  #givenUp = false;
  #error: BatchError<T> | undefined;

  constructor(parts: Parts<T>) {
    this.#parts = parts;
  }

  closeOn(signal: AbortSignal): void {
    if (signal.aborted) void this.close(Infinity);
    else this.#unwatch = onAbort(signal, () => void this.close(Infinity));
  }

  close(timeoutMs: number): Promise<void> {
    if (!this.#outcome) {
      this.started = true;
      this.#outcome = new Promise((resolve, reject) => {
        this.#settle = (error) => (error ? reject(error) : resolve());
      });
      // Listeners or a warning tell of each failure too, so an unheeded one need not crash.
      this.#outcome.catch(() => {});
      this.#unwatch?.();
      this.#parts.queue.endExpress();
    }
    this.#limitTo(timeoutMs);
    this.#parts.advance();
    return this.#outcome;
  }

  /** No batch is in flight. */
  onIdle(): void {
    const { dispatcher, queue, reporter } = this.#parts;
    if (this.#givenUp || this.ended) return;
    if (dispatcher.stranded) return this.#giveUp(dispatcher.noConsumer());
    if (queue.size > 0) return;
    this.#error = reporter.takeUnheard();
    this.#end();
  }

  #limitTo(timeoutMs: number): void {
    const deadline = performance.now() + timeoutMs;
    if (this.ended || deadline >= this.#deadline) return;
    this.#deadline = deadline;
    this.#cancelTimer?.();
    this.#cancelTimer = after(timeoutMs, () => {
      if (this.#givenUp) return this.#end();
      // The error listeners get as long again.
      this.#deadline = Infinity;
      this.#limitTo(timeoutMs);
      this.#giveUp(new BatcherError('TIMEOUT', `close() timed out after ${timeoutMs} ms`));
    });
  }

  #giveUp(reason: BatcherError): void {
    const { intake, dispatcher, reporter, rate, settings, scope } = this.#parts;
    this.#givenUp = true;
    intake.refuseWaiting();
    rate?.stop();
    scope.runInAsyncScope(() =>
      dispatcher.abandon(reason, (losses) => {
        this.#error = reporter.takeUnconfirmed().add(losses).toError(reason.code, settings.label);
        const unclaimed = losses.filter((loss) => !reporter.tellCaller(loss));
        if (unclaimed.length > 0) void reporter.tellListeners(unclaimed, reason.code);
      }),
    );
    void reporter.quiet().then(() => this.#end());
  }

  #end(): void {
    if (this.ended) return;
    this.ended = true;
    const { queue, rate, ledger, consumers, events } = this.#parts;
    this.#cancelTimer?.();
    queue.deadlines.stop();
    rate?.stop();
    // A flush can still be waiting only if a listener outlasted the timeout.
    ledger.failMarks(() => this.#error!);
    consumers.endLoops();
    soon(() => {
      events.notify('close');
      this.#settle!(this.#error);
    });
  }
}
