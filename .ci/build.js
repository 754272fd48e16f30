// Builds dist/esm for bundlers and dist/cjs for Node. In Node, `import` goes through a wrapper
// around the CommonJS build, so that both ways of loading give the same classes.

import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);

function compile(...flags) {
  const args = [require.resolve('typescript/bin/tsc'), '--noEmit', 'false', ...flags];
  execFileSync(process.execPath, args, { stdio: 'inherit' });
}

rmSync('dist', { recursive: true, force: true });
compile('--outDir', 'dist/esm');
compile(
  '--outDir',
  'dist/cjs',
  '--declaration',
  '--module',
  'commonjs',
  '--moduleResolution',
  'bundler',
);
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs", "sideEffects": false }\n');

for (const entry of Object.values(JSON.parse(readFileSync('package.json', 'utf8')).exports)) {
  if (!entry.require) continue;
  const base = entry.require.replace(/\.js$/, '');
  const names = Object.keys(require(`../${entry.require}`)).join(', ');
  writeFileSync(`${base}.mjs`, `export { ${names} } from './index.js';\n`);
  writeFileSync(`${base}.d.mts`, `export * from './index.js';\n`);
}
