// The calls that a caller can stop waiting for.

import { onAbort } from './abort.js';
import { rejectWaiter } from './batch.js';
import { abortSignal, delay, shape } from './checks.js';
import { BatcherError } from './errors.js';
import type { Parts } from './parts.js';
import { soon } from './runtime.js';
import { after } from './timer.js';
import type { AbortOptions, TimeoutOptions } from './types.js';

const checkAbort = shape({ signal: abortSignal });
const checkTimeout = shape({ timeoutMs: delay });
const checkBoth = shape({ signal: abortSignal, timeoutMs: delay });

function timedOut(label: string, call: string, timeoutMs: number): BatcherError {
  return new BatcherError('TIMEOUT', `${label}: ${call}() timed out after ${timeoutMs} ms`);
}

export async function put<T>({ intake }: Parts<T>, item: T, options: AbortOptions): Promise<void> {
  checkAbort(options, '');
  const entry = intake.vet(item);
  if (options.signal?.aborted) throw options.signal.reason;
  return intake.put(entry, options.signal);
}

export function submit<T>(
  { intake, settings }: Parts<T>,
  item: T,
  options: (AbortOptions & TimeoutOptions) | undefined,
): Promise<unknown> {
  return new Promise((resolve) => {
    const entry = intake.vet(item);
    if (options === undefined) {
      entry.waiter = resolve;
      return intake.add(entry);
    }
    checkBoth(options, '');
    const { signal, timeoutMs = Infinity } = options;
    if (signal?.aborted) throw signal.reason;
    const waiter = (entry.waiter = (result) => {
      unwatch?.();
      cancelTimer();
      resolve(result);
    });
    const giveUp = (error: unknown) => {
      rejectWaiter(waiter, error);
      intake.withdraw(entry);
    };
    const unwatch = signal && onAbort(signal, () => giveUp(signal.reason));
    const cancelTimer = after(timeoutMs, () =>
      giveUp(timedOut(settings.label, 'submit', timeoutMs)),
    );
    try {
      intake.add(entry);
    } catch (error) {
      rejectWaiter(waiter, error);
    }
  });
}

export function flush<T>(parts: Parts<T>, options: TimeoutOptions): Promise<void> {
  const { queue, ledger, reporter, dispatcher, shutdown, settings } = parts;
  return new Promise((resolve, reject) => {
    checkTimeout(options, '');
    if (shutdown.ended) return soon(resolve);
    if (dispatcher.stranded) throw dispatcher.noConsumer();
    const { timeoutMs = Infinity } = options;
    const cancelTimer = after(timeoutMs, () => {
      unmark();
      reject(timedOut(settings.label, 'flush', timeoutMs));
    });
    const unmark = ledger.mark((error = reporter.takeUnheard()) => {
      cancelTimer();
      // A rejected submit() takes a microtask to show, and must show first.
      soon(() => (error ? reject(error) : resolve()));
    });
    queue.makeDue('flush');
    parts.advance();
  });
}

export function close<T>({ shutdown }: Parts<T>, options: TimeoutOptions): Promise<void> {
  try {
    checkTimeout(options, '');
  } catch (error) {
    return Promise.reject(error as Error);
  }
  return shutdown.close(options.timeoutMs ?? Infinity);
}
