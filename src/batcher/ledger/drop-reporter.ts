// `flush()` and `close()` wait for async `drop` listeners. But a listener may itself be awaiting
// the same `flush()` or `close()`, and the batcher cannot detect that deadlock. So the wait is
// limited:
//
// - If a listener calls `flush()` or `close()` before its first `await`, the call does not wait for
//   listeners.
// - A call with a timeout waits until the timeout, which may be `Infinity`.
// - A call with no timeout stops waiting when no listener has finished for `MAX_STALL_MS`.
//
// A wait that ends before its listeners have finished causes a warning.

import type { Events } from '../../support/api/events.js';
import { afterTimeout } from '../../support/async/timeout.js';
import { warn } from '../../support/errors/warn.js';
import { now } from '../../support/runtime.js';
import { ExitCount } from './exit-watch.js';

const UNFINISHED = "which a 'drop' listener had not finished with at exit: await close() first";

/**
 * How long a `flush()` or `close()` with no timeout waits for the next `drop` listener to finish.
 * `close()` has the longer limit because a listener may be stuck awaiting a `flush()`. That flush
 * gives up first, which lets the listener finish while `close()` is still waiting.
 */
const MAX_STALL_MS = { 'flush()': 3000, 'close()': 10_000 };

type Caller = keyof typeof MAX_STALL_MS;

/** One `drop` event whose listeners have not all finished. */
interface Report {
  /** The event's sequence number, from 0, among the `drop` events that had async listeners. */
  readonly position: number;
  readonly items: number;
  /** How many times `flush()` had been called when the event's oldest item was accepted. */
  readonly epoch: number;
  readonly startedAt: number;
}

/** A `flush()` or `close()` that waits for listeners. */
interface Wait {
  readonly caller: Caller;
  /**
   * For a `flush()`, the number of earlier `flush()` calls. It is compared with `Report.epoch`, so
   * that the flush waits only for the drops of items accepted before it. `close()` waits for every
   * drop, and uses `Infinity`.
   */
  readonly epoch: number;
  /**
   * The sequence number (`Report.position`) of the first `drop` event that this call waits for. It
   * skips earlier events, because another `flush()` already stopped waiting for their listeners,
   * which seemed stuck.
   */
  readonly firstPosition: number;
  readonly resolve: () => void;
  hasTimeout: boolean;
  unfinishedItems: number;
  cancelTimer: () => void;
}

type WaitTerms = Pick<Wait, 'caller' | 'epoch' | 'firstPosition' | 'hasTimeout'>;

function isAwaited(report: Report, wait: WaitTerms): boolean {
  return report.epoch <= wait.epoch && report.position >= wait.firstPosition;
}

/** Emits `drop`, and tracks async listeners so that `flush()` and `close()` can wait for them. */
export class DropReporter {
  readonly #label: string;
  readonly #events: Events;
  /**
   * The `drop` events whose listeners are still running, oldest first. The set is emptied if
   * `close()` stops waiting for those listeners.
   */
  readonly #reports = new Set<Report>();
  readonly #waits = new Set<Wait>();
  readonly #atExit: ExitCount;
  /**
   * The sequence number of the first `drop` event that a new `flush()` waits for. The flush skips
   * earlier events, because a previous flush already stopped waiting for their listeners, which
   * seemed stuck. Flushes with a timeout and flushes without one each have their own number.
   */
  readonly #flushFrom = { withTimeout: 0, withoutTimeout: 0 };
  #reportCount = 0;
  #closeHasTimeout = false;
  #unfinishedItems = 0;
  #listenersOnStack = 0;

  constructor(label: string, events: Events) {
    this.#label = label;
    this.#events = events;
    this.#atExit = new ExitCount(label, UNFINISHED);
  }

  /**
   * Whether a `drop` listener is on the call stack. `flush()` and `close()` normally wait for the
   * `drop` listeners, so a listener that awaited either call would be waiting for itself to finish.
   * A call that is made while this is true therefore does not wait for the listeners.
   */
  get isInListener(): boolean {
    return this.#listenersOnStack > 0;
  }

  report(items: unknown[], epoch: number): void {
    if (!this.#events.listening.drop) return;
    // Count the items now, because a listener may change the array.
    const count = items.length;
    this.#listenersOnStack++;
    const listeners = this.#events.call('drop', [items], () => {});
    this.#listenersOnStack--;
    if (!listeners) return;

    const report: Report = { position: this.#reportCount++, items: count, epoch, startedAt: now() };
    this.#reports.add(report);
    this.#count(report, report.items);
    void listeners.then(() => {
      this.#count(report, -report.items);
      this.#reports.delete(report);
    });
  }

  /**
   * Waits for the `drop` listeners that are handling items accepted before the flush. `epoch` is
   * the number of `flush()` calls before that flush. Returns `undefined` if there is nothing to
   * wait for.
   */
  waitForFlush(epoch: number, timeoutMs: number | undefined): Promise<void> | undefined {
    const hasTimeout = timeoutMs !== undefined;
    const { withTimeout, withoutTimeout } = this.#flushFrom;
    let firstPosition = hasTimeout ? withTimeout : withoutTimeout;
    if (timeoutMs === Infinity) firstPosition = 0;
    return this.#wait({ caller: 'flush()', epoch, firstPosition, hasTimeout }, timeoutMs);
  }

  /**
   * Waits for every running `drop` listener. If `close()` has a timeout, no timer is set here: the
   * caller must call `timeOutClose` when the timeout expires.
   */
  waitForClose(): Promise<void> | undefined {
    const hasTimeout = this.#closeHasTimeout;
    return this.#wait({ caller: 'close()', epoch: Infinity, firstPosition: 0, hasTimeout });
  }

  /**
   * Records that `close()` was given a timeout. That timeout replaces `MAX_STALL_MS` as the limit
   * on the wait for listeners, even if the wait has already begun.
   */
  noteCloseTimeout(): void {
    this.#closeHasTimeout = true;
    for (const wait of this.#waits) {
      if (wait.caller !== 'close()') continue;
      wait.hasTimeout = true;
      wait.cancelTimer();
    }
  }

  /** Ends every wait, because `close()` has run out of time. */
  timeOutClose(): void {
    if (this.#reports.size > 0) this.#warn('close()', this.#unfinishedItems);
    this.#reports.clear();
    for (const wait of this.#waits) this.#end(wait);
  }

  #wait(terms: WaitTerms, timeoutMs = Infinity): Promise<void> | undefined {
    let unfinishedItems = 0;
    for (const report of this.#reports) {
      if (isAwaited(report, terms)) unfinishedItems += report.items;
    }
    if (unfinishedItems === 0) return undefined;
    return new Promise((resolve) => {
      const wait: Wait = { resolve, unfinishedItems, cancelTimer() {}, ...terms };
      this.#waits.add(wait);
      this.#restartTimer(wait, wait.hasTimeout ? timeoutMs : MAX_STALL_MS[wait.caller]);
    });
  }

  /**
   * Restarts the timer that ends the wait after `delayMs`. The timer's callback deliberately does
   * not check the clock. A user's test may fake the timers and leave the clock real, and such a
   * check would then find that the time had not passed, and keep waiting.
   */
  #restartTimer(wait: Wait, delayMs: number): void {
    wait.cancelTimer();
    wait.cancelTimer = afterTimeout(delayMs, () => this.#giveUp(wait));
  }

  #giveUp(wait: Wait): void {
    if (wait.caller === 'close()') return this.timeOutClose();
    this.#warn(wait.caller, wait.unfinishedItems);
    this.#end(wait);
    // If a listener seems stuck, make other flushes stop waiting for the listeners that are running
    // now. Otherwise, if many listeners each awaited a `flush()`, those flushes would time out one
    // after another. A listener seems stuck in two cases:
    //
    // - This flush had a timeout, and a listener has been running for `MAX_STALL_MS`.
    // - This flush had no timeout. It gave up because no listener finished for `MAX_STALL_MS`.
    if (wait.hasTimeout) {
      if (!this.#hasOldReportFrom(wait.firstPosition)) return;
      this.#flushFrom.withTimeout = this.#reportCount;
    }
    this.#flushFrom.withoutTimeout = this.#reportCount;
    for (const other of this.#waits) {
      if (other.caller === 'flush()' && !other.hasTimeout) this.#end(other);
    }
  }

  /**
   * Whether a `drop` listener has run for so long that it seems stuck. Only the events with a
   * sequence number of `position` or more count. The events are kept oldest first, so only the
   * first such event needs checking.
   */
  #hasOldReportFrom(position: number): boolean {
    for (const report of this.#reports) {
      if (report.position >= position) return now() - report.startedAt >= MAX_STALL_MS['flush()'];
    }
    return false;
  }

  #end(wait: Wait): void {
    this.#waits.delete(wait);
    wait.cancelTimer();
    wait.resolve();
  }

  /**
   * Updates the counts of items that `drop` listeners are still handling. `change` is positive when
   * a report's listeners start, and negative when they finish.
   */
  #count(report: Report, change: number): void {
    this.#unfinishedItems += change;
    this.#atExit.set(this.#unfinishedItems);
    for (const wait of this.#waits) {
      if (!this.#reports.has(report) || !isAwaited(report, wait)) continue;
      wait.unfinishedItems += change;
      if (wait.unfinishedItems === 0) this.#end(wait);
      else if (!wait.hasTimeout) this.#restartTimer(wait, MAX_STALL_MS[wait.caller]);
    }
  }

  #warn(caller: Caller, items: number): void {
    const unfinished = `has not finished with ${items} item${items === 1 ? '' : 's'}`;
    warn(`${this.#label}: ${caller} stopped waiting for a 'drop' listener that ${unfinished}`);
  }
}
