import { List, type Link } from '../support/collections/list.js';
import { now, type Scope } from '../support/runtime.js';
import { Timer } from '../support/async/timer.js';
import type { BatchReason } from '../support/api/types.js';
import type { TimeLimits } from './limits.js';

/** When a batch must stop waiting for items. Only `Deadlines` writes these fields. */
export interface Deadline<B> {
  readonly batch: B;
  /** The time at which `maxWaitMs` runs out. */
  dueAt: number;
  /** The time at which `idleMs` runs out, unless another item joins the batch first. */
  idleAt: number;
  ageLink: Link<Deadline<B>> | undefined;
  idleLink: Link<Deadline<B>> | undefined;
}

/**
 * What `Deadlines` needs to run a timer. Without a `WakeUp` there is no timer, and the owner must
 * call `expire` itself.
 */
export interface WakeUp {
  readonly scope: Scope;
  /** Called after each firing of the timer. */
  readonly onWake?: () => void;
}

/**
 * Keeps the deadlines of the batches that are still waiting for items, with one timer for them all.
 * There is a list for `maxWaitMs` and a list for `idleMs`. A new deadline is never earlier than the
 * others in its list, so appending keeps each list sorted.
 */
export class Deadlines<B extends { readonly openedAt: number }> {
  readonly #limits: TimeLimits;
  readonly #onDue: (batch: B, reason: BatchReason) => void;
  readonly #timer: Timer | undefined;
  readonly #byAge = new List<Deadline<B>>();
  readonly #byIdleness = new List<Deadline<B>>();
  /**
   * With `waitFrom: 'last-batch'`, batches are due at this time plus `maxWaitMs`, plus twice
   * `maxWaitMs`, and so on. A batch's deadline is the first of those times after the batch opens.
   * This time is reset whenever a batch leaves the queue. Unset without that option, or if
   * `maxWaitMs` is 0.
   */
  #windowStart: number | undefined;

  constructor(limits: TimeLimits, onDue: (batch: B, reason: BatchReason) => void, wakeUp?: WakeUp) {
    this.#limits = limits;
    this.#onDue = onDue;
    this.#startWindows();
    if (!wakeUp) return;
    this.#timer = new Timer(wakeUp.scope, (time) => {
      this.expire(time);
      wakeUp.onWake?.();
    });
  }

  /** Sets the deadline of a batch that has received its first item. */
  start(batch: B): Deadline<B> {
    const { openedAt } = batch;
    const { maxWaitMs } = this.#limits;
    const usedMs = this.#windowStart === undefined ? 0 : (openedAt - this.#windowStart) % maxWaitMs;
    const deadline: Deadline<B> = {
      batch,
      dueAt: openedAt + maxWaitMs - usedMs,
      idleAt: Infinity,
      ageLink: undefined,
      idleLink: undefined,
    };
    deadline.ageLink = this.#byAge.push(deadline);
    this.#timer?.wakeAt(deadline.dueAt);
    if (maxWaitMs === 0) this.#timer?.fireThisTurn();
    return deadline;
  }

  /** Restarts a batch's `idleMs` countdown, because an item has joined the batch. */
  touch(deadline: Deadline<B>): void {
    this.#byIdleness.remove(deadline.idleLink);
    deadline.idleLink = this.#byIdleness.push(deadline);
    deadline.idleAt = now() + this.#limits.idleMs;
    this.#timer?.wakeAt(deadline.idleAt);
  }

  cancel(deadline: Deadline<B> | undefined): void {
    if (!deadline) return;
    this.#byAge.remove(deadline.ageLink);
    this.#byIdleness.remove(deadline.idleLink);
    if (this.#byAge.isEmpty) this.#timer?.unref();
  }

  noteHandOver(): void {
    if (this.#windowStart !== undefined) this.#windowStart = now();
  }

  /**
   * Calls `onDue` for each batch whose deadline is at or before `time`. The reason passed on is
   * `reason` if it is given, and otherwise `'time'` or `'idle'`.
   */
  expire(time: number, reason?: BatchReason): void {
    for (let oldest = this.#byAge.first; oldest; oldest = this.#byAge.first) {
      const idlest = this.#byIdleness.first;
      const isIdle = idlest !== undefined && idlest.idleAt < oldest.dueAt;
      const dueAt = isIdle ? idlest.idleAt : oldest.dueAt;
      if (dueAt > time) {
        this.#timer?.wakeAt(dueAt);
        return;
      }
      const deadline = isIdle ? idlest : oldest;
      this.cancel(deadline);
      this.#onDue(deadline.batch, reason ?? (isIdle ? 'idle' : 'time'));
    }
  }

  /**
   * Applies a new `maxWaitMs`. An existing deadline moves earlier if it is more than `maxWaitMs`
   * after its batch opened. No deadline is postponed. With `waitFrom: 'last-batch'`, the interval
   * between batches also restarts now. As a result, a new batch's deadline is never earlier than an
   * existing deadline, so `#byAge` stays sorted.
   */
  noteNewWait(): void {
    this.#startWindows();
    for (const deadline of this.#byAge.toArray()) {
      deadline.dueAt = Math.min(deadline.dueAt, deadline.batch.openedAt + this.#limits.maxWaitMs);
    }
    this.expire(now());
  }

  /**
   * Adjusts the deadlines after a pause that lasted from `since` until now. Each `idleMs` deadline
   * is postponed by the length of the pause. What happens to a `maxWaitMs` deadline depends on
   * `waitFrom`:
   *
   * - With `'first-item'`, it is also postponed by the length of the pause.
   * - With `'last-batch'`, batches leave on a fixed schedule, once in each `maxWaitMs`. A missed
   *   deadline moves to the next time on that schedule, and a future deadline is unchanged.
   */
  skipTime(since: number): void {
    const { maxWaitMs } = this.#limits;
    const time = now();
    for (const deadline of this.#byAge.toArray()) {
      deadline.idleAt += time - since;
      if (this.#windowStart === undefined) {
        deadline.dueAt += time - since;
      } else if (deadline.dueAt <= time) {
        const usedMs = (time - deadline.dueAt) % maxWaitMs;
        deadline.dueAt = time + maxWaitMs - usedMs;
      }
    }
    this.expire(since);
  }

  stop(): void {
    this.#timer?.stop();
  }

  #startWindows(): void {
    const { waitFrom, maxWaitMs } = this.#limits;
    this.#windowStart = waitFrom === 'last-batch' && maxWaitMs > 0 ? now() : undefined;
  }
}
