// Reads a journal's files without changing them. Used by `openJournal` and by the command line.

import { join } from 'node:path';
import { JournalError } from '../faults/errors.js';
import { readdir, readWholeFile } from './file-system.js';
import {
  decodeRanges,
  doneSaltOf,
  findRecord,
  FRAME_BYTES,
  HEADER_BYTES,
  nameOf,
  parseName,
  VERSION,
  versionOf,
  type Range,
  type SegmentId,
} from './format.js';

export interface Listing {
  /** The segments that have a log or a done file, in order. Unfinished copies are left out. */
  readonly segments: SegmentId[];
  /**
   * The segments that have a `.tmp` file. Compaction copies a segment's undelivered items to such a
   * file, and renames the file to `.log` once the copy is complete.
   */
  readonly unfinished: SegmentId[];
  readonly otherNames: string[];
}

export async function listDirectory(directory: string): Promise<Listing> {
  const segments = new Map<string, SegmentId>();
  const unfinished: SegmentId[] = [];
  const otherNames: string[] = [];
  const files = await readdir(directory, { withFileTypes: true });
  for (const file of files) {
    const parsed = file.isDirectory() ? undefined : parseName(file.name);
    if (!parsed) otherNames.push(file.name);
    else if (parsed.extension === 'tmp') unfinished.push(parsed.id);
    else segments.set(nameOf(parsed.id, 'log'), parsed.id);
  }
  // Compaction writes a copy's `.done` file before it renames the copy from `.tmp` to `.log`. So a
  // `.done` file that has a `.tmp` file and no `.log` file belongs to an unfinished copy, and must
  // not be listed as a segment.
  for (const name of unfinished.map((id) => nameOf(id, 'log'))) {
    if (!files.some((file) => file.name === name)) segments.delete(name);
  }
  const inOrder = [...segments.values()].sort((a, b) => a.number - b.number || a.salt - b.salt);
  return { segments: inOrder, unfinished, otherNames };
}

export interface FileScan {
  readonly path: string;
  /** The file's size in bytes, or 0 if the file does not exist. */
  readonly size: number;
  readonly exists: boolean;
  readonly damagedBytes: number;
}

export interface DoneScan extends FileScan {
  readonly ranges: readonly Range[];
}

export async function scanDoneFile(directory: string, id: SegmentId): Promise<DoneScan> {
  const ranges: Range[] = [];
  const path = join(directory, nameOf(id, 'done'));
  const scan = await scanFile(path, doneSaltOf(id), (record, file) => {
    for (const range of decodeRanges(payloadOf(record, file))) ranges.push(range);
  });
  return { ...scan, ranges };
}

/**
 * Reads a segment's log file, and calls `onLive` for each undelivered record, in order. `done`
 * lists the byte ranges of the finished records, which are skipped.
 */
export function scanLog(
  directory: string,
  id: SegmentId,
  done: readonly Range[],
  onLive: (record: Range, file: Buffer) => void,
): Promise<FileScan> {
  // Sorted in descending order, so that `pop()` removes the ranges that the scan has passed.
  const ahead = [...done].sort((a, b) => b.start - a.start);
  return scanFile(join(directory, nameOf(id, 'log')), id.salt, (record, file) => {
    while ((ahead.at(-1)?.end ?? Infinity) <= record.start) ahead.pop();
    if ((ahead.at(-1)?.start ?? Infinity) > record.start) onLive(record, file);
  });
}

export function payloadOf({ start, end }: Range, file: Buffer): Buffer {
  return file.subarray(start + FRAME_BYTES, end);
}

async function scanFile(
  path: string,
  salt: number,
  onRecord: (record: Range, file: Buffer) => void,
): Promise<FileScan> {
  const file = await readWholeFile(path);
  if (!file) return { path, size: 0, exists: false, damagedBytes: 0 };
  const version = versionOf(file);
  if (version !== undefined && version !== VERSION) {
    const advice = `this release of batchline reads version ${VERSION}`;
    throw new JournalError('FORMAT', `${path} has format version ${version}; ${advice}`);
  }
  let intactBytes = version === undefined ? 0 : HEADER_BYTES;
  let record = findRecord(file, 0, salt, HEADER_BYTES);
  while (record) {
    intactBytes += record.end - record.start;
    onRecord(record, file);
    record = findRecord(file, 0, salt, record.end);
  }
  return { path, size: file.length, exists: true, damagedBytes: file.length - intactBytes };
}
