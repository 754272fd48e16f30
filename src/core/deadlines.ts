import type { Limits } from './limits.js';
import { List, type Link } from './list.js';
import type { Scope } from './runtime.js';
import { Timer } from './timer.js';

type TimeLimits = Pick<Limits<never>, 'maxWaitMs' | 'waitFrom' | 'idleMs'>;

/** The fields that `Deadlines` keeps on a batch. */
export interface Timed<B> {
  dueAt: number;
  idleAt: number;
  dueLink: Link<B> | undefined;
  idleLink: Link<B> | undefined;
}

/**
 * The batches that are not due yet, and the one timer that makes them so. A new deadline is never
 * earlier than an older one of its kind, so two plain queues stay sorted with no heap.
 */
export class Deadlines<B extends Timed<B>> {
  readonly #limits: TimeLimits;
  readonly #onDue: (batch: B, reason: 'time' | 'idle') => void;
  readonly #timer: Timer;
  readonly #byAge = new List<B>();
  readonly #byIdleness = new List<B>();
  #windowStart = performance.now();

  /** `onDue` must `cancel` the batch. `onWake` follows each round of them. */
  constructor(
    limits: TimeLimits,
    scope: Scope,
    onDue: (batch: B, reason: 'time' | 'idle') => void,
    onWake?: () => void,
  ) {
    this.#limits = limits;
    this.#onDue = onDue;
    this.#timer = new Timer(scope, (now) => {
      this.expire(now);
      onWake?.();
    });
  }

  get oldest(): B | undefined {
    return this.#byAge.first?.value;
  }

  /** A batch got its first item. */
  start(batch: B, now: number): void {
    const { maxWaitMs, waitFrom } = this.#limits;
    const windowed = waitFrom === 'last-batch' && maxWaitMs > 0;
    batch.dueAt = now + maxWaitMs - (windowed ? (now - this.#windowStart) % maxWaitMs : 0);
    batch.dueLink = this.#byAge.push(batch);
    this.#timer.wakeAt(batch.dueAt);
  }

  /** A batch that is not due yet got an item. */
  touch(batch: B): void {
    const { idleMs } = this.#limits;
    if (idleMs === Infinity) return;
    if (batch.idleLink) this.#byIdleness.remove(batch.idleLink);
    batch.idleAt = performance.now() + idleMs;
    batch.idleLink = this.#byIdleness.push(batch);
    this.#timer.wakeAt(batch.idleAt);
  }

  cancel(batch: B): void {
    if (batch.dueLink) this.#byAge.remove(batch.dueLink);
    if (batch.idleLink) this.#byIdleness.remove(batch.idleLink);
    batch.dueLink = batch.idleLink = undefined;
    if (!this.#byAge.first) this.#timer.rest();
  }

  handedOver(): void {
    if (this.#limits.waitFrom === 'last-batch') this.#windowStart = performance.now();
  }

  /** Makes due, earliest first, each batch whose deadline is `now` or before. */
  expire(now: number): void {
    for (let aged; (aged = this.oldest);) {
      const idle = this.#byIdleness.first?.value;
      const idleFirst = idle !== undefined && idle.idleAt < aged.dueAt;
      const next = idleFirst ? idle.idleAt : aged.dueAt;
      if (next > now) return this.#timer.wakeAt(next);
      if (idleFirst) this.#onDue(idle, 'idle');
      else this.#onDue(aged, 'time');
    }
  }

  stop(): void {
    this.#timer.stop();
  }
}
