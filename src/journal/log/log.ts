import type { JournalStats } from '../../batcher/options/journal.js';
import type { Shortage } from '../../batcher/extension/store.js';
import { BatcherError } from '../../support/errors/errors.js';
import { messageOf } from '../../support/errors/thrown.js';
import { warn } from '../../support/errors/warn.js';
import { isDiskFull } from '../faults/errors.js';
import { retryBriefly, RetryTimer } from '../faults/retry.js';
import { FRAME_BYTES, HEADER_BYTES, makeRecord, type SegmentId } from '../files/format.js';
import type { RecordFile } from '../files/record-file.js';
import { Reserve, reserveBytesFor } from '../files/reserve.js';
import type { HeldLock } from '../lock/held-lock.js';
import { Compactor } from './compactor.js';
import { Deadline } from './deadline.js';
import { DeletionCheck } from './deletion-check.js';
import { warnOfDamage, type Recovered, type Recovery } from './recover.js';
import { DONE_BYTES, Segment, unfinishedFilesOf, type RecordRange } from './segment.js';
import { Segments, type Context } from './segments.js';
import { UnreadSegments } from './unread-segments.js';

/**
 * The largest encoded size of one item. The limit exists because the file that contains the item
 * must fit in one `Buffer` when it is read.
 */
const MAX_ITEM_BYTES = 2 ** 30;
/**
 * The most disk space that one record can need besides its own bytes. The record may start a new
 * segment, which is a `.log` file and a `.done` file, each with a header. The record also needs an
 * entry in the `.done` file when its item is finished.
 */
const MAX_OVERHEAD_BYTES = 2 * HEADER_BYTES + DONE_BYTES;
/**
 * The longest delay between retries of a failed write. The journal must poll, because no event says
 * that a full disk has room again.
 */
const MAX_RETRY_DELAY_MS = 1000;

/**
 * The files of an open journal. The batcher's store appends and releases items through this class.
 */
export class Log {
  readonly context: Context;
  readonly #lock: HeldLock;
  readonly #reserve: Reserve;
  readonly #segments: Segments;
  readonly #compactor: Compactor;
  readonly #unread: UnreadSegments;
  readonly #deletionCheck: DeletionCheck;
  readonly #retryTimer = new RetryTimer(MAX_RETRY_DELAY_MS, () => this.#retry());
  readonly #deadline = new Deadline();
  /** Items that an earlier run left, and that the store has not taken yet. */
  readonly #recovered: RecordRange[] = [];
  #recoveredCount = 0;
  #damagedBytes = 0;
  /**
   * How many items failed while no `error` listener handled the failure. These items stay on disk
   * for the next run.
   */
  #keptCount = 0;
  #lastWritten: RecordFile | undefined;
  /** The last write's error, if the disk was full. Reaching `maxBytes` does not set this field. */
  #diskError: unknown;
  /**
   * The size of the record that was last offered for writing, if it was refused because the journal
   * would have grown past `maxBytes`. Otherwise 0.
   */
  #refusedBytes = 0;
  /**
   * The journal sets disk space aside for use when the disk is full. This field is the number of
   * bytes that it last tried to set aside, even if that attempt failed. Appending an item makes a
   * new attempt only if more bytes than this are needed, so a failed attempt is not repeated for
   * every item.
   */
  #askedReserveBytes = 0;
  #onChange: (() => void) | undefined;
  #closing: Promise<void> | undefined;

  constructor(context: Context, lock: HeldLock, { recovered, unreadable }: Recovery) {
    this.context = context;
    this.#lock = lock;
    this.#reserve = new Reserve(context.directory);
    const lastNumber = Math.max(
      recovered.at(-1)?.segment.number ?? 0,
      unreadable.at(-1)?.id.number ?? 0,
    );
    this.#segments = new Segments(context, lastNumber, {
      onChange: (segment) => {
        this.#compactor.noteChange(segment);
        if (!this.#segments.areUpToDate) this.#retryTimer.start();
      },
      withReserve: (write) => this.#withReserve(write),
    });
    this.#compactor = new Compactor(context, this.#segments, {
      needsSlack: () => this.#diskError !== undefined || this.#refusedBytes > context.segmentBytes,
      tryFreeReserve: (bytes) => this.#tryFreeReserve(bytes),
      onEnd: () => this.#afterBackgroundWork(),
    });
    this.#deletionCheck = new DeletionCheck(context, this.#segments, (foundMissing) => {
      lock.restoreIfRemoved();
      if (!foundMissing) return;
      // Another program has deleted some of the journal's files. It may also have deleted the files
      // that set disk space aside (the reserve), so forget their sizes. The deletion has freed disk
      // space, so start the timer that lets a waiting `put()` try again.
      this.#reserve.forget();
      this.#retryTimer.start();
    });
    this.#unread = new UnreadSegments(context, unreadable, (late) => {
      this.#adopt(late);
      this.#afterBackgroundWork();
    });
    for (const segment of recovered) this.#adopt(segment);
  }

  get stats(): JournalStats {
    return {
      bytes: this.#segments.totals.bytes + this.#compactor.bytes + this.#unread.bytes,
      recovered: this.#recoveredCount,
      damagedBytes: this.#damagedBytes,
    };
  }

  /**
   * Finishes opening the journal. Deletes the files that an interrupted compaction left
   * (`unfinished`), runs any compaction that is needed, and syncs. Never rejects.
   */
  async start(unfinished: readonly SegmentId[]): Promise<void> {
    const { directory, syncer } = this.context;
    for (const id of unfinished) {
      // Wrap the leftover files in a `Segment` that has no undelivered items. `adopt` deletes the
      // files of such a segment.
      this.#segments.adopt(new Segment(id.number, unfinishedFilesOf(directory, id)));
    }
    this.#afterBackgroundWork();
    await this.#compactor.idle();
    await syncer.flush();
  }

  /**
   * Ties the journal to one batcher. `onChange` is called when the journal may have more room, or
   * has recovered more items.
   */
  claim(onChange: () => void): void {
    if (this.#closing) throw new TypeError('journal is closed: open it again');
    if (this.#onChange) throw new TypeError('journal already serves a batcher: open one for each');
    this.#onChange = onChange;
  }

  /** The items that have been recovered since the last call, if any. */
  takeRecovered(): RecordRange[] | undefined {
    return this.#recovered.length > 0 ? this.#recovered.splice(0) : undefined;
  }

  /**
   * Wraps an encoded item (`payload`) in a record, the form in which it is written to disk. Throws
   * if the record would not fit even in an empty journal.
   */
  recordOf(payload: Uint8Array): Buffer {
    const { maxBytes } = this.context;
    const maxPayloadBytes = Math.min(maxBytes - FRAME_BYTES - MAX_OVERHEAD_BYTES, MAX_ITEM_BYTES);
    if (payload.length > maxPayloadBytes) {
      const limit = payload.length > MAX_ITEM_BYTES ? '1 GiB' : `its maxBytes (${maxBytes})`;
      const message = `An item of ${payload.length} bytes is too large for the journal, with ${limit}`;
      throw new BatcherError('ITEM_TOO_LARGE', message);
    }
    return makeRecord(payload);
  }

  /**
   * Writes a record, and returns its position. Returns `undefined` if the disk is full or
   * `maxBytes` is reached. Throws for any other error.
   */
  tryAppend(record: Buffer): RecordRange | undefined {
    if (this.#closing) throw new BatcherError('CLOSED', 'The journal is closed');
    this.#deletionCheck.beforeWrite();
    let position = this.#tryWrite(record);
    if (!position && this.#segments.active?.isSparse) {
      // There was no room, and at least half of the segment that receives new items is no longer
      // needed. Closing that segment to new items allows it to be deleted or compacted, which frees
      // room.
      this.#segments.sealActive();
      position = this.#tryWrite(record);
    }
    this.#compactor.startNeeded();
    if (!position) return undefined;
    this.#lastWritten = position.segment.log;
    this.#deletionCheck.start();
    if (this.#neededReserveBytes > this.#askedReserveBytes) this.#fillReserve();
    return position;
  }

  explainFull(): Shortage {
    const { directory, maxBytes } = this.context;
    const cause = this.#diskError;
    const advice = cause
      ? `the journal's disk has no room in ${directory} (${messageOf(cause)})`
      : `raise the journal's maxBytes (${maxBytes}), or wait for room with put()`;
    const kept = `. It keeps ${this.#keptCount} failed items for the next run, as no 'error' listener took them`;
    return { advice: this.#keptCount > 0 ? advice + kept : advice, cause };
  }

  /**
   * If `syncMs` is 0, returns a promise that resolves when the most recently written item has been
   * synced to disk. With any other `syncMs`, callers do not wait, and the result is `undefined`.
   */
  synced(): Promise<void> | undefined {
    return this.#lastWritten && this.context.syncer.synced(this.#lastWritten);
  }

  /**
   * If `areDone` is true, removes these items from the journal. If it is false, the items failed
   * and no `error` listener handled the failure, so they stay on disk for the next run. Never
   * throws.
   */
  release(positions: readonly RecordRange[], areDone: boolean): void {
    // Leave the files unchanged once closing has begun. Closing releases the journal's lock, and
    // another process may then own the files.
    if (this.#closing) return;
    if (areDone) {
      this.#segments.markDone(positions);
    } else {
      this.#keptCount += positions.length;
      this.#segments.markKept(positions);
    }
    this.#compactor.startNeeded();
  }

  /**
   * Sets whether the retry timers keep the Node process alive. They must do so while a `put()`
   * waits for room, or the process could exit before that `put()` finishes.
   */
  keepAlive(keepsAlive: boolean): void {
    this.#retryTimer.keepAlive(keepsAlive);
    this.#compactor.keepAlive(keepsAlive);
  }

  limitCloseTo(timeoutMs: number): void {
    this.#deadline.limitTo(timeoutMs);
  }

  /** Never rejects. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  #adopt(recovered: Recovered): void {
    const { segment, ranges } = recovered;
    const { syncer } = this.context;
    this.#damagedBytes += warnOfDamage(recovered);
    this.#recoveredCount += segment.liveCount;
    for (const range of ranges) this.#recovered.push(range);
    this.#segments.adopt(segment);
    if (segment.liveCount === 0) return;
    // The previous run may have ended before it synced these files.
    for (const file of [segment.log, segment.done]) if (file.size > 0) syncer.markDirty(file);
    syncer.markDirectoryDirty();
    this.#deletionCheck.start();
  }

  #tryWrite(record: Buffer): RecordRange | undefined {
    this.#diskError = undefined;
    const used = this.#segments.totals.reservedBytes + this.#compactor.bytes + this.#unread.bytes;
    const fits = used + record.length + MAX_OVERHEAD_BYTES <= this.context.maxBytes;
    this.#refusedBytes = fits ? 0 : record.length;
    if (!fits) return undefined;
    try {
      return this.#segments.append(record);
    } catch (error) {
      if (!isDiskFull(error)) throw error;
      this.#diskError = error;
      this.#retryTimer.start();
      return undefined;
    }
  }

  get #neededReserveBytes(): number {
    return reserveBytesFor(this.#segments.totals.bytes, this.context.segmentBytes);
  }

  #fillReserve(bytes = this.#neededReserveBytes): void {
    this.#askedReserveBytes = bytes;
    try {
      this.#reserve.fill(bytes);
    } catch (error) {
      const { directory, warnings } = this.context;
      warnings.warn(directory, 'lacks some of its reserve for a full disk', error);
      this.#retryTimer.start();
    }
  }

  /**
   * Runs `write` on a full disk, using the disk space that the journal has set aside. The space is
   * freed just before the write and set aside again just after, so new items have no chance to use
   * that space.
   */
  #withReserve(write: () => void): void {
    this.#reserve.free();
    try {
      write();
    } finally {
      this.#fillReserve(this.#askedReserveBytes);
    }
  }

  /**
   * Frees the disk space that the journal has set aside, if that space is at least `bytes`. Returns
   * true if the space was freed. A smaller amount is kept, because it would not be enough for the
   * caller's write, and another program could take it once it was freed.
   */
  #tryFreeReserve(bytes: number): boolean {
    if (bytes > this.#reserve.bytes) return false;
    this.#reserve.free();
    this.#askedReserveBytes = 0;
    return true;
  }

  #retry(): void {
    this.#segments.retryOutdated();
    this.#afterBackgroundWork();
    if (!this.#retryTimer.isRunning) this.#retryTimer.reset();
  }

  /**
   * Refills the reserve (the disk space set aside for a full disk), and then tells the batcher that
   * there may be room. In the opposite order, new items could take the space that the reserve
   * needs.
   */
  #afterBackgroundWork(): void {
    if (this.#segments.totals.liveCount > 0) this.#fillReserve();
    else this.#askedReserveBytes = 0;
    this.#compactor.startNeeded();
    if (!this.#closing) this.#onChange?.();
  }

  async #close(): Promise<void> {
    const { directory, syncer } = this.context;
    this.#retryTimer.stop();
    this.#unread.stop();
    this.#deletionCheck.stop();
    this.#deletionCheck.checkNow();
    this.#segments.sealActive();
    this.#compactor.startNeeded();

    let isOver = false;
    const finishWriting = async () => {
      await Promise.all([syncer.flush(), this.#compactor.idle()]);
      await retryBriefly(async () => {
        if (isOver) return true;
        this.#segments.retryOutdated();
        await syncer.flush();
        return syncer.isClean && this.#segments.areUpToDate;
      });
    };
    const isInTime = await this.#deadline.waitFor(finishWriting());
    isOver = true;
    this.#compactor.stop();
    syncer.stop();

    const left = [...this.#segments.all].reduce(
      (sum, segment) => sum + segment.recoverableCount,
      0,
    );
    if (!isInTime) warn(`The journal in ${directory} closed before its last sync had ended`);
    if (left > 0) {
      const items = left === 1 ? '1 item' : `${left} items`;
      warn(`The journal in ${directory} closed with ${items} left for the next run`);
    } else if (this.#unread.count === 0) {
      this.#reserve.free();
    }
    await this.#lock.release();
  }
}
