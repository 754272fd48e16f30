// The lock is a folder that holds its owner's listening socket, and so dies with it. A
// contender makes a folder of its own and renames it to that name, which the system allows only if
// no such folder is there or it is empty. docs/journal-format.md has the protocol, which is permanent.

import { hash, randomBytes } from 'node:crypto';
import { access, mkdir, readdir, realpath, rename, rmdir, unlink } from 'node:fs/promises';
import type { Server } from 'node:net';
import { join } from 'node:path';
import { hasCode, ignoring, JournalError } from './errors.js';
import { isAlive, listen, stop, withShortPath } from './socket.js';

const LOCK = 'batchline.lock';
const BID = /^batchline\.lock-([0-9a-f]{16})$/;
const SOCKET = /^[0-9a-f]{16}$/;
const MAX_TRIES = 10;

const bidOf = (id: string) => `${LOCK}-${id}`;

type Release = () => Promise<void>;

export async function takeLock(directory: string): Promise<Release> {
  const release =
    process.platform === 'win32'
      ? await takePipe(directory)
      : await withShortPath(directory, (shortPath) => takeSocket(directory, shortPath));
  if (release) return release;
  const advice = 'give each process a directory of its own';
  throw new JournalError('LOCKED', `The journal in ${directory} is already open: ${advice}`);
}

async function takePipe(directory: string): Promise<Release | undefined> {
  const name = hash('sha256', (await realpath(directory)).toLowerCase());
  const server = await listen(`\\\\.\\pipe\\batchline-${name}`).catch(ignoring('EADDRINUSE'));
  return server && (() => stop(server));
}

async function takeSocket(directory: string, shortPath: string): Promise<Release | undefined> {
  for (let tries = 1; ; tries++) {
    if (await isHeld(directory, shortPath)) return undefined;
    const id = randomBytes(8).toString('hex');
    await mkdir(join(directory, bidOf(id)), { mode: 0o700 });
    try {
      const server = await bid(directory, shortPath, id);
      await sweepBids(directory);
      return () => withdraw(directory, LOCK, id, server);
    } catch (error) {
      // Another has won, and may have swept this bid away. libuv calls a missing folder EACCES.
      if (tries === MAX_TRIES || !hasCode(error, 'ENOTEMPTY', 'EEXIST', 'ENOENT', 'EACCES'))
        throw error;
    }
  }
}

/** Clears a dead holder away. Each has a name of its own, so no living one's socket is hit. */
async function isHeld(directory: string, shortPath: string): Promise<boolean> {
  const names = await readdir(join(directory, LOCK)).catch(ignoring('ENOENT'));
  for (const name of names ?? []) {
    if (SOCKET.test(name) && (await isAlive(join(shortPath, LOCK, name)))) return true;
    await unlink(join(directory, LOCK, name)).catch(ignoring('ENOENT'));
  }
  return false;
}

/** It listens before it renames, so that a lock never looks dead while its holder lives. */
async function bid(directory: string, shortPath: string, id: string): Promise<Server> {
  let server: Server | undefined;
  try {
    server = await listen(join(shortPath, bidOf(id), id));
    await rename(join(directory, bidOf(id)), join(directory, LOCK));
    // An earlier winner may have swept the socket out first.
    await access(join(directory, LOCK, id));
    return server;
  } catch (error) {
    await withdraw(directory, bidOf(id), id, server);
    throw error;
  }
}

/** Removes what was left by contenders that were killed. Any that lives has lost anyway. */
async function sweepBids(directory: string): Promise<void> {
  for (const name of await readdir(directory).catch(() => [])) {
    const [, id] = BID.exec(name) ?? [];
    if (id) await withdraw(directory, name, id, undefined);
  }
}

/** Never rejects: whatever it cannot remove is dead, and the next holder clears it away. */
async function withdraw(directory: string, folder: string, id: string, server: Server | undefined) {
  await unlink(join(directory, folder, id)).catch(() => {});
  await rmdir(join(directory, folder)).catch(() => {});
  if (server) await stop(server);
}
