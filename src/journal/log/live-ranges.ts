import { HEADER_BYTES, type Range } from '../files/format.js';

/** Live records in a row. `offset` is where they now start in the log. */
export interface Extent extends Range {
  offset: number;
}

/**
 * Which of a segment's records are live, and where they are. A record goes by the offsets that it
 * had when this run wrote or found it, so that compaction changes no item's position.
 */
export class LiveRanges {
  /** In order. No two touch, so any live records in a row are in one extent. */
  readonly #extents: Extent[] = [];
  #bytes = 0;

  get bytes(): number {
    return this.#bytes;
  }

  /** The range must come after all others, and before any compaction. */
  add(start: number, end: number): void {
    const last = this.#extents.at(-1);
    if (last?.end === start) last.end = end;
    else this.#extents.push({ start, end, offset: start });
    this.#bytes += end - start;
  }

  /** Where a live range now is in the log. */
  locate(range: Range): Range {
    return locateIn(this.#find(range).extent, range);
  }

  /** Gives where the range is in the log. */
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

  /** The same records, in a log that holds nothing else. */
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
