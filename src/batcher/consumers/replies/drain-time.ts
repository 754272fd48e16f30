// Reading a body keeps its connection active, and so the process alive. An unread body stops when
// the client's buffer is full, and then holds nothing. So a slow body is read only while a
// consumer's call may be waiting for its connection. Batchers share pools, so any one's call counts.
// A request from other code does not: it may have to wait, and that keeps no process alive.

import { afterUnlessExiting, now } from '../../../support/runtime.js';

const MAX_MS = 10_000;
/** Most bodies end within this time. */
const FIRST_READ_MS = 250;
/** A body that has arrived during a pause is read to its end in this time, and is not cancelled. */
const LAST_READ_MS = 1000;

let runningCalls = 0;
const paused = new Set<DrainTime>();

export function noteCallStarted(): void {
  runningCalls++;
  if (paused.size > 0) for (const time of paused) time.resume();
}

export function noteCallEnded(): void {
  runningCalls--;
}

/** Says when one body may be read. Its timers keep no process alive. */
export class DrainTime {
  readonly #startedAt = now();
  #isLastRead = false;
  #cancelTimer: () => void;
  #onResume: (() => void) | undefined;

  constructor(onTimeout: () => void) {
    this.#cancelTimer = afterUnlessExiting(MAX_MS - LAST_READ_MS, () => {
      this.#isLastRead = true;
      this.#cancelTimer = afterUnlessExiting(LAST_READ_MS, onTimeout);
      this.resume();
    });
  }

  get mustPause(): boolean {
    return runningCalls === 0 && !this.#isLastRead && now() - this.#startedAt >= FIRST_READ_MS;
  }

  pause(onResume: () => void): void {
    this.#onResume = onResume;
    paused.add(this);
  }

  resume(): void {
    if (paused.delete(this)) this.#onResume?.();
  }

  end(): void {
    paused.delete(this);
    this.#cancelTimer();
  }
}
