import { constants } from 'node:fs';
import { hasCode, isDiskFull } from '../faults/errors.js';
import { OpenFile, removeFile, renameSync, syncFile, withFile } from './file-system.js';
import { fillFrame, HEADER_BYTES, makeHeader } from './format.js';
import type { Syncable } from './syncer.js';

/** An append-only file of records. The file is created when the first record is written. */
export class RecordFile implements Syncable {
  readonly salt: number;
  #path: string;
  #size: number;
  #syncedSize = 0;
  #mustRewrite = false;
  #isDeleted = false;
  #open: OpenFile | undefined;

  constructor(path: string, salt: number, size = 0) {
    this.#path = path;
    this.salt = salt;
    this.#size = size;
  }

  get path(): string {
    return this.#path;
  }

  get size(): number {
    return this.#size;
  }

  /** Appends a record from `makeRecord`, and returns its offset. A failed write adds no record. */
  append(record: Buffer): number {
    const offset = Math.max(this.#size, HEADER_BYTES);
    fillFrame(record, this.salt, offset);
    this.appendFramed(record);
    return offset;
  }

  /**
   * Appends records that are ready to write. The caller must already have called `fillFrame` on
   * each record, with the offset that the record will have in this file.
   */
  appendFramed(records: Buffer): void {
    this.#open ??= new OpenFile(this.#path, constants.O_WRONLY | constants.O_CREAT);
    if (this.#size < HEADER_BYTES) this.#write(this.#open, makeHeader(), 0);
    this.#write(this.#open, records, this.#size);
  }

  read(start: number, end: number): Buffer {
    return withFile(this.#path, 'r', (file) => file.read(start, end));
  }

  /** True if the file is open for writing, and another program has deleted or truncated it. */
  wasTamperedWith(): boolean {
    const stats = this.#open?.tryStat();
    return stats !== undefined && (stats.nlink === 0 || stats.size < this.#size);
  }

  /**
   * Syncs the file. If an earlier sync failed, the unsynced bytes are first written again. This is
   * needed because Linux treats cached data as saved even when its sync has failed, so a plain
   * retry would succeed without storing that data.
   */
  async sync(): Promise<void> {
    if (this.#isDeleted) return;
    const size = this.#size;
    try {
      if (this.#mustRewrite) this.#rewriteUnsynced();
      await syncFile(this.#path);
      this.#mustRewrite = false;
      this.#syncedSize = size;
    } catch (error) {
      if (this.#isDeleted) return;
      this.#mustRewrite ||= hasCode(error, 'EIO') || isDiskFull(error);
      throw error;
    }
  }

  rename(path: string): void {
    renameSync(this.#path, path);
    this.#path = path;
  }

  /** Closes the file descriptor. The next append opens the file again. */
  close(): void {
    this.#open?.close();
    this.#open = undefined;
  }

  delete(): void {
    this.close();
    if (!this.#isDeleted) removeFile(this.#path);
    this.markDeleted();
  }

  markDeleted(): void {
    this.close();
    this.#isDeleted = true;
    this.#size = 0;
  }

  #write(file: OpenFile, bytes: Buffer, offset: number): void {
    try {
      file.write(bytes, offset);
      this.#size = offset + bytes.length;
    } catch (error) {
      // Remove the partial record. If truncating fails too, the partial record is harmless: its CRC
      // is wrong, and the next record overwrites it.
      file.tryTruncate(this.#size);
      throw error;
    }
  }

  #rewriteUnsynced(): void {
    const start = this.#syncedSize;
    withFile(this.#path, 'r+', (file) => file.write(file.read(start, this.#size), start));
  }
}
