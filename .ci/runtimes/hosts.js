// The runtimes that need a server beside them: a browser, and Cloudflare's workerd.

import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import { delimiter, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { build } from 'esbuild';
import { chromium } from 'playwright-core';
import { samplesOf } from '../samples.js';
import { project, root, run, write } from '../user-project.js';

const recipe = (heading) => samplesOf(join(root, 'docs/recipes.md'), heading)[0];

async function bundle(contents) {
  const stdin = { contents, loader: 'ts', resolveDir: project };
  return (await build({ stdin, bundle: true, format: 'esm', write: false })).outputFiles[0].text;
}

/** Serves an empty page, and keeps the body of each POST. It answers none that says 'slow'. */
async function startSink() {
  const bodies = [];
  const server = createServer(async (request, response) => {
    const body = await text(request);
    if (request.method === 'POST') bodies.push(body);
    if (body !== 'slow') response.writeHead(200, { 'content-type': 'text/html' }).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    address: `127.0.0.1:${server.address().port}`,
    async expect(...expected) {
      for (let tries = 0; tries < 100 && bodies.length < expected.length; tries++) await sleep(50);
      assert.deepEqual(bodies, expected);
    },
    stop: () => server.close().closeAllConnections(),
  };
}

export async function inBrowser(scenario) {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, 'chromium'));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  if (!executablePath) throw new Error('Install chromium, or set CHROMIUM to its path');
  const browser = await chromium.launch({
    executablePath,
    args: ['--disable-quic', '--disable-background-networking', '--disable-component-update'],
  });
  const sink = await startSink();
  try {
    const page = await browser.newPage();
    page.on('pageerror', console.error);
    await page.goto(`http://${sink.address}/`);
    const printed = page.waitForEvent('console');
    await page.addScriptTag({ type: 'module', content: await bundle(scenario) });
    const result = (await printed).text();

    const use = "batcher.add('slow'); batcher.flush(); batcher.add('last');";
    await page.addScriptTag({
      type: 'module',
      content: await bundle(recipe('A browser page') + use),
    });
    await sink.expect('slow');
    await page.goto(`http://${sink.address}/elsewhere`);
    await sink.expect('slow', 'last');
    return [browser.version(), result];
  } finally {
    sink.stop();
    await browser.close();
  }
}

export async function inWorkerd(binary) {
  const sink = await startSink();
  write('worker.js', await bundle(recipe('Cloudflare Workers')));
  const config = `
    using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "sink", external = (address = "${sink.address}", http = ())),
        (name = "main", worker = (
          modules = [(name = "worker.js", esModule = embed "worker.js")],
          compatibilityDate = "2025-01-01",
          bindings = [(name = "SINK", service = "sink")],
          globalOutbound = "sink")),
      ],
      sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")]);`;
  const args = ['serve', write('workerd.capnp', config), '--control-fd=3'];
  const child = spawn(binary, args, {
    cwd: project,
    stdio: ['ignore', 'inherit', 'inherit', 'pipe'],
    timeout: 30_000,
  });
  try {
    const { port } = JSON.parse((await once(child.stdio[3], 'data'))[0]);
    await fetch(`http://127.0.0.1:${port}/one`);
    await sink.expect('method GET\npath /one');
    await fetch(`http://127.0.0.1:${port}/two`);
    await sink.expect('method GET\npath /one', 'method GET\npath /two');
    return [/[\d-]+/.exec(run(binary, ['--version']))[0], 'passed'];
  } finally {
    child.kill();
    sink.stop();
  }
}
