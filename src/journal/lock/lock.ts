// The lock is a folder that holds its owner's listening socket, and so dies with it. A contender
// makes a candidate folder and renames it to the lock's name, which the system allows only if no such
// folder is there or it is empty. Neither a process id nor a timestamp could show, between containers,
// that an owner is dead. docs/journal-format.md has the protocol, which is permanent.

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
  /** False if someone has removed it from the directory. */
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

/** Whether a living process holds the lock. It changes nothing in the directory. */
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
      // Another has won, and may have removed this candidate. libuv calls a missing folder EACCES.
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

/** Each holder's socket has a name of its own, so that of a newer holder is never hit. */
async function removeDeadLock(directory: string, names: readonly string[]): Promise<void> {
  for (const name of names) await unlink(join(directory, LOCK, name)).catch(ignoring('ENOENT'));
  // On a full disk, this frees the block that the candidate needs. It fails unless it is empty.
  if (names.length > 0) await rmdir(join(directory, LOCK)).catch(() => {});
}

/** It listens before it renames, so that a lock never looks dead while its holder lives. */
async function promote(directory: string, shortPath: string, id: string): Promise<Server> {
  let server: Server | undefined;
  try {
    server = await listen(join(shortPath, candidateOf(id), id));
    await rename(join(directory, candidateOf(id)), join(directory, LOCK));
    // An earlier winner may have removed the socket first.
    await access(join(directory, LOCK, id));
    return server;
  } catch (error) {
    await remove(directory, candidateOf(id), id, server);
    throw error;
  }
}

/** Removes what was left by contenders that were killed. Any that lives has lost anyway. */
async function removeCandidates(directory: string): Promise<void> {
  for (const name of await readdir(directory).catch(() => [])) {
    const [, id] = CANDIDATE.exec(name) ?? [];
    if (id) await remove(directory, name, id, undefined);
  }
}

/**
 * Never rejects: whatever it cannot remove is dead, and the next holder removes it. The calls are
 * synchronous, since slow syncs may have taken all of the I/O threads.
 */
async function remove(directory: string, folder: string, id: string, server: Server | undefined) {
  attempt(() => removeFile(join(directory, folder, id)));
  attempt(() => rmdirSync(join(directory, folder)));
  if (server) await stop(server);
}
