import { messageOf } from '../../support/errors/thrown.js';
import { warn } from '../../support/errors/warn.js';
import { now } from '../../support/runtime.js';
import { isDiskFull, isShortage } from './errors.js';

const QUIET_MS = 60_000;

/**
 * Limits repeated warnings to one a minute. Most problems are limited separately for each file, so
 * that warnings about one file do not hide a problem with another. A problem caused by a full disk,
 * or by a lack of file descriptors or memory, affects every file. Such a problem is reported only
 * for the first file that has it in that minute.
 */
export class FileWarnings {
  readonly #told = new Set<string>();
  #quietUntil = 0;

  /** `problem` is the text that follows the path in the warning, such as "could not be deleted". */
  warn(path: string, problem: string, error: unknown): void {
    if (now() >= this.#quietUntil) {
      this.#quietUntil = now() + QUIET_MS;
      this.#told.clear();
    }
    const key = `${sourceOf(error, path)} ${problem}`;
    if (this.#told.has(key)) return;
    this.#told.add(key);
    warn(`The journal's ${path} ${problem}: ${messageOf(error)}`);
  }
}

/**
 * Names the source of an error: `'disk'` if the disk is full, `'process'` if Node lacks file
 * descriptors or memory, and otherwise the file's `path`.
 */
function sourceOf(error: unknown, path: string): string {
  if (isDiskFull(error)) return 'disk';
  if (isShortage(error)) return 'process';
  return path;
}
