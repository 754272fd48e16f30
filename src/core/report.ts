// Makes sure that someone hears of each failed item: its caller, a listener, or the next flush.

import { itemsOf, rejectWaiter, type Entry } from './batch.js';
import type { Core } from './core.js';
import { BatchError, type BatcherErrorCode } from '../support/errors.js';
import { messageOf } from '../support/thrown.js';
import { emit, listenersOf } from './events.js';
import { clear, settle } from './ledger.js';

const MAX_UNHEARD_ITEMS = 10_000;

function toError<T>(
  core: Core<T>,
  code: BatcherErrorCode,
  entries: Entry<T>[],
  count = entries.length,
) {
  const errors = entries.map((entry) => entry.failure!.error);
  const message = `${core.label} could not deliver ${count} item${count > 1 ? 's' : ''}: ${messageOf(errors[0])}`;
  return new BatchError(code, message, itemsOf(entries), errors);
}

/** Fails an item's `submit()`. True if none is waiting, and the item is still to be reported. */
export function tellCaller<T>(core: Core<T>, entry: Entry<T>): boolean {
  if (!entry.waiter) return true;
  rejectWaiter(entry.waiter, entry.failure!.error);
  settle(core, entry, 'failed');
  clear(core, entry);
  return false;
}

/** Fails those of `entries` that are not settled. Returns a promise if listeners need time. */
export function report<T>(
  core: Core<T>,
  entries: Entry<T>[],
  code: BatcherErrorCode,
): Promise<void> | undefined {
  const losses = entries.filter((entry) => !entry.settled && tellCaller(core, entry));
  if (!losses.length) return;
  for (const entry of losses) settle(core, entry, 'failed');
  const error = toError(core, code, losses);
  let heard = !!listenersOf(core).error;
  const conclude = () => {
    if (!heard) {
      for (const entry of losses) {
        entry.home = undefined; // It must not keep the rest of its batch in memory.
        if (core.unheardCount++ < MAX_UNHEARD_ITEMS) core.unheard.push(entry);
      }
      core.warnUnheard(`${error.message}. No 'error' listener took the items`);
    }
    for (const entry of losses) clear(core, entry);
  };
  const running = emit(core, 'error', [error], () => (heard = false));
  if (running.length) return Promise.all(running).then(conclude);
  conclude();
}

/** The failures that nobody has heard of, and any `others`, as an error. Each is given out once. */
export function takeUnheard<T>(
  core: Core<T>,
  code: BatcherErrorCode = 'BATCH_FAILED',
  others: Entry<T>[] = [],
): BatchError<T> | undefined {
  const count = core.unheardCount + others.length;
  core.unheardCount = 0;
  return count ? toError(core, code, core.unheard.splice(0).concat(others), count) : undefined;
}
