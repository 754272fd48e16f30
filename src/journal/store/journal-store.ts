import type {
  Leftovers,
  MemoryLimit,
  Shortage,
  Store,
  StoreHost,
} from '../../batcher/extension/store.js';
import { Entry } from '../../queue/entry.js';
import { Yielder } from '../../support/async/yielder.js';
import { BatcherError } from '../../support/errors/errors.js';
import { messageOf } from '../../support/errors/thrown.js';
import { createWarner } from '../../support/errors/warn.js';
import { soon } from '../../support/runtime.js';
import { decodeWith, encodeWith, type Codec } from '../codec/codec.js';
import type { Log } from '../log/log.js';
import type { Read } from '../log/range-reader.js';
import type { RecordRange } from '../log/segment.js';
import { Ages, type AgeGroup } from './ages.js';
import { BacklogReader } from './backlog-reader.js';
import { Backlog, type Run } from './backlog.js';

/** A batch that has been failing for this long causes a warning. */
const OVERDUE_MS = 60_000;
/**
 * The most bytes of items to hold in memory, measured by their encoded size. This limit applies
 * only if the user has given no `sizeOf` option.
 */
const MAX_ENCODED_BYTES = 64 * 2 ** 20;
/**
 * When an item fails and no `error` listener handles the failure, the item stays on disk. It is
 * also kept in memory, so that `flush()` or `close()` can report it. This constant limits the total
 * encoded size of those items in memory. It applies only if the user has given no `sizeOf`.
 */
const MAX_UNHANDLED_BYTES = 8 * 2 ** 20;

/** An item on disk that could not be read, decoded or accepted into the queue. */
interface RefusedItem<T> {
  readonly entry: Entry<T>;
  readonly error: unknown;
}

/** What the store keeps in an entry's `position`. */
interface Stored {
  /**
   * Where the item's record is on disk. `undefined` if the record could not be read. An unread
   * record is never marked as done, so the next run looks for it again.
   */
  readonly record: RecordRange | undefined;
  /**
   * The group of items that were accepted at about the same time as this item, which gives the
   * item's age. `undefined` if the item went straight to the queue, without waiting on disk.
   */
  readonly ageGroup: AgeGroup | undefined;
  /** Whether the item's encoded size counts toward `MAX_ENCODED_BYTES`. */
  isCounted: boolean;
}

function storedOf(entry: Entry<unknown>): Stored | undefined {
  return entry.position as Stored | undefined;
}

function encodedSizeOf(record: RecordRange | undefined): number {
  return record ? record.end - record.start : 0;
}

const BY_ENCODED_SIZE = {
  maxBytes: MAX_UNHANDLED_BYTES,
  bytesOf: (entry: Entry<unknown>) => encodedSizeOf(storedOf(entry)?.record),
};

/**
 * A store that writes each item to a journal before accepting the item. `maxPending` and
 * `maxPendingBytes` limit only the items in memory. Further items wait on disk, in the backlog, and
 * are read back when memory has room.
 */
export class JournalStore<T> implements Store<T> {
  readonly #host: StoreHost<T>;
  readonly #log: Log;
  readonly #codec: Codec;
  readonly #warn = createWarner();
  readonly #backlog = new Backlog<T>();
  readonly #reader: BacklogReader<T>;
  readonly #ages = new Ages();
  readonly #yielder = new Yielder();
  /** The encoded size of the items in memory. */
  #encodedBytes = 0;
  /** How many items failed when they were read back from disk, and are still being reported. */
  #refused = 0;
  #needsFlush = false;
  #hasWaitingPuts = false;
  #isYielding = false;
  #isStopped = false;
  #hasDeadline = false;

  constructor(host: StoreHost<T>, log: Log, codec: Codec) {
    log.claim(host.advance);
    this.#host = host;
    this.#log = log;
    this.#codec = codec;
    this.#reader = new BacklogReader(this.#backlog, log.context.warnings, host.advance);
    this.#acceptRecovered();
    // Delivery of recovered items starts a moment later, so the caller can attach listeners first.
    soon(host.advance);
  }

  get isFull(): boolean {
    const { front } = this.#backlog;
    // The next item's size is not known yet, so ask whether an item of one byte would fit.
    if (!front) return !this.#fits(1, 1);
    return !this.#fits(front.bytes, encodedSizeOf(storedOf(front)?.record));
  }

  get isBusy(): boolean {
    return this.#isYielding || (this.#reader.isBlocked && !this.#isStopped);
  }

  get memoryLimit(): MemoryLimit<T> | undefined {
    return this.#host.settings.sizeOf ? undefined : BY_ENCODED_SIZE;
  }

  get oldestAcceptedAt(): number | undefined {
    return this.#ages.oldestAcceptedAt;
  }

  /** Always false: with a journal, every item needs an `Entry` to hold its position on disk. */
  tryAppend(): boolean {
    return false;
  }

  prepare(entry: Entry<T>): void {
    entry.encoded = this.#log.recordOf(encodeWith(this.#codec, entry.item));
  }

  tryAccept(entry: Entry<T>): boolean {
    const { ledger, counts } = this.#host;
    const record = this.#log.tryAppend(entry.encoded as Buffer);
    if (!record) return false;
    const goesToQueue =
      this.#backlog.length === 0 && this.#fits(entry.bytes, encodedSizeOf(record));
    const ageGroup = goesToQueue ? undefined : this.#ages.addNew();
    entry.encoded = undefined;
    entry.position = { record, ageGroup, isCounted: false } satisfies Stored;
    entry.epoch = ledger.epoch;
    counts.accept(1, 0);

    if (!ageGroup) this.#enqueue(entry);
    else if (entry.waiter ?? entry.write) this.#backlog.pushEntry(entry);
    else this.#backlog.pushRun({ range: record, epoch: entry.epoch, isRecovered: false, ageGroup });
    return true;
  }

  /** Always false: a batcher with a journal cannot use `overflow: 'drop-oldest'`. */
  tryDisplace(): boolean {
    return false;
  }

  explainFull(): Shortage {
    return this.#log.explainFull();
  }

  secured(): Promise<void> | undefined {
    return this.#log.synced();
  }

  /**
   * Moves items from the backlog on disk to the batcher's queue, while the queue has room. No item
   * moves until the batcher has a consumer. By then the program has normally attached its `error`
   * listeners too, so they can be told of any item that cannot be read.
   */
  refill(): void {
    if (this.#isYielding || this.#isStopped) return;
    this.#acceptRecovered();
    const { consumers } = this.#host;
    const backlog = this.#backlog;
    const failures: RefusedItem<T>[] = [];
    while (backlog.length > 0 && consumers.areReady && !this.isFull && !this.#yieldIfDue()) {
      const next = backlog.front ? undefined : this.#reader.next();
      if (next) this.#decode(next.run, next.read, failures);
      else if (!backlog.front) break;
      if (backlog.front && !this.isFull) this.#letIn(backlog.front);
    }
    if (this.#needsFlush && !this.#isYielding) {
      this.#needsFlush = false;
      this.#host.queue.makeDue('flush');
    }
    if (failures.length > 0) this.#report(failures);
  }

  noteWaiting(hasWaitingPuts: boolean): void {
    if (hasWaitingPuts !== this.#hasWaitingPuts) this.#log.keepAlive(hasWaitingPuts);
    this.#hasWaitingPuts = hasWaitingPuts;
  }

  withdraw(entry: Entry<T>): void {
    if (entry.container === this.#backlog) this.#leaveBacklog(entry);
    else entry.container?.remove(entry);
    this.#host.ledger.drop(entry);
  }

  release(entries: readonly Entry<T>[], wereHandled: boolean): void {
    const records: RecordRange[] = [];
    // Releasing these items frees memory. If other items wait on disk because memory is full, call
    // `advance` so that the batcher reads them. A release can come long after the items were
    // delivered or failed, so there may be no other event to wake the batcher.
    if (this.#backlog.length > 0 && this.isFull) soon(this.#host.advance);
    for (const entry of entries) {
      const stored = storedOf(entry);
      if (stored?.record) records.push(stored.record);
      if (stored?.ageGroup) this.#ages.remove(stored.ageGroup);
      if (stored?.isCounted) this.#encodedBytes -= encodedSizeOf(stored.record);
    }
    this.#log.release(records, wereHandled);
  }

  /**
   * Stops the store when `close()` stops waiting for delivery. A pending item fails only if a
   * `submit()` caller waits for it. All other pending items stay in the journal for the next run.
   */
  giveUp(): Leftovers<T> {
    const entries = this.#backlog.submitted();
    for (const entry of entries) this.#leaveBacklog(entry);
    this.#stop();
    const message = `${this.#host.settings.label} was closed before the item was delivered`;
    return {
      entries,
      reason: new BatcherError('CLOSED', message),
      rejectsClose: false,
      fails: (entry) => entry.waiter !== undefined,
    };
  }

  checkLoop(): void {
    const reason = 'a for await loop cannot say that it failed';
    throw new TypeError(
      `${this.#host.settings.label} has a journal, so it needs a listener: ${reason}`,
    );
  }

  /**
   * Warns of a batch that keeps failing. By default retries have no limit, so no error would ever
   * be reported for that batch.
   */
  noteRetry(failingMs: number, error: unknown): void {
    if (failingMs < OVERDUE_MS) return;
    const what = `a batch is still failing after ${Math.round(failingMs / 1000)} s`;
    this.#warn(
      `${this.#host.settings.label}: ${what}, and stays in the journal: ${messageOf(error)}`,
    );
  }

  /**
   * Makes sure that `close()` ends, even if retries have no limit. If `close()` has a timeout, it
   * keeps trying to deliver until the timeout expires. If it has no timeout, it stops as soon as a
   * batch must wait for a retry, and it reports the items of a file that stays unreadable as
   * failed.
   */
  noteClose(timeoutMs: number): void {
    this.#hasDeadline ||= timeoutMs < Infinity;
    this.#host.dispatch.haltAtBackoff(!this.#hasDeadline);
    this.#reader.giveUpOnUnreadable(!this.#hasDeadline);
    this.#log.limitCloseTo(timeoutMs);
  }

  close(): Promise<void> {
    this.#stop();
    return this.#log.close();
  }

  #stop(): void {
    this.#isStopped = true;
    this.#reader.stop();
  }

  #acceptRecovered(): void {
    const ranges = this.#log.takeRecovered();
    if (!ranges) return;
    const { counts, ledger } = this.#host;
    const count = ranges.reduce((sum, range) => sum + range.count, 0);
    const ageGroup = this.#ages.addRecovered(count);
    counts.accept(count, 0);
    for (const range of ranges) {
      this.#backlog.pushRun({ range, epoch: ledger.epoch, isRecovered: true, ageGroup });
    }
  }

  /**
   * Whether memory has room for one more item. `maxPending` and `maxPendingBytes` always apply.
   * Without `sizeOf`, `MAX_ENCODED_BYTES` also limits the total encoded size. An item may exceed
   * `MAX_ENCODED_BYTES` if memory holds no other item.
   */
  #fits(bytes: number, encodedBytes: number): boolean {
    const { maxPending, maxPendingBytes, sizeOf } = this.#host.settings;
    const { pending, pendingBytes } = this.#host.counts;
    const itemsInMemory = pending - this.#backlog.length + this.#refused;
    const isWithinLimits = itemsInMemory < maxPending && pendingBytes + bytes <= maxPendingBytes;
    if (!isWithinLimits) return false;
    if (sizeOf || this.#encodedBytes === 0) return true;
    return this.#encodedBytes + encodedBytes <= MAX_ENCODED_BYTES;
  }

  #countInMemory(entry: Entry<T>): void {
    const stored = storedOf(entry);
    if (stored) stored.isCounted = true;
    this.#encodedBytes += encodedSizeOf(stored?.record);
  }

  #enqueue(entry: Entry<T>): void {
    entry.isTracked = true;
    this.#countInMemory(entry);
    this.#host.counts.accept(0, entry.bytes);
    this.#host.queue.add(entry, 0);
  }

  #letIn(entry: Entry<T>): void {
    this.#backlog.remove(entry);
    // If `flush()` was called while this item waited on disk, that flush could not send the item.
    // So the queue must be flushed again once the item has joined it.
    this.#needsFlush ||= entry.epoch < this.#host.ledger.epoch;
    this.#enqueue(entry);
  }

  /**
   * Removes from the backlog an entry that is about to be dropped or failed. The batcher will then
   * subtract the entry's bytes from `pendingBytes`, but entries in the backlog were never added to
   * that count. So this method adds the bytes now, to keep the count correct.
   */
  #leaveBacklog(entry: Entry<T>): void {
    this.#backlog.remove(entry);
    this.#host.counts.accept(0, entry.bytes);
  }

  /**
   * Keeps the reading of a large backlog from blocking the event loop. Returns true if reading must
   * pause now. Reading resumes in a later turn of the event loop.
   */
  #yieldIfDue(): boolean {
    const turn = this.#yielder.step();
    if (!turn) return false;
    this.#isYielding = true;
    void turn.then(() => {
      this.#isYielding = false;
      this.#host.advance();
    });
    return true;
  }

  /**
   * Decodes an item that was read from disk, and makes it the next item to join the queue. If the
   * item cannot be read, decoded or accepted, it is added to `failures` instead. When there is no
   * decoded item to report, the failure holds the raw bytes in its place, or an empty `Uint8Array`
   * if the bytes could not be read.
   */
  #decode({ epoch, isRecovered, ageGroup }: Run, read: Read, failures: RefusedItem<T>[]): void {
    const record = 'error' in read ? undefined : read.position;
    const adopt = (entry: Entry<T>) => {
      entry.epoch = epoch;
      entry.position = { record, ageGroup, isCounted: false } satisfies Stored;
      return entry;
    };
    let item: unknown = 'error' in read ? new Uint8Array() : read.payload;
    try {
      if ('error' in read) throw read.error;
      item = decodeWith(this.#codec, read.payload);
      // The user's `validate` runs only for items that an earlier process left (`isRecovered`). Any
      // other item has already passed `validate`, and must not be refused after it was accepted.
      this.#backlog.noteRead(adopt(this.#host.entryFor(item as T, isRecovered)));
    } catch (error) {
      const entry = adopt(new Entry(item as T, 0));
      this.#backlog.noteRead(undefined);
      this.#countInMemory(entry);
      failures.push({ entry, error });
    }
  }

  #report(failures: readonly RefusedItem<T>[]): void {
    const { advance } = this.#host;
    this.#refused += failures.length;
    // The failed items count toward `maxPending` until they are reported. `advance()` then fills
    // the room that they free.
    void Promise.resolve(this.#host.fail(failures)).then(() => {
      this.#refused -= failures.length;
      advance();
    });
  }
}
