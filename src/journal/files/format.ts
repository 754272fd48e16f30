// The binary format of a journal's files, as docs/journal-format.md describes it. Every later
// release must still read this format.

import { crc32 } from 'node:zlib';

export const VERSION = 1;
export const HEADER_BYTES = 16;
/** The size of the frame that precedes each record's payload: a CRC, a length and a tag. */
export const FRAME_BYTES = 12;
/**
 * The size of one `Range`, two 32-bit offsets, in a `.done` file (the file that lists which records
 * are finished).
 */
export const RANGE_BYTES = 8;

const MAGIC = Buffer.from('BATCHLNJ');

// The offsets of the fields in a file's header.
const VERSION_AT = 8;
const HEADER_CRC_AT = 12;

// The offsets of the fields in a record's frame. The CRC is first, and covers all that follows it.
const LENGTH_AT = 4;
const TAG_AT = 8;

/** Consecutive whole records in a segment's log, from offset `start` up to but excluding `end`. */
export interface Range {
  start: number;
  end: number;
}

export interface SegmentId {
  readonly number: number;
  readonly salt: number;
}

/**
 * The extensions of a segment's files. `log` stores the items, `done` lists the finished items, and
 * `tmp` is a new log that compaction is still writing.
 */
export type Extension = 'log' | 'done' | 'tmp';

/**
 * The name of a segment's file. The name includes the *salt*, a random number that is needed to
 * verify the file's records. The salt is not stored in the header, so that records can still be
 * read when the header is damaged.
 */
export function nameOf({ number, salt }: SegmentId, extension: Extension): string {
  return `${String(number).padStart(12, '0')}-${salt.toString(16).padStart(8, '0')}.${extension}`;
}

export function parseName(name: string): { id: SegmentId; extension: Extension } | undefined {
  const [, number, salt, extension] = /^(\d{12})-([0-9a-f]{8})\.(log|done|tmp)$/.exec(name) ?? [];
  if (!number || !salt) return undefined;
  const id = { number: Number(number), salt: parseInt(salt, 16) };
  return { id, extension: extension as Extension };
}

/**
 * Returns the *salt* of a segment's `.done` file. A salt is a number that is mixed into the check
 * value of each record in a file. The `.done` file's salt differs from the `.log` file's, so a
 * record from the log is never valid in the `.done` file.
 */
export function doneSaltOf({ salt }: SegmentId): number {
  return ~salt >>> 0;
}

export function makeHeader(): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  MAGIC.copy(header);
  header.writeUInt32LE(VERSION, VERSION_AT);
  header.writeUInt32LE(crc32(header.subarray(0, HEADER_CRC_AT)), HEADER_CRC_AT);
  return header;
}

/** A file's format version, or `undefined` if the header is incomplete or damaged. */
export function versionOf(file: Buffer): number | undefined {
  if (file.length < HEADER_BYTES || !MAGIC.equals(file.subarray(0, MAGIC.length))) return undefined;
  const isIntact = file.readUInt32LE(HEADER_CRC_AT) === crc32(file.subarray(0, HEADER_CRC_AT));
  return isIntact ? file.readUInt32LE(VERSION_AT) : undefined;
}

/**
 * Copies the payload into a new record. The first bytes of the record, its *frame*, are left for
 * `fillFrame` to fill with the length and the checksums.
 */
export function makeRecord(payload: Uint8Array): Buffer {
  const record = Buffer.allocUnsafe(FRAME_BYTES + payload.length);
  record.set(payload, FRAME_BYTES);
  return record;
}

/**
 * Computes a record's *tag*, a check value made from its file's random `salt`, its offset and its
 * length. Bytes inside an item may look like a record, but will not have the right tag for their
 * offset. The tag also lets a search through damaged bytes reject most offsets without a CRC.
 */
function tagOf(salt: number, offset: number, length: number): number {
  return ((salt + offset) ^ length) >>> 0;
}

export function fillFrame(record: Buffer, salt: number, offset: number): void {
  const length = record.length - FRAME_BYTES;
  record.writeUInt32LE(length, LENGTH_AT);
  record.writeUInt32LE(tagOf(salt, offset, length), TAG_AT);
  record.writeUInt32LE(crc32(record.subarray(LENGTH_AT)), 0);
}

/**
 * Finds the first intact record at or after the file offset `from`. `bytes` holds the file's
 * content, starting at the file offset `base`.
 */
export function findRecord(
  bytes: Buffer,
  base: number,
  salt: number,
  from: number,
): Range | undefined {
  for (let at = from - base; at + FRAME_BYTES <= bytes.length; at++) {
    const length = bytes.readUInt32LE(at + LENGTH_AT);
    const end = at + FRAME_BYTES + length;
    const isIntact =
      bytes.readUInt32LE(at + TAG_AT) === tagOf(salt, base + at, length) &&
      end <= bytes.length &&
      bytes.readUInt32LE(at) === crc32(bytes.subarray(at + LENGTH_AT, end));
    if (isIntact) return { start: base + at, end: base + end };
  }
  return undefined;
}

export function encodeRanges(ranges: readonly Range[]): Buffer {
  const payload = Buffer.allocUnsafe(ranges.length * RANGE_BYTES);
  ranges.forEach(({ start, end }, index) => {
    payload.writeUInt32LE(start, index * RANGE_BYTES);
    payload.writeUInt32LE(end, index * RANGE_BYTES + 4);
  });
  return payload;
}

export function decodeRanges(payload: Buffer): Range[] {
  return Array.from({ length: Math.floor(payload.length / RANGE_BYTES) }, (_, index) => ({
    start: payload.readUInt32LE(index * RANGE_BYTES),
    end: payload.readUInt32LE(index * RANGE_BYTES + 4),
  }));
}
