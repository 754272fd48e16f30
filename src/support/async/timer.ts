import { atEndOfTurn, now, soon, type Scope } from '../runtime.js';

/**
 * One timer for a series of deadlines. The timeout stays set when a deadline is cancelled. The next
 * deadline is nearly always later, so this saves clearing and setting a timeout for each deadline.
 * The timer can therefore fire with nothing to do.
 */
export class Timer {
  readonly #scope: Scope;
  readonly #onFire: (time: number) => void;
  #handle: ReturnType<typeof setTimeout> | undefined;
  /** The time at which the timer will fire, or `Infinity` if it is not armed. */
  #armedFor = Infinity;
  /**
   * The `setTimeout` function that armed the timer. If the global `setTimeout` differs from this, a
   * test has turned fake timers on or off, and the timer may never fire.
   */
  #armedWith: unknown;
  /**
   * The number of calls of `stop`. A timeout's callback does nothing if this number has changed
   * since the timeout was set. Clearing the timeout is not enough if a test fakes `setTimeout` and
   * not `clearTimeout`.
   */
  #stops = 0;
  #cancelImmediate: (() => void) | undefined;
  /** True from `wakeAt` until `unref`, while the timer must keep the process alive. */
  #isNeeded = false;
  #isUnrefQueued = false;

  /**
   * `onFire` runs in the async context of `scope`. The timer would otherwise keep alive the async
   * context of whichever caller armed it.
   */
  constructor(scope: Scope, onFire: (time: number) => void) {
    this.#scope = scope;
    this.#onFire = onFire;
  }

  /** Fires no later than `time`, and keeps the process alive until then. */
  wakeAt(time: number): void {
    const isStale = this.#handle && !this.#isNeeded && this.#armedWith !== setTimeout;
    const isUnreferenced = !this.#isNeeded && !this.#isUnrefQueued;
    if (time < this.#armedFor || isStale) this.#arm(time);
    else if (isUnreferenced) this.#handle?.ref?.();
    this.#isNeeded = true;
  }

  /**
   * Fires at the end of this turn of the event loop, which is about a millisecond sooner than
   * `setTimeout` can. Call `wakeAt` first. The timeout that `wakeAt` sets is the fallback for
   * runtimes with no `setImmediate`, and for tests that fake only `setTimeout`.
   */
  fireThisTurn(): void {
    this.#cancelImmediate ??= this.#scope.runInAsyncScope(() => atEndOfTurn(() => this.#fire()));
  }

  /**
   * Lets the process exit while the timer is armed. The handle's `unref()` is called in a
   * microtask, so that a synchronous loop over many batches calls it only once.
   */
  unref(): void {
    if (!this.#isNeeded) return;
    this.#isNeeded = false;
    if (this.#isUnrefQueued) return;
    this.#isUnrefQueued = true;
    soon(() => this.#applyUnref());
  }

  stop(): void {
    this.#stops++;
    clearTimeout(this.#handle);
    this.#cancelImmediate?.();
    this.#handle = undefined;
    this.#cancelImmediate = undefined;
    this.#armedFor = Infinity;
  }

  #arm(time: number): void {
    this.stop();
    if (time === Infinity) return;
    this.#armedFor = time;
    this.#armedWith = setTimeout;
    const delayMs = Math.max(0, Math.ceil(time - now()));
    const stops = this.#stops;
    const fireUnlessStopped = () => this.#stops === stops && this.#fire();
    this.#handle = this.#scope.runInAsyncScope(() => setTimeout(fireUnlessStopped, delayMs));
  }

  #fire(): void {
    // Timers count whole milliseconds, so one can fire slightly before `now()` reaches its time.
    const time = Math.max(this.#armedFor, now());
    this.stop();
    this.#onFire(time);
  }

  #applyUnref(): void {
    this.#isUnrefQueued = false;
    if (this.#isNeeded) return;
    // Outside Node a handle may be a plain number, with no `unref`. Stop the timer instead.
    if (this.#handle?.unref) this.#handle.unref();
    else this.stop();
  }
}
