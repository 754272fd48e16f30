import { join } from 'node:path';
import {
  doneSaltOf,
  encodeSpans,
  FRAME_BYTES,
  HEADER_BYTES,
  makeRecord,
  nameOf,
  SPAN_BYTES,
  type SegmentId,
  type Span,
} from './format.js';
import { RecordFile } from './record-file.js';

/** The most that it takes to record one item as done. */
export const DONE_BYTES = FRAME_BYTES + SPAN_BYTES;

/** Records in a row in one segment. */
export interface Stretch extends Span {
  readonly segment: Segment;
  count: number;
}

/** What was found of a segment when the journal was opened. */
export interface Found {
  readonly logBytes: number;
  readonly doneBytes: number;
  readonly live: number;
}

/** A log of items, and beside it a file that says which of them are done with. */
export class Segment {
  readonly id: SegmentId;
  readonly #log: RecordFile;
  readonly #done: RecordFile;
  #live: number;
  /** Done with, but not yet recorded as such. */
  #unrecorded: Span[] = [];

  constructor(directory: string, id: SegmentId, found?: Found) {
    this.id = id;
    this.#log = new RecordFile(join(directory, nameOf(id, 'log')), id.salt, found?.logBytes ?? 0);
    this.#done = new RecordFile(
      join(directory, nameOf(id, 'done')),
      doneSaltOf(id),
      found?.doneBytes ?? 0,
    );
    this.#live = found?.live ?? 0;
  }

  get logPath(): string {
    return this.#log.path;
  }

  get donePath(): string {
    return this.#done.path;
  }

  get logBytes(): number {
    return this.#log.size;
  }

  get bytes(): number {
    return this.#log.size + this.#done.size;
  }

  /** The most that its files can come to, with no new item. */
  get claimedBytes(): number {
    if (this.bytes === 0) return 0;
    const toRecord = this.#live + this.#unrecorded.length;
    return this.#log.size + Math.max(this.#done.size, HEADER_BYTES) + toRecord * DONE_BYTES;
  }

  get isSpent(): boolean {
    return this.#live === 0;
  }

  append(record: Buffer): Stretch {
    const start = this.#log.append(record);
    this.#live++;
    return { segment: this, start, end: start + record.length, count: 1 };
  }

  markDone({ start, end }: Span): void {
    const last = this.#unrecorded.at(-1);
    if (last?.end === start) last.end = end;
    else this.#unrecorded.push({ start, end });
    this.#live--;
  }

  /** Writes down what has been marked. If that throws, the next call tries again. */
  recordDone(): void {
    if (this.#unrecorded.length === 0) return;
    try {
      this.#done.append(makeRecord(encodeSpans(this.#unrecorded)));
      this.#unrecorded = [];
    } finally {
      this.#done.close();
    }
  }

  /** No more items will come. */
  seal(): void {
    this.#log.close();
  }

  /** The log goes first: without its done file, its items would all come back. */
  delete(): void {
    this.#log.delete();
    this.#done.delete();
  }
}
