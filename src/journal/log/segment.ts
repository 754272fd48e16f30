import { join } from 'node:path';
import {
  doneSaltOf,
  encodeRanges,
  FRAME_BYTES,
  HEADER_BYTES,
  makeRecord,
  nameOf,
  RANGE_BYTES,
  type Range,
  type SegmentId,
} from '../files/format.js';
import { RecordFile } from '../files/record-file.js';
import { LiveRanges, type Extent } from './live-ranges.js';

/** The most bytes needed to record one item as finished in its segment's `.done` file. */
export const DONE_BYTES = FRAME_BYTES + RANGE_BYTES;

/**
 * Consecutive undelivered records in one segment. The position of a single item is also stored as a
 * `RecordRange`, with a `count` of 1.
 */
export interface RecordRange extends Range {
  readonly segment: Segment;
  count: number;
}

/** Extends `range` to include `next`, if `next` starts where `range` ends. Returns true if so. */
export function tryExtend(range: RecordRange, next: RecordRange): boolean {
  if (range.segment !== next.segment || range.end !== next.start) return false;
  range.end = next.end;
  range.count += next.count;
  return true;
}

/** A segment's two files. `log` holds the items, and `done` lists the items that are finished. */
export interface SegmentFiles {
  readonly log: RecordFile;
  readonly done: RecordFile;
}

export function filesOf(directory: string, id: SegmentId, logBytes = 0, doneBytes = 0) {
  return {
    log: new RecordFile(join(directory, nameOf(id, 'log')), id.salt, logBytes),
    done: new RecordFile(join(directory, nameOf(id, 'done')), doneSaltOf(id), doneBytes),
  } satisfies SegmentFiles;
}

/**
 * The files for a compacted copy of a segment. The copy's log has the extension `.tmp` until it is
 * complete, so that a restart never reads items from a partial copy.
 */
export function unfinishedFilesOf(directory: string, id: SegmentId): SegmentFiles {
  const log = new RecordFile(join(directory, nameOf(id, 'tmp')), id.salt);
  return { ...filesOf(directory, id), log };
}

/**
 * One part of the journal: a log file that stores items, and a *done file* that lists which of
 * those items are finished. An item is *live* from when it is accepted until it is marked as done.
 * The segment tracks which of its items are live.
 */
export class Segment {
  readonly number: number;
  #live = new LiveRanges();
  #files: SegmentFiles;
  #liveCount = 0;
  #keptCount = 0;
  #lostCount = 0;
  /** The byte ranges of finished items that have not yet been written to the `.done` file. */
  #unrecorded: Range[] = [];
  #copy: Segment | undefined;

  constructor(number: number, files: SegmentFiles) {
    this.number = number;
    this.#files = files;
  }

  /**
   * Takes files that must be deleted, and returns them as a segment with no undelivered items. The
   * whole log is marked as done, at first only in memory. If deleting the log fails, that mark is
   * written to the `.done` file, so that a later process does not deliver the log's items.
   */
  static unused(number: number, files: SegmentFiles): Segment {
    const segment = new Segment(number, files);
    if (files.log.size > 0) segment.#unrecorded.push({ start: 0, end: files.log.size });
    return segment;
  }

  /**
   * The copy of this segment that a running compaction is writing. The copy leaves out the items
   * that were already finished.
   *
   * An item that is marked as done in this segment is also marked in the copy, because the next run
   * may read both after a crash. Without that mark, the next run could deliver the item again. The
   * item could then arrive after newer items with the same ordering key.
   */
  get copy(): Segment | undefined {
    return this.#copy;
  }

  get log(): RecordFile {
    return this.#files.log;
  }

  get done(): RecordFile {
    return this.#files.done;
  }

  get bytes(): number {
    return this.log.size + this.done.size;
  }

  /**
   * The largest total size that this segment's two files can reach if no more items are appended.
   * It includes the room that the `.done` file needs to list every remaining item as finished.
   */
  get reservedBytes(): number {
    if (this.bytes === 0) return 0;
    const toRecord = this.#liveCount + this.#unrecorded.length;
    return this.log.size + Math.max(this.done.size, HEADER_BYTES) + toRecord * DONE_BYTES;
  }

  get liveCount(): number {
    return this.#liveCount;
  }

  /**
   * How many undelivered items a later run can recover. Items with damaged records do not count.
   */
  get recoverableCount(): number {
    return this.#liveCount - this.#lostCount;
  }

  get liveBytes(): number {
    return this.#live.bytes;
  }

  /** True if leaving out the finished items would shrink this segment to half its size or less. */
  get isSparse(): boolean {
    return 2 * (HEADER_BYTES + this.liveBytes) <= this.bytes;
  }

  /**
   * True if every item that remains in this segment has failed, and is kept on disk for the next
   * run.
   */
  get holdsOnlyKept(): boolean {
    return this.#keptCount === this.#liveCount;
  }

  /** Registers `count` records, which are already in the log file, as live (not yet done). */
  addLive({ start, end }: Range, count: number): RecordRange {
    this.#live.add(start, end);
    this.#liveCount += count;
    return { segment: this, start, end, count };
  }

  append(record: Buffer): RecordRange {
    const start = this.log.append(record);
    return this.addLive({ start, end: start + record.length }, 1);
  }

  locate(range: Range): Range {
    return this.#live.locate(range);
  }

  markDone(range: RecordRange): void {
    this.#unrecorded.push(this.#live.remove(range));
    this.#liveCount -= range.count;
    this.#copy?.markDone(range);
  }

  /**
   * Counts items that failed while no `error` listener handled the failure. These items stay on
   * disk for the next run.
   */
  markKept(count: number): void {
    this.#keptCount += count;
  }

  /**
   * Counts an item whose record is damaged or cut off. The item is never marked as done, because
   * that would need the record's offsets, which are unknown.
   */
  markLost(): void {
    this.#lostCount++;
  }

  /**
   * Appends the positions of newly finished items to the `.done` file. If the write throws, the
   * next call writes those positions again.
   */
  recordDone(): void {
    if (this.#unrecorded.length === 0) return;
    this.done.append(makeRecord(encodeRanges(this.#unrecorded)));
    this.#unrecorded = [];
  }

  liveExtents(): Extent[] {
    return this.#live.snapshot();
  }

  /**
   * Starts a compaction, and returns the segment that will be the copy. The caller must write this
   * segment's live records (those not yet done) to `files`.
   */
  startCopy(files: SegmentFiles): Segment {
    this.#copy = new Segment(this.number, files);
    this.#copy.#live = this.#live.packed();
    this.#copy.#liveCount = this.#liveCount;
    return this.#copy;
  }

  /**
   * Ends a compaction. If `switches` is true, this segment uses the copy's files from now on.
   * Otherwise the copy is abandoned. Returns a segment made of the files that are no longer needed,
   * for the caller to delete.
   */
  endCopy(switches: boolean): Segment | undefined {
    const copy = this.#copy;
    if (!copy) return undefined;
    this.#copy = undefined;
    const unused = switches ? this.#files : copy.#files;
    if (switches) {
      this.#files = copy.#files;
      this.#live = copy.#live;
      this.#unrecorded = copy.#unrecorded;
    }
    return Segment.unused(this.number, unused);
  }

  /**
   * Deletes both files, the log first. The done file lists the finished items, so if a crash left
   * only the log, the next run would send all of its items again.
   */
  delete(): void {
    this.log.delete();
    this.#unrecorded = [];
    this.done.delete();
  }
}
