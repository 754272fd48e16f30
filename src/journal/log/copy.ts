import { setImmediate as nextTurn } from 'node:timers/promises';
import { fillFrame, findRecord, HEADER_BYTES } from '../files/format.js';
import type { RecordFile } from '../files/record-file.js';
import { locateIn, type Extent } from './live-ranges.js';

/**
 * The copy yields to the event loop each time it has copied this many records, which takes a few
 * milliseconds.
 */
const RECORDS_PER_TURN = 2000;

/**
 * Copies the records in the byte ranges `extents` from `log` into one buffer, for writing to a new
 * log file. Returns `undefined` if any record is damaged.
 *
 * Each record's checksums are recomputed, because they depend on the record's offset and on the new
 * file's `salt` (a random number). `log` is read before the first `await`, because the file may be
 * deleted while this function is paused, for example if its last items finish.
 */
export async function copyRecords(
  log: RecordFile,
  extents: readonly Extent[],
  salt: number,
): Promise<Buffer | undefined> {
  const ranges = extents.map((extent) => locateIn(extent, extent));
  const base = ranges[0]?.start ?? 0;
  const source = log.read(base, ranges.at(-1)?.end ?? 0);
  const copy = Buffer.allocUnsafe(ranges.reduce((sum, { start, end }) => sum + end - start, 0));
  let filled = 0;
  let count = 0;
  for (const { start, end } of ranges) {
    for (let at = start; at < end;) {
      const record = findRecord(source, base, log.salt, at);
      if (record?.start !== at) return undefined;
      const length = source.copy(copy, filled, at - base, record.end - base);
      fillFrame(copy.subarray(filled, filled + length), salt, HEADER_BYTES + filled);
      filled += length;
      at = record.end;
      count++;
      if (count % RECORDS_PER_TURN === 0) await nextTurn();
    }
  }
  return copy;
}
