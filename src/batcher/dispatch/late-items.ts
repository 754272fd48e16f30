import type { Entry } from '../../queue/entry.js';
import { now } from '../../support/runtime.js';
import type { Limiter, Ticket } from '../options/limiter.js';

/** Most calls end within this many mean deviations above their mean. */
const DEVIATIONS = 3;

/**
 * Finds the items whose callers will have timed out before a call could answer. Under overload the
 * oldest are all like that, so sending them would answer nobody. It is a limiter only to time calls.
 */
export class LateItems implements Limiter<unknown> {
  #meanMs: number | undefined;
  #deviationMs = 0;

  /** The weights are those with which TCP times its round trips. */
  readonly #ticket: Ticket<unknown> = {
    end: ({ isStored }, durationMs) => {
      if (!isStored) return;
      const error = durationMs - (this.#meanMs ??= durationMs);
      this.#meanMs += error / 8;
      this.#deviationMs += (Math.abs(error) - this.#deviationMs) / 4;
    },
  };

  ask(): Ticket<unknown> {
    return this.#ticket;
  }

  isLate({ deadline }: Entry<unknown>): boolean {
    if (!deadline || this.#meanMs === undefined) return false;
    // A timer that is due in the same millisecond as the answer comes first.
    return deadline.at < now() + this.#meanMs + DEVIATIONS * this.#deviationMs + 1;
  }

  /** The late items at the head of a queue, as far as a batch is full without them. */
  spareOf<T>(queued: Iterable<Entry<T>>, maxItems: number, maxBytes: number): Entry<T>[] {
    const late: Entry<T>[] = [];
    let [items, bytes] = [0, 0];
    const isFullWith = (entry: Entry<T>) =>
      ++items >= maxItems || (bytes += entry.bytes) >= maxBytes;
    for (const entry of queued) {
      if (this.isLate(entry)) late.push(entry);
      else if (isFullWith(entry)) return late;
    }
    // The newest of them fill the batch up.
    while (late.length > 0 && !isFullWith(late.pop()!));
    return late;
  }
}
