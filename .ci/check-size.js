// Bundles a program that imports only Batcher, as a user's bundler would, and weighs it.

import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';

/** It is there to catch an accidental import, not to shape code. */
const MAX_BYTES = 20_000;

const { outputFiles, metafile } = await build({
  stdin: { contents: "export { Batcher } from 'batchline';", resolveDir: '.' },
  tsconfigRaw: {},
  bundle: true,
  minify: true,
  format: 'esm',
  platform: 'browser',
  metafile: true,
  write: false,
});
const bytes = gzipSync(outputFiles[0].contents).length;
console.log(`Batcher alone: ${bytes} bytes minified and gzipped, of at most ${MAX_BYTES}`);

const included = Object.keys(Object.values(metafile.outputs)[0].inputs);
const expected =
  /^(<stdin>|dist\/esm\/((batcher|queue|support)\/|index\.js)|node_modules\/eventemitter3\/)/;
assert.deepEqual(
  included.filter((path) => !expected.test(path)),
  [],
);
assert.ok(bytes <= MAX_BYTES, 'The bundle is too large');
