import { now } from '../support/runtime.js';

/** Reading the clock costs a third of what reading an item does, so it is worth skipping a few. */
const MAX_STRIDE = 32;
/** A source may turn this slow at any item, and a batch still be late by no more than its limit. */
const SLOW_ITEM_MS = 20;

/**
 * A source that never waits for I/O gives timers no turn, so its reader looks at the clock itself:
 * after every item, or every few while they come quickly.
 */
export class ClockWatch {
  readonly #maxStride: number;
  #stride = 1;
  #untilLook: number;
  #lookedAt = 0;

  /** `limitMs` is the shortest time limit. */
  constructor(limitMs: number) {
    this.#maxStride = Math.max(1, Math.min(Math.floor(limitMs / SLOW_ITEM_MS), MAX_STRIDE));
    this.#untilLook = limitMs < Infinity ? 1 : Infinity;
  }

  /** Counts an item. True if it is time to `look`. */
  step(): boolean {
    this.#untilLook--;
    return this.#untilLook <= 0;
  }

  look(): number {
    const time = now();
    this.#stride = time - this.#lookedAt < 1 ? Math.min(this.#stride * 2, this.#maxStride) : 1;
    this.#untilLook = this.#stride;
    this.#lookedAt = time;
    return time;
  }
}
