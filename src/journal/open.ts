import { dirname, resolve } from 'node:path';
import type { Journal } from '../batcher/options/journal.js';
import { CREATE_STORE, type StoreFactory } from '../batcher/extension/store.js';
import { count, delay, isName, rule, shape, type Checks } from '../support/api/checks.js';
import { isError } from '../support/errors/thrown.js';
import { defaultCodec, type Codec } from './codec/codec.js';
import { isDiskFull, mayPass } from './faults/errors.js';
import { withRetries } from './faults/retry.js';
import { FileWarnings } from './faults/warnings.js';
import { mkdir, syncDirectory } from './files/file-system.js';
import { Reserve } from './files/reserve.js';
import { listDirectory } from './files/scan.js';
import { Syncer } from './files/syncer.js';
import { HeldLock } from './lock/held-lock.js';
import { takeLock, type Lock } from './lock/lock.js';
import { Log } from './log/log.js';
import { recover } from './log/recover.js';
import { segmentBytesFor } from './log/segments.js';
import { JournalStore } from './store/journal-store.js';

/** The options of `openJournal`. */
export interface JournalOptions<T = unknown> {
  /**
   * The most bytes that the journal may use on disk. At this limit, `add()` throws `FULL` and
   * `put()` waits. Default: 1 GiB.
   */
  readonly maxBytes?: number | undefined;
  /**
   * Items are synced to disk within this many milliseconds, so a power cut can lose only the items
   * accepted in that time. With 0, `put()` waits until its item is synced. Default: 500.
   */
  readonly syncMs?: number | undefined;
  /**
   * Converts an item to bytes, and back. The default uses `node:v8`, and handles plain data, bytes,
   * dates, maps and sets.
   */
  readonly codec?: Codec<T> | undefined;
}

const DEFAULT_MAX_BYTES = 2 ** 30;
const DEFAULT_SYNC_MS = 500;

const checkDirectory = rule('a path', isName);
const checkOptions = shape({
  maxBytes: count,
  syncMs: delay,
  codec: rule('an object with the functions encode and decode', (value) => {
    const codec = value as Partial<Codec> | null;
    return typeof codec?.encode === 'function' && typeof codec.decode === 'function';
  }),
} satisfies Checks<JournalOptions>);

/**
 * Opens the journal in a directory, and creates the directory if needed. Pass the result to one
 * batcher as its `journal` option. Rejects with a `JournalError` if the directory is in use, or was
 * written by a later version of batchline.
 */
export async function openJournal<T = unknown>(
  directory: string,
  options: JournalOptions<T> = {},
): Promise<Journal> {
  checkDirectory(directory, 'directory');
  checkOptions(options);
  const { maxBytes = DEFAULT_MAX_BYTES, syncMs = DEFAULT_SYNC_MS, codec = defaultCodec } = options;
  // The path is made absolute now, because the process may change its working directory later.
  return toJournal(await openLog(resolve(directory), maxBytes, syncMs), codec);
}

async function openLog(directory: string, maxBytes: number, syncMs: number): Promise<Log> {
  const warnings = new FileWarnings();
  const syncer = new Syncer(directory, syncMs, warnings);
  const topmost = await withRetries(() => mkdir(directory, { recursive: true, mode: 0o700 }));
  const lock = new HeldLock(directory, await lockOnAnyDisk(directory), warnings);
  try {
    const { segments, unfinished } = await withRetries(() => listDirectory(directory));
    const recovery = await recover(directory, segments, warnings);
    const segmentBytes = segmentBytesFor(maxBytes);
    const context = { directory, maxBytes, syncMs, segmentBytes, syncer, warnings };
    const log = new Log(context, lock, recovery);
    for (const path of parentsOf(directory, topmost ?? directory)) {
      syncer.markParentDirty({ path, sync: () => syncParent(path) });
    }
    await log.start(unfinished);
    return log;
  } catch (error) {
    await lock.release();
    throw error;
  }
}

/**
 * Takes the lock. If the disk is full, deletes the files in which the journal has set disk space
 * aside, and tries again.
 */
async function lockOnAnyDisk(directory: string): Promise<Lock> {
  const tryLock = () =>
    takeLock(directory).catch((error: unknown) => {
      if (isDiskFull(error)) new Reserve(directory).free();
      throw error;
    });
  try {
    return await withRetries(tryLock);
  } catch (error) {
    if (isDiskFull(error) && isError(error)) {
      const advice = 'Free 64 kB on that disk, without deleting the journal, and it can drain';
      error.message = `The journal in ${directory} has no room for its lock. ${advice} (${error.message})`;
    }
    throw error;
  }
}

/**
 * Lists the directories to sync so that `directory` survives a power cut: its ancestors, from its
 * parent up to and including the parent of `topmost`. `topmost` is the highest directory that
 * `mkdir` has just created, or `directory` itself if it already existed.
 */
function parentsOf(directory: string, topmost: string): string[] {
  const parent = dirname(directory);
  return directory.length > topmost.length ? [parent, ...parentsOf(parent, topmost)] : [parent];
}

/** Syncs a parent directory. A permanent error, such as a lack of permission, is ignored. */
function syncParent(path: string): Promise<void> {
  return syncDirectory(path).catch((error: unknown) => {
    if (mayPass(error)) throw error;
  });
}

function toJournal(log: Log, codec: Codec): Journal & StoreFactory {
  return {
    get stats() {
      return log.stats;
    },
    close: () => log.close(),
    [CREATE_STORE]: (host) => new JournalStore(host, log, codec),
  };
}
