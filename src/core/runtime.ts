// What differs from one JavaScript runtime to the next is looked up here, each time it is used.

/** Runs a function in the async context in which the scope was made. */
export interface Scope {
  runInAsyncScope<V>(run: () => V, thisArg?: unknown): V;
}

const NO_SCOPE: Scope = { runInAsyncScope: (run, thisArg) => run.call(thisArg) };

/** Node's `process`, or as much of it as this runtime has. */
export function hostProcess(): Partial<NodeJS.Process> | undefined {
  return globalThis.process;
}

let hooks: typeof import('async_hooks') | undefined;

export function captureScope(): Scope {
  hooks ??= hostProcess()?.getBuiltinModule?.('async_hooks');
  return hooks ? new hooks.AsyncResource('batchline') : NO_SCOPE;
}

/** Runs `task` in a microtask. Fake timers replace `queueMicrotask`, but leave promises alone. */
export function soon(task: () => void): void {
  void Promise.resolve().then(task);
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}

export function warn(message: string): void {
  const host = hostProcess();
  if (host?.emitWarning) host.emitWarning(message, 'BatchlineWarning');
  else console.warn(`BatchlineWarning: ${message}`);
}

/** Warns at once, and then at most once a minute. */
export class Warner {
  #quietUntil = -Infinity;

  warn(message: string): void {
    const now = performance.now();
    if (now < this.#quietUntil) return;
    this.#quietUntil = now + 60_000;
    warn(message);
  }
}
