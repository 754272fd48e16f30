// npm run test:runtimes: installs the built package, and runs scenario.js on it in each runtime.
// Chromium must be on the PATH, or named by the variable CHROMIUM.

import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { build } from 'esbuild';
import { chromium } from 'playwright-core';
import { install, pack, project, run, write } from '../user-project.js';

install(pack());
const source = readFileSync(join(import.meta.dirname, 'scenario.js'));
const scenario = join(project, write('scenario.mjs', source));
const binary = (path) => join(import.meta.dirname, 'node_modules', path);

function inRuntime(path, ...flags) {
  const env = { ...process.env, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
  const output = (...args) => run(path, args, { timeout: 30_000, env }).trim();
  return [/[\d.]+/.exec(output('--version'))[0], output(...flags, scenario)];
}

async function inBrowser() {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, 'chromium'));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  if (!executablePath) throw new Error('Install chromium, or set CHROMIUM to its path');
  const bundle = await build({
    entryPoints: [scenario],
    bundle: true,
    format: 'esm',
    write: false,
  });
  const browser = await chromium.launch({
    executablePath,
    args: ['--disable-quic', '--disable-background-networking', '--disable-component-update'],
  });
  try {
    const page = await browser.newPage();
    page.on('pageerror', console.error);
    const printed = page.waitForEvent('console');
    await page.addScriptTag({ type: 'module', content: bundle.outputFiles[0].text });
    return [browser.version(), (await printed).text()];
  } finally {
    await browser.close();
  }
}

const runtimes = {
  'Node (oldest)': () => inRuntime(binary('node-oldest/bin/node')),
  'Node (current)': () => inRuntime(binary('node/bin/node')),
  Bun: () => inRuntime(binary('.bin/bun'), '--no-install'),
  Deno: () =>
    inRuntime(binary('.bin/deno'), 'run', '--allow-read', '--no-lock', '--node-modules-dir=manual'),
  Chromium: inBrowser,
};

for (const [name, check] of Object.entries(runtimes)) {
  try {
    const [version, result] = await check();
    console.log(`${name} ${version}: ${result}`);
    if (result !== 'passed') process.exitCode = 1;
  } catch (error) {
    console.error(`${name}: ${error.message}`);
    process.exitCode = 1;
  }
}
