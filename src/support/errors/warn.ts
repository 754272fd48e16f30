import { atExit, builtIn, isWorkerThread, now, withProcess } from '../runtime.js';

const TYPE = 'BatchlineWarning';
const QUIET_MS = 60_000;

/**
 * Emits a process warning, or uses `console.warn` outside Node.
 *
 * Node prints a warning one tick later, through `console.error`, and a worker's warning must also
 * pass through the main thread. So a warning can be lost if the process exits first, if
 * `console.error` has been replaced, or if the warning comes from a worker. In those cases, this
 * function also writes the warning directly to standard error.
 */
export function warn(message: string): void {
  const isEmitted = withProcess((host) => {
    if (!host.emitWarning) return false;
    host.emitWarning(message, TYPE);
    return true;
  });
  if (!isEmitted) return writeToConsole('warn', message);
  withProcess((host) => {
    // Node prints warnings through its own listener, named `onWarning`. If that listener is absent,
    // as with `--no-warnings`, the user has turned printing off, so do not write to standard error
    // either.
    if (!host.listeners?.('warning').some(({ name }) => name === 'onWarning')) return;
    const line = `${TYPE}: ${message}`;
    const isExiting = '_exiting' in host && host._exiting === true;
    if (isExiting || isWorkerThread() || isConsoleRedirected()) writeNow(line);
    else writeIfLostMeanwhile(host, line);
  });
}

/**
 * Writes a line to standard error synchronously. Uses `console` only if that write fails. Never
 * throws.
 */
export function writeNow(line: string): void {
  try {
    if (builtIn('fs')?.writeSync(2, `${line}\n`)) return;
  } catch {
    // Standard error is closed or full.
  }
  writeToConsole('error', line);
}

function writeToConsole(method: 'warn' | 'error', line: string): void {
  try {
    console[method](line);
  } catch {
    // The user may have redirected `console` into a batcher, which throws when closed or full.
  }
}

/**
 * Whether `console.error` has been replaced. Node's own method is a native function named "error".
 * A function that a user has bound is also native, but has a different name.
 */
function isConsoleRedirected(): boolean {
  const method = builtIn('console')?.error;
  return !!method && !(method.name === 'error' && String(method).includes('[native code]'));
}

/**
 * Node prints a warning one tick later. The warning can be lost if, before that tick, the process
 * exits or `console.error` is replaced. In those cases, this function writes `line` to standard
 * error.
 */
function writeIfLostMeanwhile(host: Partial<NodeJS.Process>, line: string): void {
  const cancel = atExit(() => writeNow(line));
  host.nextTick?.(() => {
    cancel?.();
    if (isConsoleRedirected()) writeNow(line);
  });
}

/** Creates a function that warns at most once a minute. That function returns true if it warned. */
export function createWarner(): (message: string) => boolean {
  let quietUntil = 0;
  return (message) => {
    if (now() < quietUntil) return false;
    quietUntil = now() + QUIET_MS;
    warn(message);
    return true;
  };
}
