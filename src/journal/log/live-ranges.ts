import { HEADER_BYTES, type Range } from '../files/format.js';

/**
 * Consecutive undelivered records in a log file. Compaction moves records when it rewrites the file
 * without the finished items. `start` and `end` ignore such moves: they are the offsets that the
 * records had when this process first wrote or read them.
 */
export interface Extent extends Range {
  /** Where the first record is in the file now. This equals `start` until compaction moves it. */
  offset: number;
}

/**
 * Tracks which of a segment's records are live (not yet done), and where they are in the log. A
 * record is identified by the offsets that it had when this process first wrote or read it. So the
 * position that is stored with each item stays valid when compaction moves the records.
 */
export class LiveRanges {
  /**
   * The records that are not yet done, as ranges sorted by `start`. Ranges that touch are always
   * merged: one range's `end` never equals the next range's `start`.
   */
  readonly #extents: Extent[] = [];
  #bytes = 0;

  get bytes(): number {
    return this.#bytes;
  }

  /** Adds a range, which must follow all earlier ranges. Must not be called after a compaction. */
  add(start: number, end: number): void {
    const last = this.#extents.at(-1);
    if (last?.end === start) last.end = end;
    else this.#extents.push({ start, end, offset: start });
    this.#bytes += end - start;
  }

  /**
   * Returns where a range of records is in the log now. `range` has the offsets that the records
   * had when this process first wrote or read them.
   */
  locate(range: Range): Range {
    return locateIn(this.#find(range).extent, range);
  }

  /** Removes a range, and returns its current offsets in the log. */
  remove(range: Range): Range {
    const { extent, index } = this.#find(range);
    const located = locateIn(extent, range);
    if (range.start > extent.start) {
      const after = { start: range.end, end: extent.end, offset: located.end };
      if (after.start < after.end) this.#extents.splice(index + 1, 0, after);
      extent.end = range.start;
    } else if (range.end < extent.end) {
      extent.start = range.end;
      extent.offset = located.end;
    } else {
      this.#extents.splice(index, 1);
    }
    this.#bytes -= range.end - range.start;
    return located;
  }

  snapshot(): Extent[] {
    return this.#extents.map((extent) => ({ ...extent }));
  }

  /**
   * Returns a copy of these ranges as they will lie in a compacted log file: one directly after
   * another, following the file's header.
   */
  packed(): LiveRanges {
    const packed = new LiveRanges();
    for (const { start, end } of this.#extents) {
      packed.#extents.push({ start, end, offset: HEADER_BYTES + packed.#bytes });
      packed.#bytes += end - start;
    }
    return packed;
  }

  #find({ start, end }: Range): { extent: Extent; index: number } {
    let low = 0;
    let high = this.#extents.length;
    while (low < high) {
      const index = (low + high) >>> 1;
      const extent = this.#extents[index] as Extent;
      if (start < extent.start) high = index;
      else if (end > extent.end) low = index + 1;
      else return { extent, index };
    }
    throw new Error(`The records from ${start} to ${end} are not live`);
  }
}

export function locateIn(extent: Extent, { start, end }: Range): Range {
  const shift = extent.offset - extent.start;
  return { start: start + shift, end: end + shift };
}
