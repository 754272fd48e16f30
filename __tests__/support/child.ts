import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';

const NODE_FLAGS = ['--import', 'tsx', '--expose-gc'];

/** Runs Node, with TypeScript, to its end. Rejects unless it exits with 0 in time. */
export function runNode(args, { timeout = 50_000, env = {} } = {}) {
  return promisify(execFile)(process.execPath, [...NODE_FLAGS, ...args], {
    timeout,
    env: { ...process.env, ...env },
  });
}

/** Runs an ES module in a process of its own. It can call `heapUsed()`, which collects first. */
export function runScript(source, options) {
  const prelude = `
    import { Batcher } from 'batchline';
    const heapUsed = () => { gc(); gc(); return process.memoryUsage().heapUsed; };`;
  return runNode(['--input-type=module', '--eval', prelude + source], options);
}

/** Starts a server program, and waits for it to print its loopback address. */
export async function startServer(args, env = {}) {
  const child = spawn(process.execPath, [...NODE_FLAGS, ...args], {
    env: { ...process.env, PORT: '0', ...env },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'close');
  const lines = [];
  const url = await new Promise((resolve, reject) => {
    createInterface(child.stdout).on('line', (line) => {
      lines.push(line);
      const address = /http:\/\/127\.0\.0\.1:\d+/.exec(line);
      if (address) resolve(address[0]);
    });
    exited.then(() => reject(new Error(`It exited before it listened:\n${lines.join('\n')}`)));
  });
  const stop = async () => {
    child.kill('SIGTERM');
    return (await exited)[0];
  };
  return { url, lines, stop };
}

export function postJson(url, body) {
  return fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(body),
  });
}
