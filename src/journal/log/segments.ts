import { randomInt } from 'node:crypto';
import { addToGroup } from '../../support/collections/group.js';
import { isDiskFull } from '../faults/errors.js';
import type { FileWarnings } from '../faults/warnings.js';
import { attempt } from '../files/file-system.js';
import { HEADER_BYTES } from '../files/format.js';
import type { Syncer } from '../files/syncer.js';
import { DONE_BYTES, filesOf, Segment, tryExtend, type RecordRange } from './segment.js';

/** A segment is read whole. */
const MAX_SEGMENT_BYTES = 4 * 2 ** 20;
const MIN_SEGMENT_BYTES = 512;
const MIN_SEGMENTS = 16;
/** A smaller active segment stays when all of it is done, or a trickle would make a file an item. */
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

/** What the parts of an open journal share. */
export interface Context {
  readonly directory: string;
  readonly maxBytes: number;
  readonly syncMs: number;
  readonly segmentBytes: number;
  readonly syncer: Syncer;
  readonly warnings: FileWarnings;
}

export interface SegmentsHost {
  /** Follows each change to a segment but an append. */
  onChange(segment: Segment): void;
  /** Lends a write the room of the reserve. */
  withReserve(write: () => void): void;
}

/** A journal's segments. New items go to the active one, and one with no live item is deleted. */
export class Segments {
  readonly #context: Context;
  readonly #host: SegmentsHost;
  readonly #all = new Set<Segment>();
  /** Those whose deletion, or record of done items, has failed and is to be tried again. */
  readonly #outdated = new Set<Segment>();
  readonly #totals: Totals = { bytes: 0, reservedBytes: 0, liveBytes: 0, liveCount: 0 };
  /** Always one of this run: an older one may have a torn end. */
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

  /** Takes on files that are already there. Those with no live item are deleted. */
  adopt(segment: Segment): void {
    this.#all.add(segment);
    this.#count(segment, 1);
    this.#update(segment, () => {});
  }

  /** Throws if the record cannot be written. */
  append(record: Buffer): RecordRange {
    const { segmentBytes, syncer } = this.#context;
    const size = this.#active?.log.size ?? 0;
    if (size > HEADER_BYTES && size + record.length > segmentBytes) this.sealActive();
    const segment = this.#active ?? this.#startSegment();
    if (segment.log.size <= HEADER_BYTES) return this.#appendFirst(segment, record);
    const position = segment.append(record);
    syncer.markDirty(segment.log);
    // What `#count` would come to, at a fraction of its cost for each item.
    const totals = this.#totals;
    totals.bytes += record.length;
    totals.reservedBytes += record.length + DONE_BYTES;
    totals.liveBytes += record.length;
    totals.liveCount++;
    return position;
  }

  /** The active segment takes no more items. */
  sealActive(): void {
    const segment = this.#active;
    this.#active = undefined;
    if (segment) this.#update(segment, () => segment.log.close());
  }

  /** Before it returns, a later run can no longer find these items, unless the disk fails. */
  markDone(positions: readonly RecordRange[]): void {
    // What was done earlier goes first, so that a key's old item does not outlive a newer one.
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

  /** Switches a segment to its compacted copy, and deletes the original. */
  switchToCopy(segment: Segment): void {
    let original: Segment | undefined;
    this.#update(segment, () => (original = segment.endCopy(true)));
    if (original) this.adopt(original);
  }

  /** Writes down what has been marked as done in a segment, or in a copy. Throws if it cannot. */
  writeDone(segment: Segment): void {
    const { syncer } = this.#context;
    const before = segment.done.size;
    try {
      segment.recordDone();
    } catch (error) {
      if (!isDiskFull(error)) throw error;
      this.#host.withReserve(() => segment.recordDone());
    } finally {
      // Only the active segment holds descriptors.
      if (segment !== this.#active) segment.done.close();
      if (segment.done.size > before) {
        if (before === 0) syncer.markDirectoryDirty();
        syncer.markDirty(segment.done);
      }
    }
  }

  /** Someone else has deleted the segment's log. */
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

  /** A failure here may leave the file behind, with or without its header. */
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

  /** Changes a segment, and then its files to match. A failure there can only cause duplicates. */
  #update(segment: Segment, change: () => void): void {
    if (!this.#all.has(segment)) return;
    this.#count(segment, -1);
    change();
    this.#outdated.delete(segment);
    // A done file with no log beside it would look like the rest of a deleted segment.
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

/** Positions that follow one another are joined into one range. */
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
