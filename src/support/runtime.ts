// The features that differ between JavaScript runtimes. Each is looked up when it is used, not when
// this module loads, so that a test can replace it.

/** Runs a function in the async context in which the scope was made. */
export interface Scope {
  runInAsyncScope<V, A extends unknown[]>(run: (...args: A) => V, self?: undefined, ...args: A): V;
}

/** Returns the global `process`. Outside Node it can be missing, or lack some members. */
export function hostProcess(): Partial<NodeJS.Process> | undefined {
  return globalThis.process;
}

/**
 * Calls `use` with the global `process`. Returns `undefined` if there is no `process` or if `use`
 * throws, because some edge runtimes have a `process` whose functions only throw.
 */
export function withProcess<V>(use: (host: Partial<NodeJS.Process>) => V): V | undefined {
  try {
    const host = hostProcess();
    return host && use(host);
  } catch {
    return undefined;
  }
}

/**
 * Returns one of Node's modules, if this runtime has it. An `import` would break bundles for
 * browsers.
 */
export function builtIn<Name extends keyof BuiltIns>(name: Name): BuiltIns[Name] | undefined {
  return withProcess((host) => host.getBuiltinModule?.(name) as BuiltIns[Name] | undefined);
}

interface BuiltIns {
  async_hooks: typeof import('async_hooks');
  console: { readonly error: () => void };
  fs: typeof import('fs');
  'timers/promises': typeof import('timers/promises');
  worker_threads: typeof import('worker_threads');
}

export function isWorkerThread(): boolean {
  return builtIn('worker_threads')?.isMainThread === false;
}

const EXIT_TASKS = Symbol.for('batchline.exitTasks');

/**
 * Runs `task` when the process or worker exits, unless the returned function is called. All loaded
 * copies of this module share one `exit` listener. Otherwise each hot reload, which loads a new
 * copy, would add another listener.
 */
export function atExit(task: () => void): (() => void) | undefined {
  return withProcess((host) => {
    const listeners = host.listeners?.('exit') ?? [];
    const existing = listeners.find((each): each is ExitListener => EXIT_TASKS in each);
    const listener = existing ?? listenForExit(host);
    const tasks = listener[EXIT_TASKS];
    tasks.add(task);
    return () => {
      tasks.delete(task);
      if (tasks.size === 0) withProcess(() => host.off?.('exit', listener));
    };
  });
}

type ExitListener = (() => void) & { readonly [EXIT_TASKS]: Set<() => void> };

function listenForExit(host: Partial<NodeJS.Process>): ExitListener {
  const tasks = new Set<() => void>();
  const runTasks = () => tasks.forEach((task) => task());
  const listener = Object.assign(runTasks, { [EXIT_TASKS]: tasks });
  // On the main thread our listener goes last, so that a user's listener can flush first. In a worker
  // it goes first, because a library such as pino can end the thread from its own exit listener.
  if (isWorkerThread()) host.prependListener?.('exit', listener);
  else host.on?.('exit', listener);
  return listener;
}

/** The `async_hooks` module: `undefined` until it is looked up, and `null` if the runtime lacks it. */
let hooks: BuiltIns['async_hooks'] | null | undefined;

/** Captures the current async context. Without `async_hooks`, the scope simply calls its function. */
export function captureScope(): Scope {
  if (hooks === undefined) hooks = builtIn('async_hooks') ?? null;
  if (hooks) return new hooks.AsyncResource('batchline');
  return { runInAsyncScope: (run, _self, ...args) => run(...args) };
}

export function now(): number {
  return performance.now();
}

/** Returns 128 random bits in hex. It avoids `randomUUID`, which browsers have only on secure pages. */
export function randomId(): string {
  const words = crypto.getRandomValues(new Uint32Array(4));
  return Array.from(words, (word) => word.toString(16).padStart(8, '0')).join('');
}

// Each of the next three functions returns a cancel function, which sets a flag that the callback
// checks. Clearing the timer is not enough: a test can fake `setTimeout` and leave `clearTimeout`
// real, or can turn fake timers on or off before the cancel.

/** Calls back after `delayMs`, which may be `Infinity`, unless the returned function is called. */
export function after(delayMs: number, callback: () => void): () => void {
  let isCancelled = false;
  const handle = delayMs < Infinity && setTimeout(() => isCancelled || callback(), delayMs);
  return () => {
    isCancelled = true;
    if (handle) clearTimeout(handle);
  };
}

/** Like `after`, but does not keep the process alive. */
export function afterUnlessExiting(delayMs: number, callback: () => void): () => void {
  let isCancelled = false;
  const handle = setTimeout(() => isCancelled || callback(), delayMs);
  // Outside Node a handle may be a plain number.
  handle.unref?.();
  return () => {
    isCancelled = true;
    clearTimeout(handle);
  };
}

/**
 * Calls back at the end of this turn of the event loop, unless the returned function is called.
 * Where `setImmediate` is missing or throws, this schedules nothing and returns `undefined`.
 */
export function atEndOfTurn(callback: () => void): (() => void) | undefined {
  try {
    let isCancelled = false;
    const handle = setImmediate(() => isCancelled || callback());
    const clear = fakeClearImmediate();
    return () => {
      isCancelled = true;
      clear?.(handle);
    };
  } catch {
    return undefined;
  }
}

/**
 * Returns the global `clearImmediate` if both it and `setImmediate` are fakes from the same fake
 * clock of Jest, Vitest or Sinon. Otherwise returns `undefined`. A fake immediate must be cleared,
 * or the test sees a timer left open.
 *
 * Node's real `clearImmediate` is never returned. If it were given the handle of a fake immediate,
 * Node's count of immediates would become wrong, and a later real immediate would never run.
 */
function fakeClearImmediate(): typeof clearImmediate | undefined {
  const clockOf = (timerFunction?: object) => (timerFunction as { clock?: unknown })?.clock;
  const clock = clockOf(setImmediate);
  return clock && clock === clockOf(globalThis.clearImmediate) ? clearImmediate : undefined;
}

/**
 * Runs `task` in a microtask. It uses a promise, because a test's fake timers can replace
 * `queueMicrotask`.
 */
export function soon(task: () => void): void {
  void Promise.resolve().then(task);
}
