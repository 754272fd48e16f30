import { randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import { join } from 'node:path';
import { attempt, removeFile, withFile } from './file-system.js';

/** Two files, because the lock needs two inodes as well as a block. */
const NAMES = ['batchline.reserve-1', 'batchline.reserve-2'];
const FILE_BYTES = 16 * 1024;
/** A nearly full disk may refuse a larger write whole, and leave its last blocks to new items. */
const BLOCK_BYTES = 4096;

/** The smallest reserve, and the step by which its last file grows. */
const STEP_BYTES = NAMES.length * FILE_BYTES;
/** The reserve grows to this share of the journal's size. */
const SHARE = 1 / 8;

/** Compaction copies at most half of a segment, so no journal needs more than that. */
export function reserveBytesFor(journalBytes: number, segmentBytes: number): number {
  const needed = Math.min(SHARE * journalBytes, segmentBytes / 2);
  return Math.max(Math.ceil(needed / STEP_BYTES), 1) * STEP_BYTES;
}

export function isReserveName(name: string): boolean {
  return NAMES.includes(name);
}

/**
 * Disk space that is set aside, for the lock, a compaction or a record of done items. Another program
 * can take the room that it frees. If items that cannot leave fill more than half of each file, or
 * more than the reserve, a full disk stays full.
 */
export class Reserve {
  readonly #files: { readonly path: string; size: number }[];

  constructor(directory: string) {
    this.#files = NAMES.map((name) => ({ path: join(directory, name), size: 0 }));
  }

  /** What it is known to hold. */
  get bytes(): number {
    return this.#files.reduce((sum, { size }) => sum + size, 0);
  }

  /** Makes it at least this large. Throws if it cannot all be written. What was written stays. */
  fill(bytes: number): void {
    for (const file of this.#files) {
      const wanted = file === this.#files.at(-1) ? bytes - (STEP_BYTES - FILE_BYTES) : FILE_BYTES;
      if (file.size >= wanted) continue;
      withFile(file.path, constants.O_WRONLY | constants.O_CREAT, (open) => {
        file.size = open.tryStat()?.size ?? 0;
        while (file.size < wanted) {
          // Random bytes, which a compressing file system must store in full.
          const chunk = randomBytes(Math.min(wanted - file.size, BLOCK_BYTES));
          open.write(chunk, file.size);
          file.size += chunk.length;
        }
      });
    }
  }

  /** The next `fill` looks at the files again. */
  forget(): void {
    for (const file of this.#files) file.size = 0;
  }

  free(): void {
    this.forget();
    for (const { path } of this.#files) attempt(() => removeFile(path));
  }
}
