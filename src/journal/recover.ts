import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoring, JournalError } from './errors.js';
import {
  decodeSpans,
  doneSaltOf,
  FRAME_BYTES,
  HEADER_BYTES,
  nameOf,
  parseName,
  scanRecords,
  VERSION,
  versionOf,
  type SegmentId,
  type Span,
} from './format.js';
import { Segment, type Stretch } from './segment.js';

/** What a directory holds. */
export interface Recovery {
  readonly segments: Segment[];
  /** The items that are not done with, in order. */
  readonly stretches: Stretch[];
  /** The bytes that were skipped, by the path of their file. */
  readonly damage: Map<string, number>;
}

/** Reads every segment, one at a time, and changes nothing. */
export async function recover(directory: string): Promise<Recovery> {
  const recovery: Recovery = { segments: [], stretches: [], damage: new Map() };
  for (const id of await listSegments(directory)) await recoverSegment(directory, id, recovery);
  return recovery;
}

async function listSegments(directory: string): Promise<SegmentId[]> {
  const ids = new Map<string, SegmentId>();
  for (const file of await readdir(directory, { withFileTypes: true })) {
    const id = file.isDirectory() ? undefined : parseName(file.name);
    if (id) ids.set(nameOf(id, 'log'), id);
  }
  return [...ids.values()].sort((a, b) => a.number - b.number);
}

async function recoverSegment(directory: string, id: SegmentId, recovery: Recovery): Promise<void> {
  const done: Span[] = [];
  const doneBytes = await scanFile(
    join(directory, nameOf(id, 'done')),
    doneSaltOf(id),
    recovery,
    (start, end, file) => {
      for (const span of decodeSpans(file.subarray(start + FRAME_BYTES, end))) done.push(span);
    },
  );
  // Last first, so that the next one to matter is at the end.
  done.sort((a, b) => b.start - a.start);

  const live: (Span & { count: number })[] = [];
  const logBytes = await scanFile(
    join(directory, nameOf(id, 'log')),
    id.salt,
    recovery,
    (start, end) => {
      while ((done.at(-1)?.end ?? Infinity) <= start) done.pop();
      if ((done.at(-1)?.start ?? Infinity) <= start) return;
      const last = live.at(-1);
      if (last?.end === start) {
        last.end = end;
        last.count++;
      } else {
        live.push({ start, end, count: 1 });
      }
    },
  );

  const count = live.reduce((sum, span) => sum + span.count, 0);
  const segment = new Segment(directory, id, { logBytes, doneBytes, live: count });
  recovery.segments.push(segment);
  for (const span of live) recovery.stretches.push({ segment, ...span });
}

/** Gives the file's size; 0 if there is none. */
async function scanFile(
  path: string,
  salt: number,
  { damage }: Recovery,
  onRecord: (start: number, end: number, file: Buffer) => void,
): Promise<number> {
  const file = await readFile(path).catch(ignoring('ENOENT'));
  if (!file) return 0;
  const version = versionOf(file);
  if (version !== undefined && version !== VERSION) {
    const advice = `this release of batchline reads version ${VERSION}`;
    throw new JournalError('FORMAT', `${path} has format version ${version}; ${advice}`);
  }
  const records = file.subarray(HEADER_BYTES);
  let skipped = scanRecords(records, HEADER_BYTES, salt, (start, end) =>
    onRecord(start, end, file),
  );
  if (version === undefined) skipped += file.length - records.length;
  if (skipped > 0) damage.set(path, skipped);
  return file.length;
}
