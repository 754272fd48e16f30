// What differs from one JavaScript runtime to the next is looked up here, when it is used.

/** Runs a function in the async context in which the scope was made. */
export interface Scope {
  runInAsyncScope<V, A extends unknown[]>(run: (...args: A) => V, self?: undefined, ...args: A): V;
}

/** Node's `process`, or as much of it as this runtime has. */
export function hostProcess(): Partial<NodeJS.Process> | undefined {
  return globalThis.process;
}

/** Gives `undefined` if there is no `process`, or if its functions throw, as in some edge runtimes. */
export function withProcess<V>(use: (host: Partial<NodeJS.Process>) => V): V | undefined {
  try {
    const host = hostProcess();
    return host && use(host);
  } catch {
    return undefined;
  }
}

/** Node's own modules are not imported, so that a bundle for a browser needs none of them. */
export function builtIn<Name extends keyof BuiltIns>(name: Name): BuiltIns[Name] | undefined {
  return withProcess((host) => host.getBuiltinModule?.(name) as BuiltIns[Name] | undefined);
}

interface BuiltIns {
  async_hooks: typeof import('async_hooks');
  console: { readonly error: () => void };
  fs: typeof import('fs');
  worker_threads: typeof import('worker_threads');
}

export function isWorkerThread(): boolean {
  return builtIn('worker_threads')?.isMainThread === false;
}

const EXIT_TASKS = Symbol.for('batchline.exitTasks');

/**
 * Runs `task` when the process or worker exits, unless the returned function is called. All copies
 * of this module share one listener, so that hot reloads do not pile them up.
 */
export function atExit(task: () => void): (() => void) | undefined {
  return withProcess((host) => {
    const listeners = host.listeners?.('exit') ?? [];
    const listener = listeners.find((each): each is ExitListener => EXIT_TASKS in each);
    const shared = listener ?? listenForExit(host);
    const tasks = shared[EXIT_TASKS].add(task);
    return () => {
      tasks.delete(task);
      if (tasks.size === 0) withProcess(() => host.off?.('exit', shared));
    };
  });
}

type ExitListener = (() => void) & { readonly [EXIT_TASKS]: Set<() => void> };

function listenForExit(host: Partial<NodeJS.Process>): ExitListener {
  const tasks = new Set<() => void>();
  const listener = Object.assign(() => tasks.forEach((task) => task()), { [EXIT_TASKS]: tasks });
  // Last, so that a listener which flushes has had its turn. But a worker's host, such as pino's,
  // may end the thread from a listener of its own, after which no other is called.
  if (isWorkerThread()) host.prependListener?.('exit', listener);
  else host.on?.('exit', listener);
  return listener;
}

/** It is `null` once the runtime is known to have none. */
let hooks: BuiltIns['async_hooks'] | null | undefined;

export function captureScope(): Scope {
  if (hooks === undefined) hooks = builtIn('async_hooks') ?? null;
  return hooks
    ? new hooks.AsyncResource('batchline')
    : { runInAsyncScope: (run, _, ...args) => run(...args) };
}

export function now(): number {
  return performance.now();
}

/** 128 random bits, in hex. Browsers have `randomUUID` on secure pages only. */
export function randomId(): string {
  const words = crypto.getRandomValues(new Uint32Array(4));
  return Array.from(words, (word) => word.toString(16).padStart(8, '0')).join('');
}

/** Calls back after `delayMs`, which may be `Infinity`, unless the returned function is called. */
export function after(delayMs: number, callback: () => void): () => void {
  const handle = delayMs < Infinity && setTimeout(callback, delayMs);
  return () => handle && clearTimeout(handle);
}

/** Like `after`, but keeps no process alive. */
export function afterUnlessExiting(delayMs: number, callback: () => void): () => void {
  const handle = setTimeout(callback, delayMs);
  // Outside Node a handle may be a plain number.
  handle.unref?.();
  return () => clearTimeout(handle);
}

/** Like `after`, for the end of this turn of the event loop. It does nothing with no `setImmediate`. */
export function atEndOfTurn(callback: () => void): (() => void) | undefined {
  try {
    // A test may swap in other timers meanwhile, and they must not be given this handle.
    const clear = clearImmediate;
    const handle = setImmediate(callback);
    return () => clear(handle);
  } catch {
    return undefined;
  }
}

/** Runs `task` in a microtask. Fake timers replace `queueMicrotask`, but leave promises alone. */
export function soon(task: () => void): void {
  void Promise.resolve().then(task);
}
