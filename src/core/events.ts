import { messageOf } from '../support/thrown.js';
import { isThenable } from '../support/runtime.js';
import { createWarner } from '../support/warn.js';

/** A listener as `eventemitter3` stores it. */
export interface Listener {
  readonly fn: (...args: never[]) => unknown;
  readonly context?: unknown;
  readonly once?: boolean;
}

/**
 * What we use of an `eventemitter3` emitter. Its `emit` drops return values and stops at a throw,
 * and its `listeners` drops `context` and `once`; so this file, alone, reads its table.
 */
interface Emitter {
  readonly _events: Partial<Record<string, Listener | Listener[]>>;
  off(event: string, fn: unknown, context: undefined, once: boolean): unknown;
}

/** An emitter, and the words that start its messages. */
export interface Source {
  readonly emitter: object;
  readonly label: string;
  warner?: ((message: string) => void) | undefined;
}

export function listenersOf({ emitter }: Source): Emitter['_events'] {
  return (emitter as Emitter)._events;
}

/** The listeners to call now. The `once` ones among them are removed. */
export function takeListeners(source: Source, event: string): Listener[] {
  const stored = listenersOf(source)[event] ?? [];
  const listeners = Array.isArray(stored) ? stored.slice() : [stored];
  for (const { fn, once } of listeners) {
    if (once) (source.emitter as Emitter).off(event, fn, undefined, true);
  }
  return listeners;
}

/**
 * Calls each listener. One that throws or rejects causes a warning, and a call of `onFailure`.
 * Returns a promise for each that is async; these never reject.
 */
export function emit(
  source: Source,
  event: string,
  args: unknown[],
  onFailure?: () => void,
): Promise<unknown>[] {
  const fail = (error: unknown) => {
    warnOf(source, `a listener for '${event}'`, error);
    onFailure?.();
  };
  const running = [];
  for (const { fn, context } of takeListeners(source, event)) {
    try {
      const result = fn.apply(context, args as never[]);
      if (isThenable(result)) running.push(Promise.resolve(result).catch(fail));
    } catch (error) {
      fail(error);
    }
  }
  return running;
}

/** Reports that some code of the user's threw where no caller could be told. */
export function warnOf(source: Source, culprit: string, error: unknown): void {
  (source.warner ??= createWarner())(`${source.label}: ${culprit} threw: ${messageOf(error)}`);
}
