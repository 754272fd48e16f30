// An empty project outside the checkout, in which to use the package as its users would.

import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const root = join(import.meta.dirname, '..');
export const project = mkdtempSync(join(tmpdir(), 'batchline-user-'));
process.on('exit', () => rmSync(project, { recursive: true }));

/** Runs a command and gives its output. Throws, with that output, if it fails. */
export function run(command, args, options) {
  try {
    return execFileSync(command, args, { cwd: project, encoding: 'utf8', ...options });
  } catch (cause) {
    throw new Error(`${command} ${args.join(' ')} failed:\n${cause.stdout}`, { cause });
  }
}

export function write(name, text) {
  writeFileSync(join(project, name), text);
  return name;
}

/** Packs dist/ as it is, and gives the tarball's path. */
export function pack() {
  run('npm', ['pack', '--silent', '--ignore-scripts', '--pack-destination', project], {
    cwd: root,
  });
  return join(project, readdirSync(project)[0]);
}

export function install(source) {
  write('package.json', '{ "private": true }');
  run('npm', ['install', '--prefer-offline', '--loglevel=error', source]);
}
