import { randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import { join } from 'node:path';
import { attempt, removeFile, withFile } from './file-system.js';

/**
 * The names of the files that set disk space aside (the *reserve*). On a full disk, these files are
 * deleted to make room for the journal's lock. The lock is a folder with a socket in it, which
 * needs two inodes and one disk block. Deleting a file frees only one inode, so there must be two
 * files.
 */
const NAMES = ['batchline.reserve-1', 'batchline.reserve-2'];
const FILE_BYTES = 16 * 1024;
/**
 * The size of each write to the files that set disk space aside: one disk block. A nearly full disk
 * may refuse a larger write entirely. The last free blocks would then not be set aside, and new
 * items could use them up.
 */
const BLOCK_BYTES = 4096;

/** The smallest size of the reserve, and the step by which the reserve grows. */
const STEP_BYTES = NAMES.length * FILE_BYTES;
/** The reserve grows to this share of the journal's size. */
const SHARE = 1 / 8;

/**
 * Returns how much disk space to set aside for a journal of `journalBytes`. The result is a share
 * of the journal's size, limited to half a segment (one data file), and then rounded up to a
 * multiple of `STEP_BYTES`. The largest use of this space is for compaction, which copies a
 * segment's undelivered items to a new file. That copy is never larger than half a segment.
 */
export function reserveBytesFor(journalBytes: number, segmentBytes: number): number {
  const needed = Math.min(SHARE * journalBytes, segmentBytes / 2);
  return Math.max(Math.ceil(needed / STEP_BYTES), 1) * STEP_BYTES;
}

export function isReserveName(name: string): boolean {
  return NAMES.includes(name);
}

/**
 * Disk space that is set aside in files, so that a journal can still deliver and remove its items
 * on a full disk. The space is freed to take the lock, to compact a segment (rewrite a data file
 * without its finished items), or to record items as done.
 *
 * The reserve cannot always help, for two reasons. First, another program can take the freed space.
 * Second, items that are paused or have failed stay on disk, so compaction must copy them.
 * Compaction frees nothing if those items fill more than half of each segment, or if their copy
 * needs more room than the reserve has.
 */
export class Reserve {
  readonly #files: { readonly path: string; size: number }[];

  constructor(directory: string) {
    this.#files = NAMES.map((name) => ({ path: join(directory, name), size: 0 }));
  }

  /** The size of the reserve's files, as last written or measured. */
  get bytes(): number {
    return this.#files.reduce((sum, { size }) => sum + size, 0);
  }

  /** Grows the reserve to at least `bytes`. If a write throws, the bytes already written stay. */
  fill(bytes: number): void {
    for (const file of this.#files) {
      // Only the last file grows. The others have a fixed size.
      const isLast = file === this.#files.at(-1);
      const wanted = isLast ? bytes - (NAMES.length - 1) * FILE_BYTES : FILE_BYTES;
      if (file.size >= wanted) continue;
      withFile(file.path, constants.O_WRONLY | constants.O_CREAT, (open) => {
        file.size = open.tryStat()?.size ?? 0;
        while (file.size < wanted) {
          // The bytes are random, so that a file system with compression must store them in full.
          const chunk = randomBytes(Math.min(wanted - file.size, BLOCK_BYTES));
          open.write(chunk, file.size);
          file.size += chunk.length;
        }
      });
    }
  }

  /** Forgets the files' sizes, so that the next `fill` measures the files again. */
  forget(): void {
    for (const file of this.#files) file.size = 0;
  }

  free(): void {
    this.forget();
    for (const { path } of this.#files) attempt(() => removeFile(path));
  }
}
