import { now } from '../../support/runtime.js';

const MIN_WINDOW_BYTES = 8 * 1024;
/** Used when attempts have no timeout. */
const NOMINAL_TIMEOUT_MS = 10_000;

/** How a call ended. One that failed for another reason says nothing of the link. */
export type Ending = 'answered' | 'timed out' | 'failed';

/**
 * Limits the bytes under way to what the link carries in half of an attempt's time. It starts at
 * one full call, shrinks when calls time out, and grows as fast as they are answered.
 */
export class LinkWindow {
  readonly #maxCallBytes: number;
  readonly #targetMs: number;
  #window: number;
  #underWay = 0;
  #calls = 0;
  /** All bytes so far that got an answer. */
  #carried = 0;
  #shrunkAt = -Infinity;

  constructor(maxCallBytes: number, attemptTimeoutMs: number) {
    this.#maxCallBytes = maxCallBytes;
    this.#targetMs = (attemptTimeoutMs < Infinity ? attemptTimeoutMs : NOMINAL_TIMEOUT_MS) / 2;
    this.#window = maxCallBytes;
  }

  /** 0 until there is enough to be worth a call. */
  get room(): number {
    const room = this.#window - this.#underWay;
    return room >= Math.min(this.#window / 4, this.#maxCallBytes) ? room : 0;
  }

  /** Gives a function to call once, when the call has ended. */
  begin(bytes: number): (ending: Ending) => void {
    const startedAt = now();
    const carriedBefore = this.#carried;
    this.#underWay += bytes;
    this.#calls++;
    return (ending) => {
      if (ending === 'answered') this.#carried += bytes;
      const bytesPerMs = (this.#carried - carriedBefore) / Math.max(now() - startedAt, 1);
      const proven = bytesPerMs * this.#targetMs;
      if (ending === 'answered') this.#grow(proven);
      // The calls that were under way beside it would only say the same again.
      else if (ending === 'timed out' && startedAt >= this.#shrunkAt) this.#shrink(proven);
      this.#calls--;
      this.#underWay = this.#calls > 0 ? this.#underWay - bytes : 0;
    };
  }

  #grow(proven: number): void {
    this.#window = Math.max(this.#window, Math.min(2 * this.#window, proven));
  }

  /** If other calls went through meanwhile, this one was lost and the link is not to blame. */
  #shrink(proven: number): void {
    const smaller = Math.max(this.#underWay / 4, proven, MIN_WINDOW_BYTES);
    this.#window = Math.min(this.#window, smaller);
    this.#shrunkAt = now();
  }
}
