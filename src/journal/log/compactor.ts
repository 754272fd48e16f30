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

/**
 * An allowance for wasted disk space (bytes that are no longer needed), measured in segments, which
 * are the journal's data files. Compaction starts when the wasted space exceeds the size of the
 * undelivered items plus this allowance. The allowance exists because normal delivery always leaves
 * a few segments partly delivered, and those segments soon empty without compaction. A journal with
 * a small `maxBytes` gets a smaller allowance.
 */
const SLACK_SEGMENTS = 4;
/**
 * Compaction normally starts only when the whole journal wastes a lot of space. But if all of a
 * segment's remaining items have failed, this process will never deliver them, so the segment will
 * never become empty. Such a segment is compacted early if that frees at least this many bytes.
 */
const WORTH_FREEING_BYTES = 16 * 1024;
/**
 * How many compactions may run at once. Each compaction waits for two syncs, so running only one
 * would not keep up with a fast producer.
 */
const CONCURRENCY = 3;
const MAX_RETRY_DELAY_MS = 5000;

export interface CompactorHost {
  /**
   * True if the latest item was refused because the disk is full, or because the item is larger
   * than a segment and would exceed `maxBytes`. The compactor normally tolerates some wasted space,
   * but while this is true it frees all the space that it can.
   */
  needsSlack(): boolean;
  /**
   * The journal reserves some disk space, to use when the disk is full. If that reserve is at least
   * `bytes`, this frees the reserve and returns true.
   */
  tryFreeReserve(bytes: number): boolean;
  /** Called after each compaction, whether or not the compaction succeeded. */
  onEnd(): void;
}

/**
 * Frees disk space by replacing a segment (one of the journal's data files) with a copy that leaves
 * out the finished items. A segment is copied only if it is *sparse*, which means that at least
 * half of its bytes are no longer needed. Each copy is therefore at most half the size of the file
 * it replaces. So even if a segment is compacted many times, the total that is copied is less than
 * the segment's original size.
 */
export class Compactor {
  readonly #context: Context;
  readonly #segments: Segments;
  readonly #host: CompactorHost;
  readonly #retryTimer = new RetryTimer(MAX_RETRY_DELAY_MS, () => this.startNeeded());
  /**
   * The segments that can be compacted: at least half of their bytes are no longer needed, and they
   * receive no new items.
   */
  readonly #sparse = new Set<Segment>();
  /**
   * The segments to compact even when the journal as a whole wastes little space. Only failed items
   * remain in them. Failed items stay on disk for the next process, so delivery will never empty
   * these segments.
   */
  readonly #sparseAndKept = new Set<Segment>();
  /**
   * The segments in which compaction found a damaged record. They are not compacted again. Their
   * undamaged records are recovered when the journal is next opened.
   */
  readonly #damaged = new WeakSet<Segment>();
  /** How often each segment's compaction has failed, not counting failures on a full disk. */
  readonly #failures = new WeakMap<Segment, number>();
  readonly #running = new Map<Segment, Promise<void>>();
  #isStopped = false;

  constructor(context: Context, segments: Segments, host: CompactorHost) {
    this.#context = context;
    this.#segments = segments;
    this.#host = host;
  }

  /** The total size of the copies that are being written. */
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

  /**
   * Stops compacting, and deletes the unfinished copies. The compactor changes no file afterwards,
   * so the caller can safely release the journal's lock.
   */
  stop(): void {
    this.#isStopped = true;
    this.#retryTimer.stop();
    for (const segment of this.#running.keys()) this.#discardCopy(segment);
  }

  /**
   * Sorts segments for compaction. The emptiest segment is first, because its copy needs the least
   * room and frees the most. Segments whose compaction has failed are last, so that one bad file
   * does not delay the others.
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

  /**
   * Whether another compaction may start. If none is running, the answer is yes even when the copy
   * would exceed `maxBytes`, because otherwise a full journal could never shrink. Further
   * compactions, up to `CONCURRENCY` in all, start only if the journal and all the copies would fit
   * within `maxBytes`.
   */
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
    // Wait first, so that the work does not slow down the `add()` call that triggered it.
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

  /**
   * Replaces a segment with a copy of its undelivered records. The original stays in use until the
   * copy is synced, so a crash at any step loses nothing.
   */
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
    // The copy still contains the items that finished during the copying, so list them in the
    // copy's `.done` file before the rename. A restart reads the copy once it is renamed, and would
    // deliver those items again if they were not listed.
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

  /**
   * Deletes the files of the segment's unfinished copy, if there is one. `endCopy(false)` abandons
   * the copy, and returns its files as a segment with no undelivered items. `adopt` deletes such a
   * segment at once, and retries later if the deletion fails.
   */
  #discardCopy(segment: Segment): void {
    const unused = segment.endCopy(false);
    if (unused) this.#segments.adopt(unused);
  }
}

function toggle<V>(set: Set<V>, value: V, isMember: boolean): void {
  if (isMember) set.add(value);
  else set.delete(value);
}
