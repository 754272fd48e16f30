// The lock is a folder that contains a socket, on which the lock's holder listens. When the holder
// dies, the socket refuses connections, which shows that the lock is free. A process id or a
// timestamp could not show that across containers.
//
// To take the lock, a process creates a *candidate* folder with its own socket, and renames the
// candidate to the lock's name. The rename succeeds only if the lock's folder is absent or empty.
// docs/journal-format.md has the full protocol, which must never change.

import { hash, randomBytes } from 'node:crypto';
import type { Server } from 'node:net';
import { join } from 'node:path';
import { hasCode, ignoring, JournalError } from '../faults/errors.js';
import {
  access,
  attempt,
  existsSync,
  mkdir,
  readdir,
  realpath,
  removeFile,
  rename,
  rmdir,
  rmdirSync,
  unlink,
} from '../files/file-system.js';
import { isAlive, isOwn, listen, stop, withShortPath } from './socket.js';

const LOCK = 'batchline.lock';
const CANDIDATE = /^batchline\.lock-([0-9a-f]{16})$/;
const SOCKET = /^[0-9a-f]{16}$/;
const MAX_TRIES = 10;

const candidateOf = (id: string) => `${LOCK}-${id}`;

export interface Lock {
  /** False if another program has deleted the lock from the directory. */
  exists(): boolean;
  /** Never rejects. */
  release(): Promise<void>;
}

export function isLockName(name: string): boolean {
  return name === LOCK || CANDIDATE.test(name);
}

export async function takeLock(directory: string): Promise<Lock> {
  return process.platform === 'win32'
    ? takePipe(directory)
    : withShortPath(directory, (shortPath) => takeSocket(directory, shortPath));
}

function lockedError(directory: string, sockets: readonly string[]): JournalError {
  const advice = sockets.some(isOwn)
    ? ' in this process, which holds its lock: open it once, and keep its batcher on globalThis if modules are reloaded'
    : ': give each process a directory of its own';
  return new JournalError('LOCKED', `The journal in ${directory} is already open${advice}`);
}

/** Whether a running process holds the lock. This check changes nothing in the directory. */
export async function isLocked(directory: string): Promise<boolean> {
  if (process.platform === 'win32') return isAlive(await pipeOf(directory));
  const names = await listLock(directory);
  return withShortPath(directory, (shortPath) => hasHolder(shortPath, names));
}

async function pipeOf(directory: string): Promise<string> {
  return `\\\\.\\pipe\\batchline-${hash('sha256', (await realpath(directory)).toLowerCase())}`;
}

async function takePipe(directory: string): Promise<Lock> {
  const pipe = await pipeOf(directory);
  const server = await listen(pipe).catch(ignoring('EADDRINUSE'));
  if (!server) throw lockedError(directory, [pipe]);
  return { exists: () => true, release: () => stop(server) };
}

async function takeSocket(directory: string, shortPath: string): Promise<Lock> {
  for (let tries = 1; ; tries++) {
    const names = await listLock(directory);
    if (await hasHolder(shortPath, names)) throw lockedError(directory, names);
    await removeDeadLock(directory, names);
    const id = randomBytes(8).toString('hex');
    await mkdir(join(directory, candidateOf(id)), { mode: 0o700 });
    try {
      const server = await promote(directory, shortPath, id);
      await removeCandidates(directory);
      return {
        exists: () => existsSync(join(directory, LOCK, id)),
        release: () => remove(directory, LOCK, id, server),
      };
    } catch (error) {
      // These codes mean that another process took the lock first, and may have removed this
      // candidate folder. libuv reports `EACCES` when a socket's folder is missing.
      if (tries === MAX_TRIES || !hasCode(error, 'ENOTEMPTY', 'EEXIST', 'ENOENT', 'EACCES'))
        throw error;
    }
  }
}

async function listLock(directory: string): Promise<string[]> {
  return (await readdir(join(directory, LOCK)).catch(ignoring('ENOENT'))) ?? [];
}

async function hasHolder(shortPath: string, names: readonly string[]): Promise<boolean> {
  for (const name of names) {
    if (SOCKET.test(name) && (await isAlive(join(shortPath, LOCK, name)))) return true;
  }
  return false;
}

/**
 * Deletes the socket that a dead process left in the lock's folder. Socket names are unique, so
 * this never deletes the socket of a process that has taken the lock meanwhile.
 */
async function removeDeadLock(directory: string, names: readonly string[]): Promise<void> {
  for (const name of names) await unlink(join(directory, LOCK, name)).catch(ignoring('ENOENT'));
  // Removing the dead lock's folder frees a disk block, which this process needs for a lock folder
  // of its own if the disk is full. The removal is safe: if another process has taken the lock in
  // the meantime, the folder is not empty, so `rmdir` leaves it alone.
  if (names.length > 0) await rmdir(join(directory, LOCK)).catch(() => {});
}

/**
 * Takes the lock, by renaming this process's candidate folder to the lock's name. The socket in the
 * folder starts listening before the rename. Otherwise another process could find a socket that
 * refuses connections, and conclude that the lock is free.
 */
async function promote(directory: string, shortPath: string, id: string): Promise<Server> {
  let server: Server | undefined;
  try {
    server = await listen(join(shortPath, candidateOf(id), id));
    await rename(join(directory, candidateOf(id)), join(directory, LOCK));
    // Fail if this process's socket is missing from the renamed folder. Before the rename, another
    // process may have held the lock briefly and deleted the socket in `removeCandidates`. A lock
    // folder with no socket looks free, so a second process could take the lock too.
    await access(join(directory, LOCK, id));
    return server;
  } catch (error) {
    await remove(directory, candidateOf(id), id, server);
    throw error;
  }
}

/**
 * Removes leftover candidate folders. A process creates such a folder in order to take the lock,
 * and leaves it behind if it is killed. Removing the folder of a running process is harmless: that
 * process cannot get the lock anyway, because this process holds it.
 */
async function removeCandidates(directory: string): Promise<void> {
  for (const name of await readdir(directory).catch(() => [])) {
    const [, id] = CANDIDATE.exec(name) ?? [];
    if (id) await remove(directory, name, id, undefined);
  }
}

/**
 * Removes a socket and its folder, and stops the server. Never rejects: the lock's next holder
 * removes anything that is left. The files are removed with blocking calls, because slow `fsync`
 * calls may be occupying all of Node's I/O threads.
 */
async function remove(directory: string, folder: string, id: string, server: Server | undefined) {
  attempt(() => removeFile(join(directory, folder, id)));
  attempt(() => rmdirSync(join(directory, folder)));
  if (server) await stop(server);
}
