// What differs from one JavaScript runtime to the next is looked up here, when it is used.

/** Runs a function in the async context in which the scope was made. */
export interface Scope {
  runInAsyncScope<V, A extends unknown[]>(run: (...args: A) => V, self?: undefined, ...args: A): V;
}

/** Node's `process`, or as much of it as this runtime has. */
export function hostProcess(): Partial<NodeJS.Process> | undefined {
  return globalThis.process;
}

let hooks: typeof import('async_hooks') | undefined;

export function captureScope(): Scope {
  hooks ??= hostProcess()?.getBuiltinModule?.('async_hooks');
  return hooks
    ? new hooks.AsyncResource('batchline')
    : { runInAsyncScope: (run, _, ...args) => run(...args) };
}

export function now(): number {
  return performance.now();
}

/** Calls back after `delayMs`, which may be `Infinity`, unless the returned function is called. */
export function after(delayMs: number, callback: () => void): () => void {
  const handle = delayMs < Infinity && setTimeout(callback, delayMs);
  return () => handle && clearTimeout(handle);
}

/** Runs `task` in a microtask. Fake timers replace `queueMicrotask`, but leave promises alone. */
export function soon(task: () => void): void {
  void Promise.resolve().then(task);
}
