// Helpers for Unix sockets in a directory whose path may be too long for a socket address.

import { once } from 'node:events';
import { connect, createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { hasCode, isShortage } from '../faults/errors.js';
import { existsSync, mkdtemp, OpenFile, rmdir, symlink, unlink } from '../files/file-system.js';

/**
 * The longest directory path that is used directly in a socket address. The system silently
 * truncates a long address, so this limit leaves room for the lock's folder and socket names.
 */
const MAX_DIRECTORY_BYTES = 48;

const OWN_NAMES = Symbol.for('batchline.sockets');
const globals = globalThis as { [OWN_NAMES]?: Set<string> };
globals[OWN_NAMES] ??= new Set();

/**
 * The names of the sockets on which this process listens. The set is kept on `globalThis`, because
 * a development server may load this module more than once.
 */
const ownNames = globals[OWN_NAMES];

export function isOwn(path: string): boolean {
  return ownNames.has(basename(path));
}

/** Calls `use` with a short path that leads to `directory`. */
export async function withShortPath<V>(
  directory: string,
  use: (path: string) => Promise<V>,
): Promise<V> {
  if (Buffer.byteLength(directory) <= MAX_DIRECTORY_BYTES) return use(directory);
  // Prefer /proc to a temporary link, because a container may have no writable temporary folder.
  if (existsSync('/proc/self/fd')) {
    const handle = new OpenFile(directory, 'r');
    return use(`/proc/self/fd/${handle.fd}`).finally(() => handle.close());
  }
  const linkBytes = Buffer.byteLength(tmpdir()) + '/bl-XXXXXX/d'.length;
  const base = linkBytes <= MAX_DIRECTORY_BYTES ? tmpdir() : '/tmp';
  const holder = await mkdtemp(join(base, 'bl-'));
  const link = join(holder, 'd');
  await symlink(directory, link);
  return use(link).finally(() => unlink(link).then(() => rmdir(holder)));
}

/** Starts a server that closes each connection at once, and does not keep the process alive. */
export async function listen(path: string): Promise<Server> {
  const server = createServer((connection) => connection.destroy());
  // Without `exclusive`, a cluster's workers would share one socket, held by the primary process.
  await once(server.listen({ path, exclusive: true }), 'listening');
  ownNames.add(basename(path));
  server.on('close', () => ownNames.delete(basename(path)));
  // Errors are ignored. The server keeps listening even if it cannot accept a connection, for
  // example when file descriptors have run out.
  return server.on('error', () => {}).unref();
}

/**
 * Whether a process listens on this socket. Returns false only if the connection is refused or the
 * socket file is missing. Throws if this process lacks file descriptors or memory. Any other error
 * counts as a live listener, because a busy listener also causes an error (`EAGAIN`).
 */
export async function isAlive(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    // This process lacks descriptors or memory, so it cannot tell whether the listener is alive.
    if (isShortage(error) && !hasCode(error, 'EAGAIN')) throw error;
    return !hasCode(error, 'ECONNREFUSED', 'ENOENT');
  } finally {
    socket.destroy();
  }
}

export function stop(server: Server): Promise<void> {
  return new Promise((resolve) => server.close(() => resolve()));
}
