// Finds the servers' programs: on the PATH, where Debian puts them, or where .ci/install-servers does.

import { existsSync, readdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';

const CURES = {
  initdb: "Run .ci/install-servers, or install Debian's postgresql",
  'redis-server': "Run .ci/install-servers, or install Debian's redis-server",
  mongod: "Run .ci/install-servers, or put conda-forge's mongodb on the PATH",
  nginx: "Install Debian's nginx",
};

const binsUnder = (parent) =>
  existsSync(parent) ? readdirSync(parent).map((name) => join(parent, name, 'bin')) : [];

export function findProgram(name: keyof typeof CURES) {
  const path = [
    ...(process.env.PATH ?? '').split(delimiter),
    '/usr/sbin',
    ...binsUnder('/usr/lib/postgresql'),
    ...binsUnder(join(homedir(), '.cache/batchline-servers')),
    ...binsUnder('/opt/batchline-servers'),
  ]
    .map((folder) => join(folder, name))
    .find(existsSync);
  if (!path) throw new Error(`${name} is not installed. ${CURES[name]}.`);
  return path;
}

/** Jest's global set-up, so that a missing server is named once, and not by each test. */
export default function checkInstalled() {
  for (const name of ['initdb', 'redis-server', 'mongod'] as const) findProgram(name);
}
