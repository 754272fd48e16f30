import { basename } from 'node:path';
import { warn } from '../../support/errors/warn.js';
import { now } from '../../support/runtime.js';
import { hasCode } from '../faults/errors.js';
import { readdirSync } from '../files/file-system.js';
import type { Context, Segments } from './segments.js';

/**
 * Writes that are less than this many milliseconds apart count as one *burst*. At the start of each
 * burst, the journal checks that the file it is writing still exists. Checking at every write would
 * about double the cost of writing.
 */
const BURST_GAP_MS = 0.1;
/**
 * The longest time that rapid writes continue without a check that their file still exists. If
 * another program deletes the file, items that are accepted before the next check are written to
 * the deleted file, and may be lost.
 */
const MAX_BURST_MS = 2;
const MIN_INTERVAL_MS = 25;
/** The time between checks grows by this much for each segment, as listing many files is slow. */
const INTERVAL_MS_PER_SEGMENT = 0.1;

/**
 * Detects that another program has deleted the journal's files. A check is needed because writing
 * to a deleted file gives no error.
 */
export class DeletionCheck {
  readonly #context: Context;
  readonly #segments: Segments;
  readonly #onChecked: (foundMissing: boolean) => void;
  #timer: NodeJS.Timeout | undefined;
  #writtenAt = -Infinity;
  #burstStartedAt = -Infinity;

  constructor(context: Context, segments: Segments, onChecked: (foundMissing: boolean) => void) {
    this.#context = context;
    this.#segments = segments;
    this.#onChecked = onChecked;
  }

  /**
   * Checks whether another program has deleted or truncated the file that is being written. If so,
   * the next item goes to a new file. During rapid writes, the check runs only every
   * `MAX_BURST_MS`.
   */
  beforeWrite(): void {
    const time = now();
    const gapMs = time - this.#writtenAt;
    this.#writtenAt = time;
    if (gapMs < BURST_GAP_MS && time - this.#burstStartedAt < MAX_BURST_MS) return;
    this.#burstStartedAt = time;
    if (this.#segments.active?.log.wasTamperedWith()) this.checkNow();
  }

  /**
   * Starts checking periodically for deleted files. The interval is usually half of `syncMs`. The
   * checks continue while the journal contains any undelivered item.
   */
  start(): void {
    if (this.#timer || this.#context.syncMs === Infinity) return;
    const forListing = this.#segments.all.size * INTERVAL_MS_PER_SEGMENT;
    const delayMs = Math.max(this.#context.syncMs / 2, MIN_INTERVAL_MS, forListing);
    this.#timer = setTimeout(this.#onTimer.bind(this), delayMs).unref();
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  checkNow(): void {
    const names = this.#list();
    const missing = [...this.#segments.all].filter(
      ({ log }) => names && log.size > 0 && !names.has(basename(log.path)),
    );
    for (const segment of missing) {
      warnOfLoss(segment.log.path, 'deleted or moved', segment.liveCount);
      this.#segments.dropMissing(segment);
    }
    const { active } = this.#segments;
    if (active?.log.wasTamperedWith()) {
      warnOfLoss(active.log.path, 'truncated or replaced', active.liveCount);
      this.#segments.sealActive();
    }
    this.#onChecked(missing.length > 0);
  }

  #onTimer(): void {
    this.#timer = undefined;
    this.checkNow();
    if (this.#segments.totals.liveCount > 0) this.start();
  }

  /** The file names in the journal's directory, or `undefined` if they cannot be listed now. */
  #list(): Set<string> | undefined {
    try {
      return new Set(readdirSync(this.#context.directory));
    } catch (error) {
      return hasCode(error, 'ENOENT', 'ENOTDIR') ? new Set() : undefined;
    }
  }
}

function warnOfLoss(path: string, how: string, count: number): void {
  warn(`The journal's ${path} was ${how} while in use. It held ${count} undelivered items`);
}
