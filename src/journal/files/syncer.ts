import { now, soon } from '../../support/runtime.js';
import { hasCode, isShortage } from '../faults/errors.js';
import { RetryTimer } from '../faults/retry.js';
import type { FileWarnings } from '../faults/warnings.js';
import { syncDirectory } from './file-system.js';

/**
 * The most syncs that run at once. Each sync occupies one of Node's I/O threads, of which there are
 * four by default. This limit leaves one thread for the rest of the program.
 */
const CONCURRENCY = 3;
const MAX_RETRY_DELAY_MS = 1000;
/**
 * The longest time that a `put()` waits for a sync that keeps failing for lack of file descriptors
 * or memory. After this time, the `put()` rejects.
 */
const MAX_SHORTAGE_MS = 5000;

export interface Syncable {
  readonly path: string;
  sync(): Promise<void>;
}

/** A `put()` that waits for its item to be synced. */
interface Caller {
  readonly file: Syncable;
  readonly since: number;
  resolve(): void;
  reject(error: unknown): void;
}

/**
 * Syncs changed files in the background. Each *round* syncs the files that changed since the
 * previous round, and only one round runs at a time. A sync that fails is retried.
 */
export class Syncer {
  readonly #directory: Syncable;
  readonly #syncMs: number;
  readonly #warnings: FileWarnings;
  readonly #retryTimer = new RetryTimer(MAX_RETRY_DELAY_MS, () => void this.flush());
  /** The files that the next round must sync. */
  #dirty = new Set<Syncable>();
  /** The `put()` calls that wait for the next round of syncs. */
  #callers: Caller[] = [];
  /**
   * The parent directories of the journal's directory. An item is durable only once these
   * directories have been synced too.
   */
  readonly #parents = new Set<Syncable>();

  #isScheduled = false;
  #isStopped = false;
  #timer: NodeJS.Timeout | undefined;
  #lastRound: Promise<void> = Promise.resolve();

  constructor(directory: string, syncMs: number, warnings: FileWarnings) {
    this.#directory = { path: directory, sync: () => syncDirectory(directory) };
    this.#syncMs = syncMs;
    this.#warnings = warnings;
  }

  get isClean(): boolean {
    return this.#dirty.size === 0;
  }

  markDirty(file: Syncable): void {
    this.#dirty.add(file);
    this.#schedule();
  }

  markDirectoryDirty(): void {
    this.markDirty(this.#directory);
  }

  markParentDirty(parent: Syncable): void {
    this.#parents.add(parent);
    this.markDirty(parent);
  }

  /**
   * If `syncMs` is 0, returns a promise that resolves when everything written to `file` has been
   * synced. With any other `syncMs`, callers do not wait, and the result is `undefined`.
   */
  synced(file: Syncable): Promise<void> | undefined {
    if (this.#syncMs > 0) return undefined;
    this.markDirty(file);
    return new Promise((resolve, reject) => {
      this.#callers.push({ file, since: now(), resolve, reject });
    });
  }

  /** Syncs all changed files, after any round of syncs that is already running. Never rejects. */
  flush(): Promise<void> {
    clearTimeout(this.#timer);
    this.#lastRound = this.#lastRound.then(() => this.#runRound());
    return this.#lastRound;
  }

  /**
   * Stops the timers. Syncs that were already requested still run, but failures are not retried.
   */
  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    this.#retryTimer.stop();
    if (this.#callers.length > 0) void this.flush();
  }

  #schedule(): void {
    if (this.#isScheduled || this.#isStopped || this.#syncMs === Infinity) return;
    this.#isScheduled = true;
    if (this.#syncMs === 0) soon(() => void this.flush());
    // Wait half of `syncMs`, which leaves the other half for the sync to finish.
    else this.#timer = setTimeout(() => void this.flush(), this.#syncMs / 2).unref();
  }

  async #runRound(): Promise<void> {
    const callers = this.#callers;
    const files = this.#dirty;
    this.#callers = [];
    this.#dirty = new Set();
    this.#isScheduled = false;

    const failures = await syncAll(files);
    if (failures.size > 0) return this.#handleFailures(failures, callers);
    this.#retryTimer.reset();
    for (const caller of callers) caller.resolve();
  }

  #handleFailures(failures: ReadonlyMap<Syncable, unknown>, callers: readonly Caller[]): void {
    const directories = [this.#directory, ...this.#parents];
    const told = new Set<Syncable>();
    // `latecomers` are the `put()` calls that began to wait while these syncs were running. A
    // failed sync affects them too, because the system may also have discarded the data that they
    // wrote to the file.
    const latecomers = new Set(this.#callers);
    this.#callers = [];
    for (const caller of [...callers, ...latecomers]) {
      const failed = [caller.file, ...directories].find((file) => failures.has(file));
      const error = failed && failures.get(failed);
      const canWait = !this.#isStopped && now() - caller.since < MAX_SHORTAGE_MS;
      if (failed && !(isShortage(error) && canWait)) {
        told.add(failed);
        caller.reject(error);
      } else if (failed || latecomers.has(caller)) {
        this.#callers.push(caller);
      } else {
        caller.resolve();
      }
    }
    for (const [file, error] of failures) {
      // A file that someone has deleted can never be synced, so it is not retried. No warning is
      // needed here, because `DeletionCheck` warns about deleted log files.
      if (hasCode(error, 'ENOENT')) continue;
      // A file whose sync failed is synced again later, unless Node's permission model denied the
      // call. That denial lasts until the process exits.
      if (!hasCode(error, 'ERR_ACCESS_DENIED')) this.#dirty.add(file);
      if (!told.has(file)) this.#warnings.warn(file.path, 'could not sync', error);
    }
    this.#retryTimer.keepAlive(this.#callers.length > 0);
    this.#retryTimer.start();
  }
}

/** Syncs the files, a few at a time. Returns the error of each file whose sync failed. */
async function syncAll(files: ReadonlySet<Syncable>): Promise<Map<Syncable, unknown>> {
  const failures = new Map<Syncable, unknown>();
  const remaining = files.values();
  const work = async () => {
    for (const file of remaining) await file.sync().catch((error) => failures.set(file, error));
  };
  await Promise.all(Array.from({ length: CONCURRENCY }, work));
  return failures;
}
