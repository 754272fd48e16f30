// The bytes of a journal's files, as docs/journal-format.md gives them. They are permanent.

import { crc32 } from 'node:zlib';

export const VERSION = 1;
export const HEADER_BYTES = 16;
/** A record's CRC, length and tag. */
export const FRAME_BYTES = 12;
/** One range in a record of a done file. */
export const RANGE_BYTES = 8;

const MAGIC = Buffer.from('BATCHLNJ');

/** Whole records in a row, by their offsets in a segment's log. */
export interface Range {
  start: number;
  end: number;
}

export interface SegmentId {
  readonly number: number;
  readonly salt: number;
}

/** `tmp` is a log that compaction has not finished. */
export type Extension = 'log' | 'done' | 'tmp';

/** The salt is in the name, so that damage to a header costs no record. */
export function nameOf({ number, salt }: SegmentId, extension: Extension): string {
  return `${String(number).padStart(12, '0')}-${salt.toString(16).padStart(8, '0')}.${extension}`;
}

export function parseName(name: string): { id: SegmentId; extension: Extension } | undefined {
  const [, number, salt, extension] = /^(\d{12})-([0-9a-f]{8})\.(log|done|tmp)$/.exec(name) ?? [];
  if (!number || !salt) return undefined;
  const id = { number: Number(number), salt: parseInt(salt, 16) };
  return { id, extension: extension as Extension };
}

/** No record of a log can pass for one of its done file. */
export function doneSaltOf({ salt }: SegmentId): number {
  return ~salt >>> 0;
}

export function makeHeader(): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  MAGIC.copy(header);
  header.writeUInt32LE(VERSION, 8);
  header.writeUInt32LE(crc32(header.subarray(0, 12)), 12);
  return header;
}

/** A file's format version, unless its header is torn or damaged. */
export function versionOf(file: Buffer): number | undefined {
  if (file.length < HEADER_BYTES || !MAGIC.equals(file.subarray(0, MAGIC.length))) return undefined;
  return file.readUInt32LE(12) === crc32(file.subarray(0, 12)) ? file.readUInt32LE(8) : undefined;
}

/** A copy of the payload, behind a frame that `fillFrame` is to fill. */
export function makeRecord(payload: Uint8Array): Buffer {
  const record = Buffer.allocUnsafe(FRAME_BYTES + payload.length);
  record.set(payload, FRAME_BYTES);
  return record;
}

/**
 * Ties a record to its file and place, so that an item which looks like a record is not taken for
 * one. It also vouches for the length, so that a search through damage need not compute CRCs.
 */
function tagOf(salt: number, offset: number, length: number): number {
  return ((salt + offset) ^ length) >>> 0;
}

export function fillFrame(record: Buffer, salt: number, offset: number): void {
  const length = record.length - FRAME_BYTES;
  record.writeUInt32LE(length, 4);
  record.writeUInt32LE(tagOf(salt, offset, length), 8);
  record.writeUInt32LE(crc32(record.subarray(4)), 0);
}

/**
 * The first intact record at or after the file offset `from`. `bytes` are the file's from offset
 * `base` on.
 */
export function findRecord(
  bytes: Buffer,
  base: number,
  salt: number,
  from: number,
): Range | undefined {
  for (let at = from - base; at + FRAME_BYTES <= bytes.length; at++) {
    const length = bytes.readUInt32LE(at + 4);
    const end = at + FRAME_BYTES + length;
    const isIntact =
      bytes.readUInt32LE(at + 8) === tagOf(salt, base + at, length) &&
      end <= bytes.length &&
      bytes.readUInt32LE(at) === crc32(bytes.subarray(at + 4, end));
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
