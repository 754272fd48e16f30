// Installs the package into an empty project outside the checkout, and uses it as a reader of the
// docs would. It packs dist/ as it is; with --git it installs the last commit from a git URL instead.

import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { transformSync } from 'esbuild';
import { checkBundles } from './check-bundles.js';
import { checkTestingSamples } from './check-testing.js';
import { samplesOf } from './samples.js';
import { install, pack, project, root, run, write } from './user-project.js';

const OLDEST_TYPESCRIPT = '5.0.4';
const FILE_LIMIT = 310;
const SCANNED_BYTES_LIMIT = 200;
const tool = (name, ...args) => run(join(root, 'node_modules/.bin', name), args);

/** The compiler is the project's own, unless `version` names another. */
function typeCheck(files, options, version) {
  const compilerOptions = {
    strict: true,
    noEmit: true,
    target: 'es2022',
    module: 'nodenext',
    ...options,
  };
  write('tsconfig.json', JSON.stringify({ compilerOptions, files }));
  if (version) run('npx', ['--yes', '--prefer-offline', `--package=typescript@${version}`, 'tsc']);
  else tool('tsc');
}

if (process.argv.includes('--git')) {
  install(`git+file://${root}`);
} else {
  const tarball = pack();
  tool('publint', 'run', tarball, '--strict');
  tool('attw', tarball);
  console.log('publint and attw are clean');
  console.log(run('node', [join(root, '.ci/check-peers.js'), tarball]).trim());
  install(tarball);
}
const installed = fs.readdirSync(join(project, 'node_modules')).filter((name) => /^\w/.test(name));
assert.deepEqual(installed, ['batchline', 'eventemitter3']);

const files = fs
  .readdirSync(join(project, 'node_modules/batchline'), { recursive: true, withFileTypes: true })
  .filter((entry) => entry.isFile());
assert.ok(files.length < FILE_LIMIT, `The package has ${files.length} files`);
console.log(`The package has ${files.length} files`);

// The second needs Kinesis, and a test runs it.
const plainExample = transformSync(samplesOf('README.md')[0], { loader: 'ts' }).code;
assert.equal(run('node', [write('first.mjs', plainExample)]), "[ 'one', 'two', 'three' ]\n");
console.log("The README's plain example runs, with no optional peer installed");

assert.match(run(join(project, 'node_modules/.bin/batchline'), ['--help']), /batchline inspect/);
console.log('The batchline command runs');

// The main entry point's types need nothing of Node's, and no check to be skipped.
const typeTests = fs.readFileSync('__tests__/types/api.ts', 'utf8');
typeCheck([write('api.mts', typeTests), write('api.cts', typeTests)], { types: [] });
console.log('The type tests pass through import and require');

const withCause = `
  import type { BatcherError } from 'batchline';
  export { openJournal } from 'batchline/journal';
  export const causeOf = (error: BatcherError) => error.cause;`;
// The oldest compiler has no `await using`, and does not know that a web stream is iterable.
const older = typeTests
  .replace('await using', 'const')
  .replace('ReadableStream<', 'AsyncIterable<');
const olderSyntax = write('oldest.mts', older);
const oldLibrary = { types: [], target: 'es2020', lib: ['es2020', 'dom'] };
typeCheck([write('cause.mts', withCause)], oldLibrary);
typeCheck(['cause.mts', olderSyntax], oldLibrary, OLDEST_TYPESCRIPT);
console.log(`The types work with lib es2020, and on TypeScript ${OLDEST_TYPESCRIPT}`);

const everyday = fs.readFileSync('__tests__/types/dataloader.ts', 'utf8');
const switched = everyday.replace(
  "DataLoader from 'dataloader'",
  "{ Loader as DataLoader } from 'batchline'",
);
assert.notEqual(switched, everyday);
fs.symlinkSync(join(root, 'node_modules/dataloader'), join(project, 'node_modules/dataloader'));
typeCheck([write('theirs.mts', everyday), write('ours.mts', switched)], { types: [] });
console.log('What compiles with dataloader compiles after the change of import');

const peers = ['@aws-sdk', '@opentelemetry', '@smithy', '@types'];
const usedInSamples = `@elastic @supabase aws-kinesis-agg axios fastify ioredis lru-cache mongodb
  openai pg pino pino-abstract-transport`.split(/\s+/);
for (const name of [...peers, ...usedInSamples]) {
  fs.symlinkSync(join(root, 'node_modules', name), join(project, 'node_modules', name));
}
const entryPoints = `
  import assert from 'node:assert/strict';
  import { createRequire } from 'node:module';
  const require = createRequire(import.meta.url);
  const names = [];
  for (const entry of ['', '/kinesis', '/sqs', '/dynamodb', '/journal', '/otel', '/stream'].map((path) => 'batchline' + path)) {
    assert.deepEqual({ ...(await import(entry)) }, { ...require(entry) });
    names.push(...Object.keys(require(entry)).sort());
  }
  const { Batcher, BatcherError } = require('batchline');
  const producer = require('batchline/kinesis').kinesisBatcher({ client: { send() {} }, stream: 's' });
  assert.ok(producer instanceof Batcher);
  assert.throws(() => producer.add({ data: new Uint8Array(2e6) }), BatcherError);
  const stream = require('batchline/stream').toWritable(new Batcher({ process() {} }));
  await require('node:stream/promises').pipeline(['item'], stream);
  console.log(...names);`;
assert.equal(
  run('node', [write('entry-points.mjs', entryPoints)]),
  'BatchError Batcher BatcherError Loader batches batchesSync isTransient kinesisBatcher kinesisSender sqsBatcher dynamodbBatcher JournalError openJournal observe traced toWritable\n',
);
console.log('import and require give the same public names and classes');

// Node scans each CommonJS file that an ES module imports, and any file that it finds re-exported.
const { exports } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
for (const { import: paths } of Object.values(exports).filter((entry) => entry.import)) {
  const wrapper = join(project, 'node_modules/batchline', paths['node-addons'] ?? paths.node);
  const [, imported] = /from '(.+)'/.exec(fs.readFileSync(wrapper, 'utf8'));
  const scanned = join(dirname(wrapper), imported);
  const { size } = fs.statSync(scanned);
  assert.ok(size < SCANNED_BYTES_LIMIT, `import makes Node scan ${size} bytes of ${scanned}`);
  const found = Object.keys(await import(pathToFileURL(scanned)));
  const names = found.filter((name) => name !== 'default' && name !== 'module.exports');
  assert.deepEqual(names, [], `import makes Node scan the file that ${scanned} requires`);
}
console.log('import makes Node scan no large file');

await checkBundles();
console.log('Bundles for Node run, and hold one copy of the classes');

checkTestingSamples();
console.log('The samples for tests pass in Jest, Vitest and node:test, and the AWS stub works');

const pages = [
  'README.md',
  ...fs
    .readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const samples = pages.flatMap((page) =>
  samplesOf(page).map((code, index) => write(`${page.replace('/', '-')}-${index + 1}.mts`, code)),
);
const placeholders = write('placeholders.d.ts', fs.readFileSync('.ci/placeholders.d.ts'));
write('aws.d.ts', "export const client: import('@aws-sdk/client-kinesis').KinesisClient;");
write('bad-row.ts', samplesOf('docs/guide.md', 'One bad row')[0]);
write('park.ts', samplesOf('docs/guide.md', 'Storing what failed')[0]);
typeCheck([placeholders, ...samples], { types: ['node', 'jest'], skipLibCheck: true });
console.log(`The ${samples.length} code samples in the docs type-check`);

const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w\- ]/g, '')
    .replaceAll(' ', '-');
for (const page of pages.map((name) => join(project, 'node_modules/batchline', name))) {
  const prose = fs.readFileSync(page, 'utf8').replace(/^```[^]*?^```/gm, '');
  for (const [link, path, anchor] of prose.matchAll(/\]\(([^)#]*)#?([^)]*)\)/g)) {
    const target = fs.readFileSync(path ? join(dirname(page), path) : page, 'utf8');
    const anchors = [...target.matchAll(/^#+ (.*)/gm)].map(([, heading]) => anchorOf(heading));
    assert.ok(!anchor || anchors.includes(anchor), `${page}: no heading for ${link}`);
  }
}
console.log('Every link in the installed docs leads somewhere');
