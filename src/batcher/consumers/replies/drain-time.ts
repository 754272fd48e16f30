// Decides when to read the body of an HTTP reply. The body is read to free its connection.
//
// While a slow body is being read, its connection keeps the Node process alive. An unread body does
// not keep the process alive, because data stops arriving once the client's buffer is full. So
// the reading of a slow body pauses unless a consumer's call is running. That call may need the
// connection. The call may belong to any batcher, because batchers share connection pools.
//
// A request from code outside a batcher does not make the reading resume. Such a request may have
// to wait for the connection, but that wait does not keep the process alive.

import { afterUnlessExiting, now } from '../../../support/runtime.js';

/** How long a body may take to arrive before it is cancelled. */
const MAX_MS = 10_000;
/** The reading of a body is never paused this soon after it starts. Most bodies arrive sooner. */
const FIRST_READ_MS = 250;
/**
 * The length of a final period of reading, without pauses, just before the body would be cancelled
 * at `MAX_MS`. It lets a body that finished arriving during a pause be read to its end.
 */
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

/**
 * Decides when the reading of one body pauses, resumes and times out. The timers of this class do
 * not keep the Node process alive.
 */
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
