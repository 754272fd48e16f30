// Builds the package:
// - dist/cjs, for Node: one file for each entry point, and the types. `import` goes through a
//   wrapper around it, so that both ways of loading give the same classes.
// - dist/esm, for bundlers: one file for each source file, so that what is unused stays out.

import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { build } from 'esbuild';

const require = createRequire(import.meta.url);
const shared = { outbase: 'src', target: 'es2022', logLevel: 'warning' };

/**
 * A user's minifier must leave property names alone, so the bundlers' build shortens these internal
 * ones. None may be the name of anything public or built in; CI runs the tests on that build too.
 */
const INTERNAL_NAMES = `
  advance advancing ages answered answers busySlots cancelRateTimer cleared closing consumers counted
  counts deadlines dueAt dueLink emitter ended entries entry epoch epochs expire express expressEnd failure flying forget freed
  gathering handedOver home idleAt idleLink item label lane leave left limitTo link loops makeDue onCleared onIdle
  open openedAt outcome over previous puts queue queuedBytes release removable remove report
  requests rest result retriesAwaitingRate scope settings settle sizes spend start startedAt stop take
  thrown touch turn turns unheard unheardCount unwatch waiter waiters waiting waits wakeAt warner warnUnheard`;

/** Leaves the public classes out of the other entry points, which take them from the main one. */
const shareClasses = {
  name: 'share-classes',
  setup({ onResolve }) {
    onResolve({ filter: /\/(batcher|errors)\.js$/ }, ({ path, resolveDir }) =>
      path.includes('core/') || resolveDir.endsWith('core')
        ? { path: '../index.js', external: true }
        : undefined,
    );
  },
};

rmSync('dist', { recursive: true, force: true });
const flags = '--noEmit false --declaration --emitDeclarationOnly --outDir dist/cjs'.split(' ');
execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), ...flags], {
  stdio: 'inherit',
});
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');

for (const [name, entry] of Object.entries(
  JSON.parse(readFileSync('package.json', 'utf8')).exports,
)) {
  if (!entry.require) continue;
  await build({
    ...shared,
    entryPoints: [`src/${name}/index.ts`],
    outfile: entry.require,
    bundle: true,
    format: 'cjs',
    platform: 'node',
    packages: 'external',
    plugins: name === '.' ? [] : [shareClasses],
  });
  const names = Object.keys(require(`../${entry.require}`)).join(', ');
  // Deno does not find the named exports of this CommonJS file, so they come off its default.
  writeFileSync(
    entry.import.node,
    `import all from './index.js';\nexport const { ${names} } = all;\n`,
  );
  writeFileSync(entry.import.types, `export * from './index.js';\n`);
}

const esm = {
  ...shared,
  outdir: 'dist/esm',
  format: 'esm',
  tsconfigRaw: { compilerOptions: { useDefineForClassFields: false } },
  mangleProps: new RegExp(`^(${INTERNAL_NAMES.trim().split(/\s+/).join('|')})$`),
  mangleQuoted: true,
};
// A trial bundle gives the shortest names to the most used, and the files then all agree on them.
const trial = { entryPoints: ['src/index.ts'], bundle: true, write: false, mangleCache: {} };
const { mangleCache } = await build({ ...esm, ...trial, packages: 'external' });
const sources = readdirSync('src', { recursive: true }).filter((path) => path.endsWith('.ts'));
await build({
  ...esm,
  entryPoints: sources.map((path) => `src/${path}`),
  mangleCache,
  sourcemap: true,
});
