import { randomInt } from 'node:crypto';
import { addToGroup } from '../../support/collections/group.js';
import { isDiskFull } from '../faults/errors.js';
import type { FileWarnings } from '../faults/warnings.js';
import { attempt } from '../files/file-system.js';
import { HEADER_BYTES } from '../files/format.js';
import type { Syncer } from '../files/syncer.js';
import { DONE_BYTES, filesOf, Segment, tryExtend, type RecordRange } from './segment.js';

/**
 * The upper limit on the size at which a segment (one of the journal's data files) counts as full.
 * The limit is small because opening a journal reads a whole segment into memory.
 */
const MAX_SEGMENT_BYTES = 4 * 2 ** 20;
const MIN_SEGMENT_BYTES = 512;
/**
 * The number of segments (data files) into which `maxBytes` is divided, so that the journal can
 * free disk space in small steps. The resulting size of a segment is then kept between
 * `MIN_SEGMENT_BYTES` and `MAX_SEGMENT_BYTES`.
 */
const MIN_SEGMENTS = 16;
/**
 * A log file is normally deleted as soon as all its items are done. But the file that receives new
 * items is kept until it has also reached this size. Otherwise a slow producer would create and
 * delete a file for every item.
 */
const WORTH_DELETING_BYTES = 64 * 1024;

export function segmentBytesFor(maxBytes: number): number {
  return Math.min(Math.max(maxBytes / MIN_SEGMENTS, MIN_SEGMENT_BYTES), MAX_SEGMENT_BYTES);
}

/** Sums over all segments. */
export interface Totals {
  bytes: number;
  reservedBytes: number;
  liveBytes: number;
  liveCount: number;
}

/** The settings and helper objects that the classes of one open journal share. */
export interface Context {
  readonly directory: string;
  readonly maxBytes: number;
  readonly syncMs: number;
  readonly segmentBytes: number;
  readonly syncer: Syncer;
  readonly warnings: FileWarnings;
}

export interface SegmentsHost {
  /** Called after each change to a segment, except an append. */
  onChange(segment: Segment): void;
  /**
   * Frees the disk space that the journal has set aside, and then runs `write`. This lets a write
   * succeed on a full disk.
   */
  withReserve(write: () => void): void;
}

/**
 * All the segments of a journal. New items are appended to the *active* segment. A segment is
 * deleted once all its items are done.
 */
export class Segments {
  readonly #context: Context;
  readonly #host: SegmentsHost;
  readonly #all = new Set<Segment>();
  /** Segments that need a retry, because deleting them or writing their done file has failed. */
  readonly #outdated = new Set<Segment>();
  readonly #totals: Totals = { bytes: 0, reservedBytes: 0, liveBytes: 0, liveCount: 0 };
  /**
   * The segment to which new items are appended. A segment from an earlier run is never used for
   * new items, because its last record may be incomplete.
   */
  #active: Segment | undefined;
  #lastNumber: number;

  constructor(context: Context, lastNumber: number, host: SegmentsHost) {
    this.#context = context;
    this.#lastNumber = lastNumber;
    this.#host = host;
  }

  get totals(): Readonly<Totals> {
    return this.#totals;
  }

  get active(): Segment | undefined {
    return this.#active;
  }

  get all(): ReadonlySet<Segment> {
    return this.#all;
  }

  get areUpToDate(): boolean {
    return this.#outdated.size === 0;
  }

  /** Adds a segment whose files already exist. Deletes the files if all their items are done. */
  adopt(segment: Segment): void {
    this.#all.add(segment);
    this.#count(segment, 1);
    this.#update(segment, () => {});
  }

  /**
   * Writes a record to the newest segment, and returns its position. Starts a new segment first if
   * the record would not fit. Throws if the write fails.
   */
  append(record: Buffer): RecordRange {
    const { segmentBytes, syncer } = this.#context;
    const size = this.#active?.log.size ?? 0;
    if (size > HEADER_BYTES && size + record.length > segmentBytes) this.sealActive();
    const segment = this.#active ?? this.#startSegment();
    if (segment.log.size <= HEADER_BYTES) return this.#appendFirst(segment, record);
    const position = segment.append(record);
    syncer.markDirty(segment.log);
    // This runs for every item, so it updates the totals directly. `#count` would be much slower.
    const totals = this.#totals;
    totals.bytes += record.length;
    totals.reservedBytes += record.length + DONE_BYTES;
    totals.liveBytes += record.length;
    totals.liveCount++;
    return position;
  }

  /** Closes the active segment to new items. The next append starts a new segment. */
  sealActive(): void {
    const segment = this.#active;
    this.#active = undefined;
    if (segment) this.#update(segment, () => segment.log.close());
  }

  /**
   * Records on disk, before returning, that these items are done. So a later run does not send them
   * again, unless the disk fails.
   */
  markDone(positions: readonly RecordRange[]): void {
    // First retry any earlier write that failed to record items as done. Otherwise a crash could
    // leave an old item unrecorded while newer items with the same ordering key are recorded. The
    // next run would then deliver the old item again, out of order.
    this.retryOutdated();
    for (const [segment, ranges] of groupBySegment(positions)) {
      this.#update(segment, () => ranges.forEach((range) => segment.markDone(range)));
    }
  }

  markKept(positions: readonly RecordRange[]): void {
    for (const [segment, ranges] of groupBySegment(positions)) {
      this.#update(segment, () => ranges.forEach(({ count }) => segment.markKept(count)));
    }
  }

  /**
   * Finishes a compaction. The segment starts using the new files, which leave out its finished
   * items, and its old files are deleted.
   */
  switchToCopy(segment: Segment): void {
    let original: Segment | undefined;
    this.#update(segment, () => (original = segment.endCopy(true)));
    // `original` has the old files and no undelivered items, so `adopt` deletes those files.
    if (original) this.adopt(original);
  }

  /**
   * Appends to the segment's `.done` file the positions of the items that have finished since the
   * last write. Throws if the write fails.
   */
  writeDone(segment: Segment): void {
    const { syncer } = this.#context;
    const before = segment.done.size;
    try {
      segment.recordDone();
    } catch (error) {
      if (!isDiskFull(error)) throw error;
      this.#host.withReserve(() => segment.recordDone());
    } finally {
      // Only the active segment keeps its files open.
      if (segment !== this.#active) segment.done.close();
      if (segment.done.size > before) {
        if (before === 0) syncer.markDirectoryDirty();
        syncer.markDirty(segment.done);
      }
    }
  }

  /**
   * Stops tracking a segment after another program has deleted its `.log` file, and deletes the
   * segment's `.done` file too.
   */
  dropMissing(segment: Segment): void {
    this.#count(segment, -1);
    segment.log.markDeleted();
    attempt(() => segment.done.delete());
    this.#remove(segment);
    this.#host.onChange(segment);
  }

  retryOutdated(): void {
    for (const segment of [...this.#outdated]) this.#update(segment, () => {});
  }

  #startSegment(): Segment {
    const id = { number: ++this.#lastNumber, salt: randomInt(2 ** 32) };
    this.#active = new Segment(id.number, filesOf(this.#context.directory, id));
    this.#all.add(this.#active);
    return this.#active;
  }

  /**
   * Appends a segment's first record, which creates the log file. A failed write can still leave a
   * file, with or without a header. So the totals are updated whether or not the write succeeds.
   */
  #appendFirst(segment: Segment, record: Buffer): RecordRange {
    const { syncer } = this.#context;
    this.#count(segment, -1);
    try {
      return segment.append(record);
    } finally {
      this.#count(segment, 1);
      syncer.markDirectoryDirty();
      if (segment.log.size > 0) syncer.markDirty(segment.log);
    }
  }

  /**
   * Applies `change` to a segment, then updates or deletes the segment's files to match. If a file
   * operation fails, items may be delivered twice, but no item is lost.
   */
  #update(segment: Segment, change: () => void): void {
    if (!this.#all.has(segment)) return;
    this.#count(segment, -1);
    change();
    this.#outdated.delete(segment);
    // During compaction, an item that finishes must also be recorded in the `.done` file of the
    // segment's copy. Write that file only once the copy's log exists. After a restart, a `.done`
    // file with no log would be mistaken for the remains of a deleted segment.
    if (segment.copy?.log.size) this.#recordDone(segment, segment.copy);
    const isWorthKeeping = segment === this.#active && segment.log.size < WORTH_DELETING_BYTES;
    if (segment.liveCount > 0 || isWorthKeeping || !this.#tryDelete(segment)) {
      this.#recordDone(segment);
      this.#count(segment, 1);
    }
    this.#host.onChange(segment);
  }

  #tryDelete(segment: Segment): boolean {
    if (segment === this.#active) this.#active = undefined;
    this.#context.syncer.markDirectoryDirty();
    try {
      segment.delete();
      this.#remove(segment);
      return true;
    } catch (error) {
      this.#outdated.add(segment);
      this.#context.warnings.warn(segment.log.path, 'could not be deleted', error);
      return false;
    }
  }

  #recordDone(segment: Segment, target = segment): void {
    try {
      this.writeDone(target);
    } catch (error) {
      this.#outdated.add(segment);
      const problem = 'could not record items as done, so they may come back';
      this.#context.warnings.warn(target.done.path, problem, error);
    }
  }

  #remove(segment: Segment): void {
    if (segment === this.#active) this.#active = undefined;
    this.#all.delete(segment);
    this.#outdated.delete(segment);
  }

  #count(segment: Segment, sign: 1 | -1): void {
    this.#totals.bytes += sign * segment.bytes;
    this.#totals.reservedBytes += sign * segment.reservedBytes;
    this.#totals.liveBytes += sign * segment.liveBytes;
    this.#totals.liveCount += sign * segment.liveCount;
  }
}

/** Groups positions by segment, and joins adjacent positions into one range. */
function groupBySegment(positions: readonly RecordRange[]): Map<Segment, RecordRange[]> {
  const groups = new Map<Segment, RecordRange[]>();
  let last: RecordRange | undefined;
  for (const position of positions) {
    if (last && tryExtend(last, position)) continue;
    const { segment, start, end, count } = position;
    last = { segment, start, end, count };
    addToGroup(groups, segment, last);
  }
  return groups;
}
