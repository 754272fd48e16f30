// Sockets in a directory, whose own path may be far longer than a socket's address can be.

import { once } from 'node:events';
import { connect, createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { hasCode, isShortage } from '../faults/errors.js';
import { existsSync, mkdtemp, OpenFile, rmdir, symlink, unlink } from '../files/file-system.js';

/** The system truncates a longer address, with no error. This leaves room for the names that go after it. */
const MAX_DIRECTORY_BYTES = 48;

/** The names of this process's sockets. The set is global, since a development server loads modules anew. */
const ownNames = ((globalThis as Record<symbol, Set<string> | undefined>)[
  Symbol.for('batchline.sockets')
] ??= new Set());

export function isOwn(path: string): boolean {
  return ownNames.has(basename(path));
}

/** Calls `use` with a short path that leads to `directory`. */
export async function withShortPath<V>(
  directory: string,
  use: (path: string) => Promise<V>,
): Promise<V> {
  if (Buffer.byteLength(directory) <= MAX_DIRECTORY_BYTES) return use(directory);
  // A container may have nowhere else to write.
  if (existsSync('/proc/self/fd')) {
    const handle = new OpenFile(directory, 'r');
    return use(`/proc/self/fd/${handle.fd}`).finally(() => handle.close());
  }
  const base =
    Buffer.byteLength(tmpdir()) + '/bl-XXXXXX/d'.length <= MAX_DIRECTORY_BYTES ? tmpdir() : '/tmp';
  const holder = await mkdtemp(join(base, 'bl-'));
  const link = join(holder, 'd');
  await symlink(directory, link);
  return use(link).finally(() => unlink(link).then(() => rmdir(holder)));
}

/** A server that says nothing, and does not keep the process alive. */
export async function listen(path: string): Promise<Server> {
  const server = createServer((connection) => connection.destroy());
  // Without `exclusive`, the workers of a cluster would share one that their primary holds.
  await once(server.listen({ path, exclusive: true }), 'listening');
  ownNames.add(basename(path));
  server.on('close', () => ownNames.delete(basename(path)));
  // It still listens after failing to accept, as when descriptors have run out.
  return server.on('error', () => {}).unref();
}

/** Only a refusal or a missing file means dead: a busy holder answers `EAGAIN`. */
export async function isAlive(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    // Our own lack of descriptors says nothing about the holder.
    if (isShortage(error) && !hasCode(error, 'EAGAIN')) throw error;
    return !hasCode(error, 'ECONNREFUSED', 'ENOENT');
  } finally {
    socket.destroy();
  }
}

export function stop(server: Server): Promise<void> {
  return new Promise((resolve) => server.close(() => resolve()));
}
