// The life of one server process, which has a free port on 127.0.0.1 and a temporary directory.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const NOBODY = 65534;

/**
 * Reads the server's process id, or an empty line while it is stopped. When its input ends, as it
 * does however our own process ends, it stops the server and removes the directory.
 */
const CLEANER = `
  while read -r line; do pid=$line; done
  if [ -n "$pid" ] && kill -s "$1" "$pid"; then
    for _ in $(seq 300); do kill -0 "$pid" && sleep 0.1 || break; done
  fi
  rm -rf "$2"`;

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/**
 * `prepare({ port, directory, options })` gives the server's command line; `options` are those with
 * which to run any program that sets it up. The server is up once its output matches `ready`.
 */
export async function launch({ prepare, ready, stopSignal, avoidsRoot = false }) {
  const port = await freePort();
  const directory = mkdtempSync(join(tmpdir(), 'batchline-server-'));
  const user = avoidsRoot && process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;
  if (user) chownSync(directory, user.uid, user.gid);
  const options = { ...user, cwd: directory, env: { ...process.env, LC_ALL: 'C' } };

  // It is detached, so that Ctrl-C does not end it too.
  const cleaner = spawn('sh', ['-c', CLEANER, 'sh', stopSignal, directory], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  const cleaned = once(cleaner, 'exit');
  let command;
  let running;

  async function start() {
    if (running) return;
    const child = spawn(command[0], command.slice(1), options);
    cleaner.stdin.write(`${child.pid ?? ''}\n`);
    const ended = once(child, 'close').finally(() => {
      running = undefined;
      cleaner.stdin.write('\n');
    });
    running = { child, ended };
    let output = '';
    await new Promise((resolve, reject) => {
      const read = (chunk) => ready.test((output = output.slice(-4000) + chunk)) && resolve();
      child.stdout.on('data', read);
      child.stderr.on('data', read);
      ended.then(() => reject(new Error(`${command[0]} did not start:\n${output}`)), reject);
    });
  }

  /** Keeps the data and the port, for a later `start()`. */
  async function stop() {
    running?.child.kill(`SIG${stopSignal}`);
    await running?.ended;
  }

  async function remove() {
    await stop();
    cleaner.stdin.end();
    await cleaned;
  }

  try {
    command = prepare({ port, directory, options });
    await start();
  } catch (error) {
    await remove();
    throw error;
  }
  return { port, start, stop, remove };
}
