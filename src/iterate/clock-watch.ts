import { now } from '../support/runtime.js';

/**
 * The most items to read between two checks of the clock. Checking the clock for every item would
 * add a third to the cost of reading items.
 */
const MAX_STRIDE = 32;
/**
 * The longest time that the source is assumed to take for one item. The clock is checked often
 * enough that, at this pace, a batch is late by at most its time limit. For example, with a
 * `maxWaitMs` of 100, the clock is checked at least every 5 items.
 */
const SLOW_ITEM_MS = 20;

/**
 * Decides when the read loop of `batches()` reads the clock: after every item, or every few items
 * while they come quickly. The loop must check batch deadlines against the clock itself, because a
 * source that never waits for I/O keeps timers from firing.
 */
export class ClockWatch {
  readonly #maxStride: number;
  #stride = 1;
  #itemsUntilRead: number;
  #lastReadAt = 0;

  /** `limitMs` is the shorter of `maxWaitMs` and `idleMs`. */
  constructor(limitMs: number) {
    this.#maxStride = Math.max(1, Math.min(Math.floor(limitMs / SLOW_ITEM_MS), MAX_STRIDE));
    this.#itemsUntilRead = limitMs < Infinity ? 1 : Infinity;
  }

  /** Counts an item. Returns true if it is time to call `read`. */
  step(): boolean {
    this.#itemsUntilRead--;
    return this.#itemsUntilRead <= 0;
  }

  read(): number {
    const time = now();
    this.#stride = time - this.#lastReadAt < 1 ? Math.min(this.#stride * 2, this.#maxStride) : 1;
    this.#itemsUntilRead = this.#stride;
    this.#lastReadAt = time;
    return time;
  }
}
