// The way in: vets each item, and grants room first come, first served.

import { rejectWaiter, type Entry, type Waiter } from './batch.js';
import { count } from '../support/checks.js';
import { errorOf, type Core } from './core.js';
import type { BatcherError } from '../support/errors.js';
import { emit } from './events.js';
import { clear, pendingOf, settle } from './ledger.js';
import { checkFits, measure, partitionOf } from './limits.js';
import { first, push, unlink } from './list.js';

export function closed<T>(core: Core<T>): BatcherError {
  return errorOf(core, 'CLOSED', ' is closed');
}

/** Runs all of the user's callbacks for an item, before anything changes. Throws to refuse it. */
export function vet<T>(core: Core<T>, item: T, waiter?: Waiter): Entry<T> {
  const { settings } = core;
  const { validate, partitionBy } = settings;
  let { maxSize } = settings;
  if (core.closing) throw closed(core);
  validate?.(item);
  const bytes = measure(settings, item);
  checkFits(bytes, 'maxPendingBytes', settings.maxPendingBytes);
  const partition = partitionBy && partitionOf(partitionBy, item);
  if (typeof maxSize === 'function') count((maxSize = maxSize(partition!)), 'maxSize()');
  if (settings.rateLimit) maxSize = Math.min(maxSize, settings.rateLimit.items);
  // One of those callbacks may have closed the batcher.
  if (core.closing) throw closed(core);
  return { item, bytes, waiter, epoch: undefined, partition, maxSize };
}

function fits<T>(core: Core<T>, bytes: number): boolean {
  return (
    pendingOf(core) < core.settings.maxPending &&
    core.counts.pendingBytes + bytes <= core.settings.maxPendingBytes
  );
}

export function hasRoom<T>(core: Core<T>, entry: Entry<T>): boolean {
  return !first(core.puts) && fits(core, entry.bytes);
}

function accept<T>(core: Core<T>, entry: Entry<T>): void {
  const { settings } = core;
  if (settings.overflow === 'drop-oldest') {
    entry.removable = true;
    entry.link = push(core.ages, entry);
    core.queuedBytes += entry.bytes;
  }
  entry.epoch = core.epoch;
  core.counts.pendingBytes += entry.bytes;
  // The fast path skips `vet`, and stops short of the item that would fill the batcher.
  core.queue.add(entry, settings.validate ? 0 : settings.maxPending - pendingOf(core) - 2);
}

/** Accepts an item now, or does what `overflow` says. */
export function add<T>(core: Core<T>, entry: Entry<T>): void {
  let room = hasRoom(core, entry);
  if (!room) {
    // A synchronous consumer can make room on the spot.
    core.queue.makeDue('full');
    core.advance();
    if (core.closing) throw closed(core);
    room = hasRoom(core, entry);
  }
  if (room) accept(core, entry);
  else overflow(core, entry);
  core.advance();
}

/** Lets in the waiting `put()` calls that fit, and makes open batches due if nothing can wait. */
export function admitWaiting<T>(core: Core<T>): void {
  let put;
  while ((put = first(core.puts)) && fits(core, put.entry.bytes)) {
    put.settle();
    accept(core, put.entry);
  }
  if (core.closing) core.queue.makeDue('close');
  else if (put || !fits(core, 1)) core.queue.makeDue('full');
}

/** An item has left the queue, so `'drop-oldest'` can no longer drop it. */
export function unqueue<T>(core: Core<T>, entry: Entry<T>): void {
  unlink(entry.link);
  core.queuedBytes = first(core.ages) ? core.queuedBytes - entry.bytes : 0;
}

/** Drops a removable item that still waits in the queue. */
export function drop<T>(core: Core<T>, entry: Entry<T>): void {
  unqueue(core, entry);
  settle(core, entry, 'dropped');
  clear(core, entry);
  core.queue.remove(entry);
}

function overflow<T>(core: Core<T>, entry: Entry<T>): void {
  const { settings, counts } = core;
  const byBytes = settings.sizeOf && pendingOf(core) < settings.maxPending;
  const limit = byBytes ? 'maxPendingBytes' : 'maxPending';
  const message = ` is full: raise ${limit} (${settings[limit]}), or wait for room with put()`;
  if (settings.overflow === 'throw') throw errorOf(core, 'FULL', message);

  const dropped: T[] = [];
  const tell = ({ item, waiter }: Entry<T>) =>
    waiter ? rejectWaiter(waiter, errorOf(core, 'DROPPED', message)) : dropped.push(item);
  let oldest = first(core.ages);
  // Old items are dropped only if that will make room.
  if (oldest && counts.pendingBytes - core.queuedBytes + entry.bytes <= settings.maxPendingBytes) {
    do {
      tell(oldest);
      drop(core, oldest);
    } while (!fits(core, entry.bytes) && (oldest = first(core.ages)));
    accept(core, entry);
  } else {
    counts.dropped++;
    tell(entry);
  }
  if (dropped.length) void emit(core, 'drop', [dropped]);
}
