import { now, soon, type Scope } from '../support/runtime.js';

/**
 * One timer for a run of deadlines. It is left armed when a deadline goes away, because the next
 * one is nearly always later; so it may fire with nothing to do.
 */
interface Timer {
  /** Fires no later than `time`, and keeps the process alive until then. */
  readonly wakeAt: (time: number) => void;
  /** Lets the process exit. Takes effect in a microtask, so a loop of batches pays for it once. */
  readonly rest: () => void;
  readonly stop: () => void;
}

/**
 * `scope` keeps the timer from holding on to the async context of whoever armed it.
 * Without one it never fires, which suits a caller that reads the clock itself.
 */
export function createTimer(scope: Scope | undefined, onFire: (time: number) => void): Timer {
  let handle: ReturnType<typeof setTimeout> | undefined;
  let armedFor = Infinity;
  /** A test may swap in fake timers, and so strand a timer that was left armed. */
  let armedWith: unknown;
  let needed = false;
  let resting = false;

  const stop = () => {
    clearTimeout(handle);
    handle = undefined;
    armedFor = Infinity;
  };
  const fire = () => {
    // Timers count whole milliseconds, so one can fire a fraction before the clock agrees.
    const time = Math.max(armedFor, now());
    stop();
    onFire(time);
  };
  const arm = () => setTimeout(fire, Math.max(0, Math.ceil(armedFor - now())));
  const release = () => {
    resting = false;
    if (needed) return;
    // Outside Node a handle may be a plain number.
    if (handle?.unref) handle.unref();
    else stop();
  };

  return {
    wakeAt(time) {
      if (time < armedFor || (handle && !needed && armedWith !== setTimeout)) {
        stop();
        armedFor = time;
        armedWith = setTimeout;
        handle = scope?.runInAsyncScope(arm);
      }
      needed = true;
      handle?.ref?.();
    },
    rest() {
      if (!resting) soon(release);
      resting = true;
      needed = false;
    },
    stop,
  };
}
