import { messageOf } from './errors.js';
import { isThenable, Warner } from './runtime.js';

/** A listener as `eventemitter3` stores it. */
export interface Listener {
  readonly fn: (...args: unknown[]) => unknown;
  readonly context: unknown;
  readonly once: boolean;
}

/**
 * What we use of an `eventemitter3` emitter. Its `emit` drops return values and stops at a throw,
 * and its `listeners` drops `context` and `once`; so this file, alone, reads its table.
 */
interface Emitter {
  readonly _events: Record<string, Listener | Listener[] | undefined>;
  removeListener(event: string, fn: unknown, context: undefined, once: boolean): unknown;
}

/** Calls an emitter's listeners in such a way that none of them can do harm. */
export class Events<E extends Record<keyof E, unknown[]>> {
  readonly #emitter: Emitter;
  readonly #label: string;
  #warner: Warner | undefined;

  constructor(emitter: object, label: string) {
    this.#emitter = emitter as Emitter;
    this.#label = label;
  }

  has(event: keyof E & string): boolean {
    return this.#emitter._events[event] !== undefined;
  }

  /** The listeners to call now. The `once` ones among them are removed. */
  take(event: keyof E & string): Listener[] {
    const stored = this.#emitter._events[event];
    if (!stored) return [];
    const listeners = Array.isArray(stored) ? stored.slice() : [stored];
    for (const { fn, once } of listeners) {
      if (once) this.#emitter.removeListener(event, fn, undefined, true);
    }
    return listeners;
  }

  /** Tells observers. One that throws or rejects causes a warning and nothing else. */
  notify<K extends keyof E & string>(event: K, ...args: E[K]): void {
    void this.call(event, args, () => {});
  }

  /** Calls each listener. Returns a promise, which never rejects, if any of them is async. */
  call<K extends keyof E & string>(
    event: K,
    args: E[K],
    onFailure: () => void,
  ): Promise<unknown> | undefined {
    const fail = (error: unknown) => {
      this.warn(`a listener for '${event}'`, error);
      onFailure();
    };
    const running: Promise<unknown>[] = [];
    for (const { fn, context } of this.take(event)) {
      try {
        const result = fn.apply(context, args);
        if (isThenable(result)) running.push(Promise.resolve(result).catch(fail));
      } catch (error) {
        fail(error);
      }
    }
    return running.length > 0 ? Promise.all(running) : undefined;
  }

  /** Reports that some code of the user's threw where no caller could be told. */
  warn(culprit: string, error: unknown): void {
    (this.#warner ??= new Warner()).warn(`${this.#label}: ${culprit} threw: ${messageOf(error)}`);
  }
}
