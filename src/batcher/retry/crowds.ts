import { now } from '../../support/runtime.js';

/** Retries that are due back within this time of one another belong to one crowd. */
const SAME_MOMENT_MS = 100;
const MAX_SPREAD_MS = 30_000;
/** The fractions of its multiples cover 0 to 1 evenly, however many of them are taken. */
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

interface Crowd {
  dueAt: number;
  size: number;
}

/** Spreads out the retries that a server has told to come back at the same moment. */
export class Crowds {
  #waiting: Crowd[] = [];

  /** How much longer than `requestedMs` a retry waits: 0 for the first, and less than as long again. */
  join(requestedMs: number): number {
    const time = now();
    const dueAt = time + requestedMs;
    // Half of a short delay, so that a lone retry never meets its own last try.
    const nearMs = Math.min(SAME_MOMENT_MS, requestedMs / 2);
    this.#waiting = this.#waiting.filter((crowd) => crowd.dueAt > time);
    const crowd = this.#waiting.find((crowd) => Math.abs(crowd.dueAt - dueAt) <= nearMs);
    if (!crowd) {
      this.#waiting.push({ dueAt, size: 1 });
      return 0;
    }
    const fraction = (crowd.size * GOLDEN_RATIO) % 1;
    crowd.size++;
    crowd.dueAt = dueAt;
    return Math.floor(fraction * Math.min(requestedMs, MAX_SPREAD_MS));
  }
}
