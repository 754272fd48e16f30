import { soon, type Scope } from './runtime.js';

type Handle = ReturnType<typeof setTimeout>;

/** Calls back after `delayMs`, which may be `Infinity`, unless the returned function is called. */
export function after(delayMs: number, callback: () => void): () => void {
  const handle = delayMs < Infinity ? setTimeout(callback, delayMs) : undefined;
  return () => {
    if (handle !== undefined) clearTimeout(handle);
  };
}

/**
 * One timer for a run of deadlines. It is left armed when a deadline goes away, because the next
 * one is nearly always later; so it may fire with nothing to do.
 */
export class Timer {
  readonly #scope: Scope;
  readonly #onFire: (now: number) => void;
  #handle: Handle | undefined;
  #armedFor = Infinity;
  #needed = false;
  #holdsProcess = false;
  #releaseQueued = false;

  /** `scope` keeps the timer from holding on to the async context of whoever armed it. */
  constructor(scope: Scope, onFire: (now: number) => void) {
    this.#scope = scope;
    this.#onFire = onFire;
  }

  /** Fires no later than `time`, and keeps the process alive until then. */
  wakeAt(time: number): void {
    this.#needed = true;
    if (time < this.#armedFor) this.#arm(time);
    else if (!this.#holdsProcess) this.#handle?.ref();
    this.#holdsProcess = true;
  }

  /** Lets the process exit. Takes effect in a microtask, so a loop of batches pays for it once. */
  rest(): void {
    this.#needed = false;
    if (this.#releaseQueued || !this.#holdsProcess) return;
    this.#releaseQueued = true;
    soon(() => {
      this.#releaseQueued = false;
      if (this.#needed) return;
      this.#holdsProcess = false;
      // Outside Node a handle may be a plain number.
      if (this.#handle?.unref) this.#handle.unref();
      else this.stop();
    });
  }

  stop(): void {
    if (this.#handle !== undefined) clearTimeout(this.#handle);
    this.#handle = undefined;
    this.#armedFor = Infinity;
  }

  #arm(time: number): void {
    this.stop();
    this.#armedFor = time;
    const fire = () => {
      this.stop();
      // Timers count whole milliseconds, so one can fire a fraction before the clock agrees.
      this.#onFire(Math.max(time, performance.now()));
    };
    const delayMs = Math.max(0, Math.ceil(time - performance.now() - 1e-6));
    this.#handle = this.#scope.runInAsyncScope(() => setTimeout(fire, delayMs));
  }
}
