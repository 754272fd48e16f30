// Reads a journal without taking its lock. The journal may be in use, so its files can grow, be
// compacted or be deleted during the read.

import { join } from 'node:path';
import { messageOf } from '../../support/errors/thrown.js';
import { hasCode } from '../faults/errors.js';
import { lstat } from '../files/file-system.js';
import { nameOf, type Range, type SegmentId } from '../files/format.js';
import { listDirectory, payloadOf, scanDoneFile, scanLog, type FileScan } from '../files/scan.js';

export interface SegmentContents {
  readonly logPath: string;
  /** The segment's log file and done file, leaving out any that could not be read. */
  readonly files: readonly FileScan[];
  readonly unreadable: readonly { path: string; message: string }[];
  /** The encoded bytes of each undelivered item. */
  readonly payloads: Iterable<Buffer>;
}

/** Yields the journal's segments one at a time, in order. */
export async function* readJournal(directory: string): AsyncGenerator<SegmentContents> {
  const ids = (await listDirectory(directory)).segments;
  const known = new Set(ids.map((id) => nameOf(id, 'log')));
  for (let id = ids.shift(); id; id = ids.shift()) {
    let segment = await readSegment(directory, id);
    // A record that was still being written looks like damage, so the segment is read again.
    if (segment.files.some(({ damagedBytes }) => damagedBytes > 0)) {
      segment = await readSegment(directory, id);
    }
    const isGone = segment.files.some(({ path, exists }) => path === segment.logPath && !exists);
    // The log was deleted after the directory was listed. Compaction may have moved its undelivered
    // items to a new file, so look for that file and read it next.
    if (isGone) ids.unshift(...(await findCopies(directory, id, known)));
    yield segment;
  }
}

/**
 * Finds the files to which compaction has moved a segment's items. These copies have the same
 * `number` as the segment. Returns the copies whose file names are not yet in `known`, and adds
 * those names to `known`.
 */
async function findCopies(directory: string, { number }: SegmentId, known: Set<string>) {
  const { segments } = await listDirectory(directory);
  const copies = segments.filter((id) => id.number === number && !known.has(nameOf(id, 'log')));
  for (const id of copies) known.add(nameOf(id, 'log'));
  return copies;
}

async function readSegment(directory: string, id: SegmentId): Promise<SegmentContents> {
  const unreadable: { path: string; message: string }[] = [];
  /**
   * Records a file as unreadable. If the file has an unknown format version, this rethrows the
   * error instead, which stops the reading of the whole journal.
   */
  function noteUnreadable(path: string, error: unknown): undefined {
    if (hasCode(error, 'FORMAT')) throw error;
    unreadable.push({ path, message: messageOf(error) });
  }

  const logPath = join(directory, nameOf(id, 'log'));
  const donePath = join(directory, nameOf(id, 'done'));
  const done = await scanDoneFile(directory, id).catch((error) => noteUnreadable(donePath, error));

  const records: Range[] = [];
  let bytes: Buffer = Buffer.alloc(0);
  const onLiveRecord = (record: Range, fileBytes: Buffer) => {
    records.push(record);
    bytes = fileBytes;
  };
  const log = await scanLog(directory, id, done?.ranges ?? [], onLiveRecord).catch((error) =>
    noteUnreadable(logPath, error),
  );

  function* payloads() {
    for (const record of records) yield payloadOf(record, bytes);
  }
  const files = [log, done].filter((file) => file !== undefined);
  for (const { path, exists } of files) {
    if (!exists && (await isLink(path))) unreadable.push({ path, message: 'it is a broken link' });
  }
  return { logPath, files, unreadable, payloads: payloads() };
}

/**
 * Whether `path` is a symbolic link. The caller uses this to tell a broken link, which is a fault,
 * from a missing file, which is normal because a journal deletes its own files.
 */
async function isLink(path: string): Promise<boolean> {
  const stats = await lstat(path).catch(() => undefined);
  return stats?.isSymbolicLink() ?? false;
}
