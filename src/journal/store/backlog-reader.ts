import { now } from '../../support/runtime.js';
import { hasCode, isShortage } from '../faults/errors.js';
import { RetryTimer } from '../faults/retry.js';
import type { FileWarnings } from '../faults/warnings.js';
import { readRange, type RangeReader, type Read } from '../log/range-reader.js';
import type { Segment } from '../log/segment.js';
import type { Backlog, Run } from './backlog.js';

const MAX_RETRY_DELAY_MS = 1000;
/**
 * How long the reader waits for a file that cannot be read. What happens after this time depends on
 * whether a `close()` with no timeout is waiting. If so, the file's items are reported as failed.
 * If not, the items stay pending, and the reader moves on to later files.
 */
const MAX_FAULT_MS = 5000;

/**
 * - `reading`: the reader may read.
 * - `blocked`: a read has failed, and the reader waits for the retry timer.
 * - `stuck`: like `blocked`, but reads have been failing for `MAX_FAULT_MS` or longer.
 */
type ReaderState = 'reading' | 'blocked' | 'stuck';

/**
 * A run (consecutive items on disk) whose bytes have been read into memory. Its records are being
 * returned one by one.
 */
interface OpenRun {
  readonly run: Run;
  readonly records: RangeReader;
  recordsLeft: number;
}

/**
 * Reads the items that wait on disk, in order, and retries a read that fails. A file that keeps
 * failing is skipped. The items of a skipped file stay pending, and are read when the file
 * recovers.
 */
export class BacklogReader<T> {
  readonly #backlog: Backlog<T>;
  readonly #warnings: FileWarnings;
  readonly #timer: RetryTimer;
  #current: OpenRun | undefined;
  /**
   * Unreadable segments whose items are already out of order, because later items were read first.
   * The reader does not wait for these segments again.
   */
  readonly #overtaken = new WeakSet<Segment>();
  /**
   * The unreadable segments that the reader skips for now. The retry timer empties this set, so
   * that the segments are tried again. Every segment here is also in `#overtaken`.
   */
  readonly #skipped = new Set<Segment>();
  #failingSince: number | undefined;
  #state: ReaderState = 'reading';
  #givesUp = false;

  constructor(backlog: Backlog<T>, warnings: FileWarnings, onRetry: () => void) {
    this.#backlog = backlog;
    this.#warnings = warnings;
    this.#timer = new RetryTimer(MAX_RETRY_DELAY_MS, () => {
      this.#state = 'reading';
      this.#skipped.clear();
      onRetry();
    });
    // Items are pending while a read waits for its retry, so the process must stay alive.
    this.#timer.keepAlive(true);
  }

  /**
   * True while reading is paused to retry a failed read, but only during the first `MAX_FAULT_MS`
   * of failures. After that time the retries continue, but the batcher should no longer expect
   * items from disk soon.
   */
  get isBlocked(): boolean {
    return this.#state === 'blocked';
  }

  /**
   * Sets whether to report a file's items as failed once the file has been unreadable for
   * `MAX_FAULT_MS`. Without that, a `close()` with no timeout could wait for ever.
   */
  giveUpOnUnreadable(givesUp: boolean): void {
    this.#givesUp = givesUp;
  }

  /**
   * Moves on to the backlog's next item. There are three outcomes:
   * - The item is on disk. The result holds its record, which is not yet decoded.
   * - The item is already in memory. It becomes `backlog.front`, and the result is `undefined`.
   * - Nothing can be read now. The result is `undefined`, and `backlog.front` is not set.
   */
  next(): { run: Run; read: Read } | undefined {
    if (!this.#current && this.#state === 'reading') this.#takeFirstReadable();
    const current = this.#current;
    if (!current) return undefined;
    current.recordsLeft--;
    if (current.recordsLeft === 0) this.#current = undefined;
    return { run: current.run, read: current.records.next() };
  }

  stop(): void {
    this.#timer.stop();
  }

  #takeFirstReadable(): void {
    const failed = new Set<Segment>();
    for (const waiting of this.#backlog.waiting()) {
      if ('range' in waiting) {
        const { segment, count } = waiting.range;
        if (this.#skipped.has(segment) || failed.has(segment)) continue;
        const records = this.#tryRead(waiting, failed);
        if (this.#state !== 'reading') return;
        if (!records) continue;
        this.#current = { run: waiting, records, recordsLeft: count };
      }
      for (const segment of failed) this.#skip(segment);
      return this.#backlog.take(waiting);
    }
    // If every file that was tried has failed, the fault is probably in the whole disk. So pause
    // all reading, instead of skipping those files. Their items are then still read in order when
    // the disk recovers.
    if (failed.size > 0) this.#state = 'stuck';
  }

  /**
   * Reads the items in `range` from disk. There are three outcomes:
   * - The read succeeds. The result is a reader that returns each item's record.
   * - The file is missing, or `close()` has given up on it. The result is a reader that returns an
   *   error for each item.
   * - The read must be retried. The result is `undefined`, and the retry timer is started. This
   *   method then either pauses all reading (by setting `#state`), or lets the caller move on to
   *   later files (by adding this file's segment to `failed` or `#skipped`).
   */
  #tryRead({ range }: Run, failed: Set<Segment>): RangeReader | undefined {
    const { segment } = range;
    try {
      const records = readRange(range);
      this.#failingSince = undefined;
      if (!this.#timer.isRunning) this.#timer.reset();
      return records;
    } catch (error) {
      const wasOvertaken = this.#overtaken.has(segment);
      const isOverdue = wasOvertaken || this.#noteFailure() >= MAX_FAULT_MS;
      if (hasCode(error, 'ENOENT') || (isOverdue && this.#givesUp)) {
        if (!isOverdue) this.#failingSince = undefined;
        return { next: () => ({ error }) };
      }
      this.#warnings.warn(segment.log.path, 'cannot be read. It is kept, and tried again', error);
      this.#timer.start();
      if (wasOvertaken) this.#skip(segment);
      else if (!isOverdue) this.#state = 'blocked';
      else if (isShortage(error)) this.#state = 'stuck';
      else failed.add(segment);
      return undefined;
    }
  }

  /** Notes that a read has failed. Returns how long reads have been failing, in milliseconds. */
  #noteFailure(): number {
    const time = now();
    this.#failingSince ??= time;
    return time - this.#failingSince;
  }

  #skip(segment: Segment): void {
    this.#overtaken.add(segment);
    this.#skipped.add(segment);
  }
}
