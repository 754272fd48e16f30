import type {
  Abandonment,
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

const OVERDUE_MS = 60_000;
/** With no `sizeOf`, the items in memory are bounded by their encoded size. */
const MAX_ENCODED_BYTES = 64 * 2 ** 20;
/** The same, for the failed items that wait for `flush()` or `close()`. They are on disk too. */
const MAX_UNHANDLED_BYTES = 8 * 2 ** 20;

type Refusal<T> = { entry: Entry<T>; error: unknown };

/** What the store keeps in an entry's `position`. */
interface Stored {
  /** Missing if the record could not be read. It then stays for the next run to look for. */
  readonly record: RecordRange | undefined;
  /** Set if the item went through the backlog. */
  readonly ageGroup: AgeGroup | undefined;
  /** Whether it counts toward `MAX_ENCODED_BYTES`. */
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
 * Writes each item to a journal before it accepts it. `maxPending` and `maxPendingBytes` then bound
 * only the queue: later items wait on disk, and are read back as room comes free.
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
  /** Items that were refused on being read, and that are still being reported. */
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
    // Recovered items start to leave once the caller has attached its listeners.
    soon(host.advance);
  }

  get isFull(): boolean {
    const { front } = this.#backlog;
    return front
      ? !this.#fits(front.bytes, encodedSizeOf(storedOf(front)?.record))
      : !this.#fits(1, 1);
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

  /** Every item needs an entry, to hold its position. */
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
    else if (entry.waiter ?? entry.onCleared) this.#backlog.pushEntry(entry);
    else this.#backlog.pushRun({ range: record, epoch: entry.epoch, isRecovered: false, ageGroup });
    return true;
  }

  /** `'drop-oldest'` is refused with a journal. */
  tryDisplace(): boolean {
    return false;
  }

  explainFull(): Shortage {
    return this.#log.explainFull();
  }

  secured(): Promise<void> | undefined {
    return this.#log.synced();
  }

  /** It waits for a consumer, so that the listeners are there to take what cannot be read. */
  refill(): void {
    if (this.#isYielding || this.#isStopped) return;
    this.#acceptRecovered();
    const { consumers } = this.#host;
    const backlog = this.#backlog;
    const failures: Refusal<T>[] = [];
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
    // Room in memory comes free here, which may be long after the items have settled.
    if (this.#backlog.length > 0 && this.isFull) soon(this.#host.advance);
    for (const entry of entries) {
      const stored = storedOf(entry);
      if (stored?.record) records.push(stored.record);
      if (stored?.ageGroup) this.#ages.remove(stored.ageGroup);
      if (stored?.isCounted) this.#encodedBytes -= encodedSizeOf(stored.record);
    }
    this.#log.release(records, wereHandled);
  }

  /** Only the items that a `submit()` waits for fail. The others stay in the journal. */
  abandon(): Abandonment<T> {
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

  /** Retries have no limit by default, so nothing else would tell of a batch that goes on failing. */
  noteRetry(failingMs: number, error: unknown): void {
    if (failingMs < OVERDUE_MS) return;
    const what = `a batch is still failing after ${Math.round(failingMs / 1000)} s`;
    this.#warn(
      `${this.#host.settings.label}: ${what}, and stays in the journal: ${messageOf(error)}`,
    );
  }

  /** With no limit on retries and no deadline, something else must end the wait. */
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

  /** An item that is larger than `MAX_ENCODED_BYTES` goes alone. */
  #fits(bytes: number, encodedBytes: number): boolean {
    const { maxPending, maxPendingBytes, sizeOf } = this.#host.settings;
    const { pending, pendingBytes } = this.#host.counts;
    const held = this.#encodedBytes;
    return (
      pending - this.#backlog.length + this.#refused < maxPending &&
      pendingBytes + bytes <= maxPendingBytes &&
      (!!sizeOf || held === 0 || held + encodedBytes <= MAX_ENCODED_BYTES)
    );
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
    // A flush or a stream may have made the open batches due while this item was on disk.
    this.#needsFlush ||= entry.epoch < this.#host.ledger.epoch || entry.onCleared !== undefined;
    this.#enqueue(entry);
  }

  /** Its bytes have not been counted yet, and are about to be taken off. */
  #leaveBacklog(entry: Entry<T>): void {
    this.#backlog.remove(entry);
    this.#host.counts.accept(0, entry.bytes);
  }

  /** A large backlog must not hold up the event loop. True if it is time to let that turn. */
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

  /** An item that cannot be decoded is reported as its bytes, and one that is lost as no bytes. */
  #decode({ epoch, isRecovered, ageGroup }: Run, read: Read, failures: Refusal<T>[]): void {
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
      // An item of this run has passed `validate` once, and must not be refused after all.
      this.#backlog.noteRead(adopt(this.#host.entryFor(item as T, isRecovered)));
    } catch (error) {
      const entry = adopt(new Entry(item as T, 0));
      this.#backlog.noteRead(undefined);
      this.#countInMemory(entry);
      failures.push({ entry, error });
    }
  }

  #report(failures: readonly Refusal<T>[]): void {
    const { advance } = this.#host;
    this.#refused += failures.length;
    // They have left room, which the next turn of the engine's loop must fill.
    void Promise.resolve(this.#host.fail(failures)).then(() => {
      this.#refused -= failures.length;
      advance();
    });
  }
}
