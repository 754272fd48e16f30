import { randomInt } from 'node:crypto';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isDiskFull } from '../faults/errors.js';
import { RetryTimer } from '../faults/retry.js';
import { syncDirectory } from '../files/file-system.js';
import { HEADER_BYTES, nameOf } from '../files/format.js';
import { copyRecords } from './copy.js';
import { unfinishedFilesOf, type Segment, type SegmentFiles } from './segment.js';
import type { Context, Segments } from './segments.js';

/** Items that all succeed leave a few segments partly done, and those need no compaction. */
const SLACK_SEGMENTS = 4;
/** Failed items are not moved just to free less than this. */
const WORTH_FREEING_BYTES = 16 * 1024;
/** One at a time would fall behind a fast producer, since each waits for two syncs. */
const CONCURRENCY = 3;
const MAX_RETRY_DELAY_MS = 5000;

export interface CompactorHost {
  /** True if an item waits for room that any sparse segment may be taking. */
  needsSlack(): boolean;
  /** Frees the reserve, if it holds this many bytes. */
  tryFreeReserve(bytes: number): boolean;
  /** Follows each compaction, whether or not it succeeded. */
  onEnd(): void;
}

/**
 * Keeps disk use near what is live, by rewriting segments that are mostly done. A copy is at most
 * half of its original, so all the copies of a segment together write less than the segment did.
 */
export class Compactor {
  readonly #context: Context;
  readonly #segments: Segments;
  readonly #host: CompactorHost;
  readonly #retryTimer = new RetryTimer(MAX_RETRY_DELAY_MS, () => this.startNeeded());
  /** The sealed segments that are sparse, and those of them that hold only failed items. */
  readonly #sparse = new Set<Segment>();
  readonly #sparseAndKept = new Set<Segment>();
  /** A damaged one stays as it is, for the next opening to salvage. */
  readonly #damaged = new WeakSet<Segment>();
  /** How often each has failed, other than for lack of room. */
  readonly #failures = new WeakMap<Segment, number>();
  readonly #running = new Map<Segment, Promise<void>>();
  #isStopped = false;

  constructor(context: Context, segments: Segments, host: CompactorHost) {
    this.#context = context;
    this.#segments = segments;
    this.#host = host;
  }

  /** The size of the copies under way. */
  get bytes(): number {
    if (this.#running.size === 0) return 0;
    return [...this.#running.keys()].reduce((sum, { copy }) => sum + (copy?.bytes ?? 0), 0);
  }

  noteChange(segment: Segment): void {
    const isCandidate =
      segment.isSparse &&
      this.#isLive(segment) &&
      segment !== this.#segments.active &&
      !this.#damaged.has(segment);
    const isWorthwhile = segment.bytes - segment.liveBytes >= WORTH_FREEING_BYTES;
    toggle(this.#sparse, segment, isCandidate);
    toggle(this.#sparseAndKept, segment, isCandidate && isWorthwhile && segment.holdsOnlyKept);
  }

  startNeeded(): void {
    if (this.#sparse.size === 0 || this.#isStopped || this.#retryTimer.isRunning) return;
    const candidates = this.#isWasteful() ? this.#sparse : this.#sparseAndKept;
    if (candidates.size === 0 || !this.#hasRoomToStart()) return;
    for (const segment of this.#inOrder(candidates)) {
      if (!this.#hasRoomToStart()) return;
      if (!this.#running.has(segment)) this.#running.set(segment, this.#run(segment));
    }
  }

  keepAlive(keepsAlive: boolean): void {
    this.#retryTimer.keepAlive(keepsAlive);
  }

  /** Resolves when no compaction is under way. */
  async idle(): Promise<void> {
    while (this.#running.size > 0) await Promise.all(this.#running.values());
  }

  /** Deletes the copies under way. After this it changes no file, so the lock may go. */
  stop(): void {
    this.#isStopped = true;
    this.#retryTimer.stop();
    for (const segment of this.#running.keys()) this.#discardCopy(segment);
  }

  /**
   * The emptiest first: it needs the least room, and frees the most. Those that have failed go
   * last, so that one bad file does not hold up the others.
   */
  #inOrder(segments: ReadonlySet<Segment>): Segment[] {
    return [...segments].sort(
      (a, b) => this.#failuresOf(a) - this.#failuresOf(b) || a.liveBytes - b.liveBytes,
    );
  }

  #failuresOf(segment: Segment): number {
    return this.#failures.get(segment) ?? 0;
  }

  #isWasteful(): boolean {
    const { maxBytes, segmentBytes } = this.#context;
    const { bytes, liveBytes } = this.#segments.totals;
    const slack = Math.min(SLACK_SEGMENTS * segmentBytes, maxBytes / SLACK_SEGMENTS);
    return this.#host.needsSlack() || bytes > 2 * liveBytes + slack;
  }

  /** One copy may take the journal over `maxBytes`, or a full journal could never shrink. */
  #hasRoomToStart(): boolean {
    const { maxBytes, segmentBytes } = this.#context;
    const { size } = this.#running;
    const mostBytes = this.#segments.totals.bytes + ((size + 1) * segmentBytes) / 2;
    return size === 0 || (size < CONCURRENCY && mostBytes <= maxBytes);
  }

  #isLive(segment: Segment): boolean {
    return !this.#isStopped && segment.liveCount > 0 && this.#segments.all.has(segment);
  }

  async #run(segment: Segment): Promise<void> {
    // Not inside the caller's `add()`.
    await nextTurn();
    const { directory, warnings } = this.#context;
    const id = { number: segment.number, salt: randomInt(2 ** 32) };
    const files = unfinishedFilesOf(directory, id);
    try {
      await this.#compact(segment, files, join(directory, nameOf(id, 'log')));
      this.#retryTimer.reset();
    } catch (error) {
      if (this.#isLive(segment)) warnings.warn(segment.log.path, 'could not be compacted', error);
      if (!isDiskFull(error)) this.#failures.set(segment, this.#failuresOf(segment) + 1);
      this.noteChange(segment);
      this.#retryTimer.start();
    }
    this.#discardCopy(segment);
    this.#running.delete(segment);
    if (!this.#isStopped) this.#host.onEnd();
  }

  /** The original stays in use until the copy is durable, so any step may be the last. */
  async #compact(segment: Segment, files: SegmentFiles, finalPath: string): Promise<void> {
    if (!this.#isLive(segment)) return;
    const copy = segment.startCopy(files);
    const records = await copyRecords(segment.log, segment.liveExtents(), copy.log.salt);
    if (!this.#isLive(segment)) return;
    if (!records) {
      this.#damaged.add(segment);
      throw new Error('it is damaged');
    }
    this.#write(copy, records);
    await copy.log.sync();
    if (!this.#isLive(segment)) return;
    // From the rename on, an opening reads the copy.
    this.#segments.writeDone(copy);
    copy.log.rename(finalPath);
    await syncDirectory(this.#context.directory);
    if (!this.#isLive(segment)) return;
    this.#segments.switchToCopy(segment);
  }

  #write({ log }: SegmentFiles, records: Buffer): void {
    try {
      log.appendFramed(records);
    } catch (error) {
      if (!isDiskFull(error) || !this.#host.tryFreeReserve(HEADER_BYTES + records.length))
        throw error;
      log.appendFramed(records);
    } finally {
      log.close();
    }
  }

  /** As a segment with no live item, it is deleted now, or when the disk allows. */
  #discardCopy(segment: Segment): void {
    const unused = segment.endCopy(false);
    if (unused) this.#segments.adopt(unused);
  }
}

function toggle<V>(set: Set<V>, value: V, isMember: boolean): void {
  if (isMember) set.add(value);
  else set.delete(value);
}
