import type { Limits } from './limits.js';
import { first, newList, push, unlink, type List } from './list.js';
import { now, type Scope } from '../support/runtime.js';
import { createTimer } from './timer.js';
import type { BatchReason } from './types.js';

/** The fields that `Deadlines` keeps on a batch. */
export interface Timed<B> {
  readonly openedAt: number;
  dueAt?: number;
  idleAt?: number;
  dueLink?: List<B> | undefined;
  idleLink?: List<B> | undefined;
}

/** The batches that are not due yet, and the one timer that makes them so. */
export interface Deadlines<B> {
  /** A batch has its first item. */
  start(batch: B): void;
  /** A batch that is not due yet has a new item. Call it only if `idleMs` is on. */
  touch(batch: B): void;
  forget(batch: B): void;
  handedOver(): void;
  /** Makes due each batch whose deadline is `time` or before; for `reason`, if one is given. */
  expire(time: number, reason?: BatchReason): void;
  stop(): void;
}

/**
 * A new deadline is never earlier than an older one of its kind, so two plain queues stay sorted
 * with no heap. `onDue` must `forget` the batch. `onWake` follows each firing of the timer.
 */
export function createDeadlines<B extends Timed<B>>(
  { maxWaitMs, waitFrom, idleMs }: Omit<Limits<never>, 'maxBytes'>,
  scope: Scope | undefined,
  onDue: (batch: B, reason: BatchReason) => void,
  onWake?: () => void,
): Deadlines<B> {
  const byAge = newList<B>();
  const byIdleness = newList<B>();
  const windowed = waitFrom === 'last-batch' && maxWaitMs > 0;
  let windowStart = now();

  const expire = (time: number, reason?: BatchReason) => {
    for (let aged; (aged = first(byAge));) {
      const idle = first(byIdleness);
      const next = Math.min(aged.dueAt!, idle?.idleAt ?? Infinity);
      if (next > time) return wakeAt(next);
      if (next < aged.dueAt!) onDue(idle!, reason ?? 'idle');
      else onDue(aged, reason ?? 'time');
    }
  };
  const { wakeAt, rest, stop } = createTimer(scope, (time) => {
    expire(time);
    onWake?.();
  });

  return {
    start(batch) {
      const { openedAt } = batch;
      batch.dueLink = push(byAge, batch);
      wakeAt(
        (batch.dueAt =
          openedAt + maxWaitMs - (windowed ? (openedAt - windowStart) % maxWaitMs : 0)),
      );
    },
    touch(batch) {
      unlink(batch.idleLink);
      batch.idleLink = push(byIdleness, batch);
      wakeAt((batch.idleAt = now() + idleMs));
    },
    forget(batch) {
      unlink(batch.dueLink);
      unlink(batch.idleLink);
      if (!first(byAge)) rest();
    },
    handedOver() {
      if (windowed) windowStart = now();
    },
    expire,
    stop,
  };
}
