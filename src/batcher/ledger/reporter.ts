import type { BatcherError, BatcherErrorCode, BatchError } from '../../support/errors/errors.js';
import type { Events } from '../../support/api/events.js';
import { List } from '../../support/collections/list.js';
import { createWarner } from '../../support/errors/warn.js';
import { ExitCount } from './exit-watch.js';
import { joinFailures, summarise, toBatchError } from './failures.js';
import type { Failed } from '../outcome.js';
import type { Unhandled } from './unhandled.js';

const UNFINISHED = "which an 'error' listener had not finished with at exit: await close() first";
const UNWARNED = "which failed after a warning, and which no 'error' listener took";

interface Report<T> {
  readonly failures: readonly Failed<T>[];
  readonly done: Promise<void>;
}

/**
 * Reports failed items to the `error` listeners. If there is no listener, or a listener throws, the
 * reporter emits a warning and keeps the items. A `flush()` or `close()` then rejects with those
 * items.
 */
export class Reporter<T> {
  readonly #label: string;
  readonly #events: Events;
  readonly #unhandled: Unhandled<T>;
  readonly #warn = createWarner();
  /** The reports that async listeners are working on. */
  readonly #running = new List<Report<T>>();
  #runningItems = 0;
  #isCloseAwaited = false;
  /**
   * True once the error of `close()` holds all the remaining failed items, and a caller will
   * receive that error. A `flush()` then leaves those items out of its own error, so that the user
   * gets no item twice.
   */
  #doesCloseHoldAll = false;
  /**
   * The counts of failed items to report on standard error if the Node process exits now. Unset if
   * no such notice is needed, as with a journal.
   *
   * - `unfinished` counts the items that an `error` listener is still handling.
   * - `unwarned` counts the items that no listener handled and no warning mentioned.
   */
  #atExit: { readonly unfinished: ExitCount; readonly unwarned: ExitCount } | undefined;

  constructor(label: string, events: Events, unhandled: Unhandled<T>, tellsAtExit: boolean) {
    this.#label = label;
    this.#events = events;
    this.#unhandled = unhandled;
    if (!tellsAtExit) return;
    this.#atExit = {
      unfinished: new ExitCount(label, UNFINISHED),
      unwarned: new ExitCount(label, UNWARNED),
    };
  }

  get isBusy(): boolean {
    return !this.#running.isEmpty;
  }

  /**
   * Emits `error` for the failed items, and calls `onDone` when the listeners have finished.
   * `onDone` gets the error if there was no listener or a listener threw, and otherwise
   * `undefined`. If any listener is async, this method returns a promise that resolves after
   * `onDone`.
   */
  report(
    failures: readonly Failed<T>[],
    code: BatcherErrorCode,
    onDone: (unhandled: BatchError<T> | undefined) => void,
  ): Promise<void> | undefined {
    const error = toBatchError(this.#label, code, summarise(failures));
    // Read the message now, because a listener may change the error.
    const { message } = error;
    let isHandled = !!this.#events.listening.error;
    const conclude = () => {
      if (!isHandled) this.#keep(failures, message);
      this.#updateExitCounts();
      onDone(isHandled ? undefined : error);
    };
    const listeners = this.#events.call('error', [error], () => (isHandled = false));
    if (!listeners) {
      conclude();
      return undefined;
    }
    const done = listeners.then(() => {
      this.#running.remove(link);
      this.#runningItems -= failures.length;
      conclude();
    });
    const link = this.#running.push({ failures, done });
    this.#runningItems += failures.length;
    this.#updateExitCounts();
    return done;
  }

  /** Resolves when the `error` listeners that are running now have finished. */
  finished(): Promise<unknown> {
    return Promise.all(this.#running.toArray().map(({ done }) => done));
  }

  /**
   * Returns the error that a `flush()` must reject with, if any. `epoch` identifies the flush: it
   * is the number of earlier `flush()` calls.
   */
  takeFlushError(epoch: number): BatchError<T> | undefined {
    const failures = this.#unhandled.takeForFlush(epoch);
    this.#updateExitCounts();
    return failures && toBatchError(this.#label, 'BATCH_FAILED', failures);
  }

  /**
   * Returns the error that `close()` must reject with, if any. The error lists the failed items
   * that no `error` listener handled, those that a listener is still handling, and `others`.
   */
  takeCloseError(code: BatcherErrorCode, others: readonly Failed<T>[]): BatchError<T> | undefined {
    this.#doesCloseHoldAll = this.#isCloseAwaited;
    const unfinished = this.#running.toArray().flatMap(({ failures }) => failures);
    const failures = joinFailures([
      this.#unhandled.takeAll(),
      summarise(unfinished),
      summarise(others),
    ]);
    return failures.count > 0 ? toBatchError(this.#label, code, failures) : undefined;
  }

  /**
   * Records that the user called `close()`, and so will receive any error that `close()` rejects
   * with. The `signal` option can also close the batcher, but then no caller receives the error.
   */
  noteCloseCalled(): void {
    this.#isCloseAwaited = true;
  }

  /**
   * Returns the error for a `flush()` that is still waiting when `close()` gives up with `error`.
   * That error lists the failed items. If a caller of `close()` will receive it, `flush()` gets a
   * copy that lists no items, so that the user gets no item twice.
   */
  errorForFlush(error: BatcherError): BatcherError {
    if (!this.#doesCloseHoldAll) return error;
    return toBatchError(this.#label, error.code, { kept: [], count: 0, cause: error.cause });
  }

  /**
   * Cancels the notices of lost items at process exit. `close()` has rejected with every remaining
   * failure, so the user already knows of them.
   */
  noteCloseRejected(): void {
    this.#atExit?.unfinished.set(0);
    this.#atExit?.unwarned.set(0);
    this.#atExit = undefined;
  }

  #keep(failures: readonly Failed<T>[], message: string): void {
    const hasWarned = this.#warn(`${message}. No 'error' listener took the items`);
    for (const failed of failures) {
      if (this.#doesCloseHoldAll) this.#unhandled.addGivenOut(failed);
      else this.#unhandled.add(failed, hasWarned);
    }
  }

  #updateExitCounts(): void {
    this.#atExit?.unfinished.set(this.#runningItems);
    this.#atExit?.unwarned.set(this.#unhandled.unwarned);
  }
}
