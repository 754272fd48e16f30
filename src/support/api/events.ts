import { guard, isThenable } from '../async/promises.js';
import { messageOf } from '../errors/thrown.js';
import { createWarner } from '../errors/warn.js';

/** A listener as `eventemitter3` stores it. */
export interface Listener {
  readonly fn: (...args: unknown[]) => unknown;
  readonly context?: unknown;
  readonly once?: boolean;
}

/**
 * The parts of an `eventemitter3` emitter that `Events` uses. `_events` is the emitter's private
 * table of listeners, and only this file reads it. The public methods are not enough: `emit()`
 * discards what listeners return and stops when one throws, and `listeners()` omits each listener's
 * `context` and `once`.
 */
interface Emitter {
  readonly _events: Partial<Record<string, Listener | Listener[]>>;
  off(event: string, fn: unknown, context: undefined, once: boolean): unknown;
}

/**
 * Calls an emitter's listeners. If a listener throws or rejects, the error becomes a warning and
 * does not reach the code that emitted the event.
 */
export class Events {
  readonly #emitter: Emitter;
  readonly #label: () => string;
  #warn: ((message: string) => void) | undefined;

  /** `label` returns the prefix for warnings. */
  constructor(emitter: object, label: () => string) {
    this.#emitter = emitter as Emitter;
    this.#label = label;
  }

  /** Has a property for each event that has listeners. */
  get listening(): Readonly<Emitter['_events']> {
    return this.#emitter._events;
  }

  /**
   * Returns the listeners to call now, and removes the `once` listeners from the emitter. Hot paths
   * look up the event's listeners themselves and pass them as `stored`, because looking up a
   * property by a variable name is slow.
   */
  takeListeners(event: string, stored = this.listening[event]): Listener[] {
    if (!stored) return [];
    const listeners = Array.isArray(stored) ? stored.slice() : [stored];
    for (const { fn, once } of listeners) {
      if (once) this.#emitter.off(event, fn, undefined, true);
    }
    return listeners;
  }

  /**
   * Calls each listener without awaiting it. A listener that throws or rejects causes a warning.
   */
  emit(event: string, ...args: unknown[]): void {
    void this.call(event, args, () => {});
  }

  /**
   * Like `emit`, but each failure also calls `onFailure`. If any listener is async, it returns a
   * promise that resolves when all have finished.
   */
  call(event: string, args: unknown[], onFailure: () => void): Promise<unknown> | undefined {
    const fail = (error: unknown) => {
      this.warnThrown(`a listener for '${event}'`, error);
      onFailure();
    };
    const running = [];
    for (const { fn, context } of this.takeListeners(event)) {
      try {
        const result = fn.apply(context, args);
        if (isThenable(result)) running.push(guard(result, fail));
      } catch (error) {
        fail(error);
      }
    }
    return running.length > 0 ? Promise.all(running) : undefined;
  }

  /** Warns that a user's callback threw when there was no caller to pass the error to. */
  warnThrown(callbackName: string, error: unknown): void {
    this.#warn ??= createWarner();
    this.#warn(`${this.#label()}: ${callbackName} threw: ${messageOf(error)}`);
  }
}
