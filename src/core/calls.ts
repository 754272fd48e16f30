// The calls that a caller can stop waiting for.

import { onAbort } from '../support/abort.js';
import { enteredOf } from './accumulator.js';
import { rejectWaiter, type Epoch } from './batch.js';
import { abortSignal, delay, shape } from '../support/checks.js';
import { isStranded, noConsumer } from './consumers.js';
import { timedOut, type Core } from './core.js';
import { add, drop, hasRoom, vet } from './intake.js';
import { clearMany } from './ledger.js';
import { push, unlink } from './list.js';
import { takeUnheard } from './report.js';
import { after, soon } from '../support/runtime.js';
import type { AbortOptions, TimeoutOptions } from './types.js';

const checkAbort = shape({ signal: abortSignal });
export const checkTimeout = shape({ timeoutMs: delay });
const checkBoth = shape({ signal: abortSignal, timeoutMs: delay });

/** Calls `giveUp` on abort or timeout, until the returned function is called. */
function watch<T>(
  core: Core<T>,
  call: string,
  { signal, timeoutMs = Infinity }: AbortOptions & TimeoutOptions,
  giveUp: (error: Error) => void,
): () => void {
  if (signal?.aborted) throw signal.reason;
  const stop = (error: Error) => {
    giveUp(error);
    // Not at once: one signal may abort many calls, and none may use the room left by another.
    soon(core.advance);
  };
  const unwatch = signal && onAbort(signal, () => stop(signal.reason as Error));
  const cancelTimer = after(timeoutMs, () => stop(timedOut(core, call, timeoutMs)));
  return () => {
    unwatch?.();
    cancelTimer();
  };
}

export function put<T>(core: Core<T>, item: T, options: AbortOptions | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    const entry = vet(core, item);
    if (options !== undefined) checkAbort(options);
    if (hasRoom(core, entry) && !options?.signal?.aborted) return resolve(add(core, entry));
    const settle = (error?: Error) => {
      unwatch();
      unlink(link);
      if (error === undefined) resolve();
      else reject(error);
    };
    const unwatch = watch(core, 'put()', options ?? {}, settle);
    const link = push(core.puts, { entry, settle });
    core.advance();
  });
}

export function submit<T>(
  core: Core<T>,
  item: T,
  options: (AbortOptions & TimeoutOptions) | undefined,
): Promise<unknown> {
  return new Promise((resolve) => {
    const entry = vet(core, item, resolve);
    if (options === undefined) return add(core, entry);
    checkBoth(options);
    const waiter = (entry.waiter = (result) => {
      unwatch();
      resolve(result);
    });
    const unwatch = watch(core, 'submit()', options, (error) => {
      rejectWaiter(waiter, error);
      entry.waiter = undefined;
      if (entry.home?.id === 0) drop(core, entry);
    });
    entry.removable = true;
    try {
      add(core, entry);
    } catch (error) {
      rejectWaiter(waiter, error);
    }
  });
}

export function flush<T>(core: Core<T>, options: TimeoutOptions): Promise<void> {
  return new Promise((resolve, reject) => {
    checkTimeout(options);
    if (core.ended) return soon(resolve);
    if (isStranded(core)) throw noConsumer(core);
    const { epoch } = core;
    const entered = enteredOf(core.queue);
    const end: Epoch['onCleared'] = (error = takeUnheard(core)) => {
      unwatch();
      epoch.onCleared = undefined;
      if (!epoch.open) unlink(link);
      // A rejected submit() takes a microtask to show, and must show first.
      soon(() => (error ? reject(error) : resolve()));
    };
    const unwatch = watch(core, 'flush()', options, end);
    const link = push(core.epochs, epoch);
    epoch.onCleared = end;
    core.epoch = { open: -entered };
    core.queue.makeDue('flush');
    clearMany(core, epoch, -entered);
    core.advance();
  });
}
