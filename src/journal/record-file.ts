import { closeSync, constants, ftruncateSync, openSync, unlinkSync, writeSync } from 'node:fs';
import { ignoring } from './errors.js';
import { HEADER_BYTES, makeHeader, sealRecord } from './format.js';

const OWNER_ONLY = 0o600;

/** An append-only file of records. It is made by its first one. */
export class RecordFile {
  readonly path: string;
  readonly #salt: number;
  #size: number;
  #fd: number | undefined;

  constructor(path: string, salt: number, size: number) {
    this.path = path;
    this.#salt = salt;
    this.#size = size;
  }

  get size(): number {
    return this.#size;
  }

  /** Writes a record from `makeRecord`, and gives its offset. If that fails, it leaves no trace. */
  append(record: Buffer): number {
    this.#fd ??= openSync(this.path, constants.O_WRONLY | constants.O_CREAT, OWNER_ONLY);
    if (this.#size < HEADER_BYTES) this.#write(this.#fd, makeHeader(), 0);
    const offset = this.#size;
    sealRecord(record, this.#salt, offset);
    this.#write(this.#fd, record, offset);
    return offset;
  }

  /** Lets go of the descriptor. A later record opens it again. */
  close(): void {
    const fd = this.#fd;
    this.#fd = undefined;
    if (fd !== undefined) closeSync(fd);
  }

  delete(): void {
    this.close();
    try {
      unlinkSync(this.path);
    } catch (error) {
      ignoring('ENOENT')(error);
    }
    this.#size = 0;
  }

  #write(fd: number, bytes: Buffer, offset: number): void {
    try {
      const written = writeSync(fd, bytes, 0, bytes.length, offset);
      if (written < bytes.length) explainShortWrite(fd, bytes, written, offset);
      this.#size = offset + written;
    } catch (error) {
      this.#cutBack(fd);
      throw error;
    }
  }

  #cutBack(fd: number): void {
    try {
      ftruncateSync(fd, this.#size);
    } catch {
      // What was written fails its CRC, and the next record overwrites it.
    }
  }
}

/** A short write gives no reason, but the next does. Its byte is wrong, so it completes nothing. */
function explainShortWrite(fd: number, bytes: Buffer, written: number, offset: number): never {
  writeSync(fd, Uint8Array.of(~bytes.readUInt8(written)), 0, 1, offset + written);
  const message = `Only ${written} of ${bytes.length} bytes could be written`;
  throw Object.assign(new Error(message), { code: 'ENOSPC' });
}
