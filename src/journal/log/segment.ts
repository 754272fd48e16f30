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

/** The most that it takes to record one item as done. */
export const DONE_BYTES = FRAME_BYTES + RANGE_BYTES;

/** Live records in a row in one segment. An item's position is such a range, of one record. */
export interface RecordRange extends Range {
  readonly segment: Segment;
  count: number;
}

/** Makes `range` take in `next`, if that follows it directly. */
export function tryExtend(range: RecordRange, next: RecordRange): boolean {
  if (range.segment !== next.segment || range.end !== next.start) return false;
  range.end = next.end;
  range.count += next.count;
  return true;
}

/** A log of items, and beside it a file that says which of them are done. */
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

/** The files of a compaction's copy, whose log has a name that no opening reads. */
export function unfinishedFilesOf(directory: string, id: SegmentId): SegmentFiles {
  const log = new RecordFile(join(directory, nameOf(id, 'tmp')), id.salt);
  return { ...filesOf(directory, id), log };
}

/** A segment's files, and which of its items are live: accepted, and not yet done. */
export class Segment {
  readonly number: number;
  #live = new LiveRanges();
  #files: SegmentFiles;
  #liveCount = 0;
  #keptCount = 0;
  #lostCount = 0;
  /** Done, but not yet in the done file. */
  #unrecorded: Range[] = [];
  #copy: Segment | undefined;

  constructor(number: number, files: SegmentFiles) {
    this.number = number;
    this.#files = files;
  }

  /** Files that are only to be deleted. Should that fail, all of their items are recorded as done. */
  static unused(number: number, files: SegmentFiles): Segment {
    const segment = new Segment(number, files);
    if (files.log.size > 0) segment.#unrecorded.push({ start: 0, end: files.log.size });
    return segment;
  }

  /**
   * The compacted copy that is being made. A crash can leave both, and both are then read, so what
   * is done here is done there too. Else a key's old item could come again without the newer ones.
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

  /** The most that its files can come to, with no new item. */
  get reservedBytes(): number {
    if (this.bytes === 0) return 0;
    const toRecord = this.#liveCount + this.#unrecorded.length;
    return this.log.size + Math.max(this.done.size, HEADER_BYTES) + toRecord * DONE_BYTES;
  }

  get liveCount(): number {
    return this.#liveCount;
  }

  /** The live items that a later run can expect to find. */
  get recoverableCount(): number {
    return this.#liveCount - this.#lostCount;
  }

  get liveBytes(): number {
    return this.#live.bytes;
  }

  /** True if a copy of its live records would be at most half of its size. */
  get isSparse(): boolean {
    return 2 * (HEADER_BYTES + this.liveBytes) <= this.bytes;
  }

  /** True if none of its items can leave before the next run. */
  get holdsOnlyKept(): boolean {
    return this.#keptCount === this.#liveCount;
  }

  /** Takes on records that are already in the log. */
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

  /** These items failed, and nobody took them. */
  markKept(count: number): void {
    this.#keptCount += count;
  }

  /** A live item's record is damaged or cut off. It stays live, as its place is not known. */
  markLost(): void {
    this.#lostCount++;
  }

  /** Writes down what has been marked as done. If that throws, the next call tries again. */
  recordDone(): void {
    if (this.#unrecorded.length === 0) return;
    this.done.append(makeRecord(encodeRanges(this.#unrecorded)));
    this.#unrecorded = [];
  }

  liveExtents(): Extent[] {
    return this.#live.snapshot();
  }

  /** `files` are to hold the records that are live now. */
  startCopy(files: SegmentFiles): Segment {
    this.#copy = new Segment(this.number, files);
    this.#copy.#live = this.#live.packed();
    this.#copy.#liveCount = this.#liveCount;
    return this.#copy;
  }

  /** Ends a compaction, with or without switching to its copy. Gives the files that are left over. */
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

  /** The log goes first: without its done file, its items would all come back. */
  delete(): void {
    this.log.delete();
    this.#unrecorded = [];
    this.done.delete();
  }
}
