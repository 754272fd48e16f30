// Runs each sample of "Testing your code" as it is printed, in its own runner, on the installed package.

import assert from 'node:assert/strict';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { samplesOf } from './samples.js';
import { project, root, run, write } from './user-project.js';

const sample = (heading) => samplesOf('docs/testing.md', heading)[0];
const compiled = (heading, format) => transformSync(sample(heading), { loader: 'ts', format }).code;

const USE_OF_STUB = `
  import assert from 'node:assert/strict';
  import { dynamodbBatcher } from 'batchline/dynamodb';
  import { kinesisBatcher } from 'batchline/kinesis';
  import { sqsBatcher } from 'batchline/sqs';
  import { client, writes } from './aws-stub.mjs';
  process.on('warning', ({ name, message }) => assert.notEqual(name, 'BatchlineWarning', message));
  for (const [batcher, itemOf] of [
    [kinesisBatcher({ client, stream: 's' }), (data) => ({ data })],
    [sqsBatcher({ client, queueUrl: 'http://127.0.0.1/1/q' }), (body) => ({ body })],
    [dynamodbBatcher({ client, table: 'users', keyAttributes: ['id'] }), (id) => ({ put: { id } })],
  ]) {
    await Promise.all(['a', 'b'].map((text) => batcher.submit(itemOf(text), { timeoutMs: 5000 })));
    await batcher.close();
    assert.deepEqual([batcher.stats.delivered, batcher.stats.retries, writes.splice(0).length], [2, 0, 1]);
  }`;

/** It needs the AWS SDK in the project, and leaves Vitest there. */
export function checkTestingSamples() {
  const vitest = join(root, '.ci/vitest');
  run('npm', ['ci', '--prefix', vitest, '--prefer-offline', '--ignore-scripts', '--silent']);
  symlinkSync(join(vitest, 'node_modules/vitest'), join(project, 'node_modules/vitest'));

  const quiet = { stdio: 'pipe' };
  const forJest = write('jest.test.js', compiled('Jest', 'cjs'));
  run(join(root, 'node_modules/.bin/jest'), ['--transform={}', forJest], quiet);
  const forVitest = write('vitest.test.mts', sample('Vitest'));
  run(join(vitest, 'node_modules/.bin/vitest'), ['run', forVitest], quiet);
  const forNode = write('node.test.mjs', compiled('node:test', 'esm'));
  assert.match(run('node', ['--test', '--test-reporter=tap', forNode], quiet), /^# pass 1$/m);

  write('aws-stub.mjs', compiled('A stub for AWS', 'esm'));
  run('node', [write('use-stub.mjs', USE_OF_STUB)], quiet);
}
