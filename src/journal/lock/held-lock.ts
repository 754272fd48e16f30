import { hasCode } from '../faults/errors.js';
import type { FileWarnings } from '../faults/warnings.js';
import { takeLock, type Lock } from './lock.js';

/** Holds the lock of an open journal, and takes the lock again if another program deletes it. */
export class HeldLock {
  readonly #directory: string;
  readonly #warnings: FileWarnings;
  #lock: Lock;
  #restoring: Promise<void> | undefined;

  constructor(directory: string, lock: Lock, warnings: FileWarnings) {
    this.#directory = directory;
    this.#lock = lock;
    this.#warnings = warnings;
  }

  restoreIfRemoved(): void {
    if (this.#restoring || this.#lock.exists()) return;
    this.#restoring = this.#restore().then(() => (this.#restoring = undefined));
  }

  async release(): Promise<void> {
    await this.#restoring;
    await this.#lock.release();
  }

  async #restore(): Promise<void> {
    try {
      const removed = this.#lock;
      this.#lock = await takeLock(this.#directory);
      await removed.release();
    } catch (error) {
      // If `takeLock` failed with `LOCKED` and this process's own lock still exists, the holder is
      // this process. A temporary file-system error only made the lock look deleted, so no warning
      // is needed.
      if (hasCode(error, 'LOCKED') && this.#lock.exists()) return;
      this.#warnings.warn(this.#directory, 'has lost its lock', error);
    }
  }
}
