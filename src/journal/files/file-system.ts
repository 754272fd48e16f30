// The journal makes all its file-system calls through this module, so that every error includes the
// file's path.

import {
  close,
  closeSync,
  fdatasync,
  fstatSync,
  fsync,
  ftruncateSync,
  open,
  openSync,
  readSync,
  unlinkSync,
  writeSync,
} from 'node:fs';
import { readFile } from 'node:fs/promises';
import { promisify } from 'node:util';
import { isError } from '../../support/errors/thrown.js';
import { hasCode, ignoring } from '../faults/errors.js';

// These functions need no wrapper, because Node already puts the path in their errors.
export { existsSync, readdirSync, renameSync, rmdirSync } from 'node:fs';
export {
  access,
  lstat,
  mkdir,
  mkdtemp,
  readdir,
  realpath,
  rename,
  rmdir,
  stat,
  symlink,
  unlink,
} from 'node:fs/promises';

const OWNER_ONLY = 0o600;

/** Adds the path to an error. Node omits the path when a call takes a file descriptor. */
function withPath(error: unknown, path: string): unknown {
  if (!isError(error) || 'path' in error) return error;
  return Object.assign(error, { path, message: `${error.message} '${path}'` });
}

export class OpenFile {
  readonly fd: number;
  readonly #path: string;

  constructor(path: string, flags: string | number) {
    this.fd = openSync(path, flags, OWNER_ONLY);
    this.#path = path;
  }

  /** Writes all of `bytes`, or throws. */
  write(bytes: Buffer, offset: number): void {
    try {
      const written = writeSync(this.fd, bytes, 0, bytes.length, offset);
      if (written === bytes.length) return;
      // Only some bytes were written, and the system does not say why. Try to write one more byte,
      // which should throw the real error. Write a wrong byte on purpose, by inverting its bits.
      // The correct byte could complete the record, and a call that throws must not leave a valid
      // record on disk.
      writeSync(this.fd, Uint8Array.of(~bytes.readUInt8(written)), 0, 1, offset + written);
      const message = `Only ${written} of ${bytes.length} bytes could be written to`;
      throw Object.assign(new Error(message), { code: 'ENOSPC' });
    } catch (error) {
      throw withPath(error, this.#path);
    }
  }

  /** Returns fewer bytes than requested if the file ends before `end`. */
  read(start: number, end: number): Buffer {
    try {
      const bytes = Buffer.allocUnsafe(end - start);
      let filled = 0;
      while (filled < bytes.length) {
        const count = readSync(this.fd, bytes, filled, bytes.length - filled, start + filled);
        if (count === 0) break;
        filled += count;
      }
      return bytes.subarray(0, filled);
    } catch (error) {
      throw withPath(error, this.#path);
    }
  }

  tryTruncate(size: number): void {
    attempt(() => ftruncateSync(this.fd, size));
  }

  tryStat(): { nlink: number; size: number } | undefined {
    return attempt(() => fstatSync(this.fd));
  }

  /**
   * Closes the file, and ignores any error. The descriptor is freed even after an error, and if
   * data could not be written, the next sync reports that.
   */
  close(): void {
    attempt(() => closeSync(this.fd));
  }
}

/** Runs a call whose failure is harmless. Returns `undefined` if the call throws. */
export function attempt<V>(call: () => V): V | undefined {
  try {
    return call();
  } catch {
    return undefined;
  }
}

export function withFile<V>(path: string, flags: string | number, use: (file: OpenFile) => V): V {
  const file = new OpenFile(path, flags);
  try {
    return use(file);
  } finally {
    file.close();
  }
}

/** Deletes a file. Does not throw if the file is already missing. */
export function removeFile(path: string): void {
  try {
    unlinkSync(path);
  } catch (error) {
    if (!hasCode(error, 'ENOENT')) throw error;
  }
}

/** Resolves to `undefined` if the file does not exist. */
export function readWholeFile(path: string): Promise<Buffer | undefined> {
  return readFile(path).catch((error) => ignoring('ENOENT')(withPath(error, path)));
}

/**
 * Flushes a file to disk. It opens its own file descriptor, so other code may close or delete the
 * file while the flush runs.
 */
export function syncFile(path: string): Promise<void> {
  return syncWith(fdatasync, path, 'r+');
}

/**
 * Makes a directory's entries durable. Does nothing on Windows, which cannot sync a directory.
 * `EINVAL` comes from a file system that does not sync directories, and is ignored.
 */
export async function syncDirectory(path: string): Promise<void> {
  if (process.platform !== 'win32') await syncWith(fsync, path, 'r').catch(ignoring('EINVAL'));
}

async function syncWith(sync: typeof fsync, path: string, flags: string): Promise<void> {
  const fd = await promisify(open)(path, flags);
  try {
    await promisify(sync)(fd);
  } catch (error) {
    throw withPath(error, path);
  } finally {
    await promisify(close)(fd).catch(() => {});
  }
}
