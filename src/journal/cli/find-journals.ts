// Decides whether a directory is a journal, holds journals, or is neither.

import { join } from 'node:path';
import { messageOf } from '../../support/errors/thrown.js';
import { hasCode } from '../faults/errors.js';
import { lstat, realpath } from '../files/file-system.js';
import { isReserveName } from '../files/reserve.js';
import { listDirectory, type Listing } from '../files/scan.js';
import { isLockName } from '../lock/lock.js';

/** A directory whose subdirectories are journals, for example one journal for each process. */
export interface Parent {
  /** The journals' paths, in the order of their names. Each journal is listed once. */
  readonly journals: readonly string[];
  /** A message for each subdirectory that could not be listed, and so may be a journal too. */
  readonly problems: readonly string[];
}

/**
 * Returns the journals directly inside `directory`, or `undefined` if `directory` is itself a
 * journal. Throws if it neither is a journal nor contains one.
 */
export async function findJournalsIn(directory: string): Promise<Parent | undefined> {
  const listing = await listGivenDirectory(directory);
  if (hasJournalFiles(listing) || isEmpty(listing)) return undefined;

  const pathsByRealPath = new Map<string, string>();
  const problems: string[] = [];
  const names = listing.otherNames.filter((name) => !isSystemName(name));
  for (const name of names.sort(new Intl.Collator('en', { numeric: true }).compare)) {
    const path = join(directory, name);
    try {
      if (!isChildJournal(name, await listDirectory(path))) continue;
      const realPath = await realpath(path);
      // If a journal is found both directly and through a symbolic link, list only the direct path.
      if (pathsByRealPath.has(realPath) && (await lstat(path)).isSymbolicLink()) continue;
      pathsByRealPath.delete(realPath);
      pathsByRealPath.set(realPath, path);
    } catch (error) {
      if (hasCode(error, 'ENOTDIR', 'ENOENT')) continue;
      problems.push(`${path} cannot be read: ${messageOf(error)}`);
    }
  }
  const journals = [...pathsByRealPath.values()];
  if (journals.length > 0) return { journals, problems };

  const advice = problems[0] ?? 'Check the path. A journal that has drained has none either';
  throw new Error(`${directory} is not a journal: it has no journal files. ${advice}`);
}

async function listGivenDirectory(directory: string): Promise<Listing> {
  try {
    return await listDirectory(directory);
  } catch (error) {
    if (hasCode(error, 'ENOENT')) {
      throw new Error(`There is no directory ${directory}`, { cause: error });
    }
    if (!hasCode(error, 'ENOTDIR')) throw error;
    const advice = 'give the one that was passed to openJournal';
    throw new Error(`${directory} is not a directory: ${advice}`, { cause: error });
  }
}

/**
 * Whether a subdirectory is a journal. A subdirectory counts if it has journal files, or if it is
 * empty and its name is a number. The second case exists because a journal that has delivered all
 * its items leaves an empty directory, and the manual uses numbers to name the journal directories
 * of several processes.
 */
function isChildJournal(name: string, listing: Listing): boolean {
  return hasJournalFiles(listing) || (isEmpty(listing) && /^\d+$/.test(name));
}

function hasJournalFiles({ segments, unfinished, otherNames }: Listing): boolean {
  if (segments.length > 0 || unfinished.length > 0) return true;
  return otherNames.some((name) => isLockName(name) || isReserveName(name));
}

/**
 * Whether the listing has no names other than the operating system's own files. A journal leaves
 * its directory in that state when it has delivered all its items and closed.
 */
function isEmpty({ otherNames }: Listing): boolean {
  return otherNames.every(isSystemName);
}

/** Whether the operating system may have made a file of this name. */
function isSystemName(name: string): boolean {
  return name.startsWith('.') || name === 'lost+found';
}
