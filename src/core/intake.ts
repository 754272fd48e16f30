import { onAbort } from './abort.js';
import { rejectWaiter, type Entry, type Waiter } from './batch.js';
import { count } from './checks.js';
import { BatcherError } from './errors.js';
import { measure, partitionOf, tooLarge } from './limits.js';
import { List } from './list.js';
import type { Parts } from './parts.js';
import { soon } from './runtime.js';

/** A `put()` that waits for room. */
interface Put<T> {
  readonly entry: Entry<T>;
  readonly settle: (error?: Error) => void;
}

/** The way in: vets each item, and grants room first come, first served. */
export class Intake<T> {
  readonly #parts: Parts<T>;
  readonly #puts = new List<Put<T>>();

  constructor(parts: Parts<T>) {
    this.#parts = parts;
  }

  /** Runs all of the user's callbacks for an item, before anything changes. Throws to refuse it. */
  vet(item: T): Entry<T> {
    const { settings, shutdown } = this.#parts;
    const { validate, partitionBy, maxPendingBytes } = settings;
    if (shutdown.started) throw this.#closed();
    validate?.(item);
    const bytes = measure(settings.limits, item);
    if (bytes > maxPendingBytes) throw tooLarge(bytes, 'maxPendingBytes', maxPendingBytes);
    const partition = partitionBy && partitionOf(partitionBy, item);
    let { maxSize } = settings;
    if (typeof maxSize === 'function') count((maxSize = maxSize(partition!)), 'maxSize()');
    // One of those callbacks may have closed the batcher.
    if (shutdown.started) throw this.#closed();
    maxSize = Math.min(maxSize, settings.rateItems);
    return { item, bytes, partition, maxSize, waiter: undefined, batch: undefined, ticket: 0 };
  }

  /** Accepts an item now, or does what `overflow` says. */
  add(entry: Entry<T>): void {
    const parts = this.#parts;
    if (!this.#hasRoomFor(entry)) {
      // A synchronous consumer can make room on the spot.
      parts.queue.makeDue('full');
      parts.advance();
      if (parts.shutdown.started) throw this.#closed();
      if (!this.#hasRoomFor(entry)) return this.#overflow(entry);
    }
    this.#accept(entry);
    parts.advance();
  }

  /** Accepts an item when there is room. Returns a promise only if it has to wait. */
  put(entry: Entry<T>, signal: AbortSignal | undefined): Promise<void> | undefined {
    if (this.#hasRoomFor(entry)) return void this.add(entry);
    return new Promise((resolve, reject) => {
      const settle = (error?: Error) => {
        unwatch?.();
        this.#puts.remove(link);
        if (error === undefined) resolve();
        else reject(error);
      };
      const link = this.#puts.push({ entry, settle });
      const unwatch =
        signal &&
        onAbort(signal, () => {
          settle(signal.reason as Error);
          this.#advanceAfterAbort();
        });
      this.#parts.advance();
    });
  }

  /** Lets in the waiting `put()` calls that fit, and makes open batches due if nothing can wait. */
  admitWaiting(): void {
    const { queue, ledger, settings, shutdown } = this.#parts;
    for (let put; (put = this.#puts.first?.value) && this.#fits(put.entry);) {
      put.settle();
      this.#accept(put.entry);
    }
    if (shutdown.started) {
      queue.makeDue('close');
    } else if (
      this.#puts.first ||
      ledger.pending >= settings.maxPending ||
      ledger.pendingBytes >= settings.maxPendingBytes
    ) {
      queue.makeDue('full');
    }
  }

  refuseWaiting(): void {
    while (this.#puts.first) this.#puts.first.value.settle(this.#closed());
  }

  /** Takes back a submitted item if it is still queued. Either way, its caller has gone. */
  withdraw(entry: Entry<T>): void {
    const { batch } = entry;
    entry.waiter = undefined;
    if (!batch) return;
    const index = batch.indexOf(entry.ticket!);
    batch.takeWaiter(index);
    if (!batch.link) return;
    this.#parts.ledger.drop(batch, index);
    this.#advanceAfterAbort();
  }

  /** One signal may abort many calls. None of them may use the room that the first has left. */
  #advanceAfterAbort(): void {
    soon(() => this.#parts.advance());
  }

  #fits({ bytes }: Entry<T>): boolean {
    const { ledger, settings } = this.#parts;
    return (
      ledger.pending < settings.maxPending &&
      ledger.pendingBytes + bytes <= settings.maxPendingBytes
    );
  }

  #hasRoomFor(entry: Entry<T>): boolean {
    return !this.#puts.first && this.#fits(entry);
  }

  #accept(entry: Entry<T>): void {
    const { queue, ledger, settings, shutdown } = this.#parts;
    // The fast path skips `vet`, and stops short of the item that would fill the batcher.
    const room = settings.maxPending - ledger.pending - 2;
    queue.add(entry, settings.validate || shutdown.started ? 0 : room);
  }

  #overflow(entry: Entry<T>): void {
    const { queue, ledger, settings, events } = this.#parts;
    const { overflow, maxPending, maxPendingBytes, label } = settings;
    const limit =
      ledger.pending >= maxPending || maxPendingBytes === Infinity
        ? `maxPending (${maxPending})`
        : `maxPendingBytes (${maxPendingBytes})`;
    const message = `${label} is full: raise ${limit}, or wait for room with put()`;
    if (overflow === 'throw') throw new BatcherError('FULL', message);

    const dropped: T[] = [];
    const report = (item: T, waiter: Waiter | undefined) => {
      if (waiter) rejectWaiter(waiter, new BatcherError('DROPPED', message));
      else dropped.push(item);
    };
    // Old items are dropped only if that will make room.
    if (
      overflow === 'drop-oldest' &&
      queue.size > 0 &&
      ledger.inFlightBytes + entry.bytes <= maxPendingBytes
    ) {
      do {
        const batch = queue.eldest!;
        const index = batch.oldestIndex();
        report(batch.items[index] as T, batch.takeWaiter(index));
        ledger.drop(batch, index);
      } while (!this.#fits(entry));
      this.#accept(entry);
    } else {
      ledger.turnAway();
      report(entry.item, entry.waiter);
    }
    if (dropped.length > 0) events.notify('drop', dropped);
    this.#parts.advance();
  }

  #closed(): BatcherError {
    return new BatcherError('CLOSED', `${this.#parts.settings.label} is closed`);
  }
}
