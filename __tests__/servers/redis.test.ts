// The Redis sample of "What to return", and what a pipeline's replies mean, against Redis.

import { samplesOf, useProject } from '../examples/samples.js';
import { throughRestart, useRedis, withRedis } from './fixtures.js';

const project = useProject();
const redis = useRedis();
const [sample] = samplesOf('docs/clients.md', 'Redis');

/** `use` adds messages to a batcher that has this consumer. The program prints what it heard. */
const program = ({ consumer = sample, retry }, use) => `
  ${withRedis(redis.url, { maxRetriesPerRequest: 0 })}
  import { Batcher } from 'batchline';
  const seen = { retried: [], failed: [] };
  const batcher = new Batcher({ retry: ${JSON.stringify(retry)} })
    .on('retry', ({ items }) => seen.retried.push(...items.map(({ text }) => text)))
    .on('error', ({ items, cause }) => {
      seen.failed.push(...items.map(({ text }) => text));
      seen.cause = cause.code ?? cause.name;
    });
  const add = (...texts) => texts.forEach((text) => batcher.add({ userId: text, text }));
  ${consumer}
  ${use}
  await batcher.close();
  redis.disconnect();
  console.log(JSON.stringify(seen));`;

const listOf = (userId) => redis.client.lrange(`messages:${userId}`, 0, -1);

// A command for a list fails on a string.
beforeEach(() => redis.client.set('messages:bad', 'no list'));

test('a Redis pipeline fails single commands', async () => {
  const retry = { attempts: 2, minDelayMs: 1 };
  expect(await project.run(program({ retry }, "add('a', 'bad', 'b');"))).toEqual({
    retried: ['bad'],
    failed: ['bad'],
    cause: 'ReplyError',
  });
  expect([await listOf('a'), await listOf('b')]).toEqual([['a'], ['b']]);
});

test('stores every message through a restart', async () => {
  const use = "add('a'); await batcher.flush(); await outage(batcher); add('a', 'b');";
  const seen = await throughRestart(project, redis, program({ retry: { attempts: 20 } }, use));
  expect([seen.failed, await listOf('a'), await listOf('b')]).toEqual([[], ['a', 'a'], ['b']]);
});

test('fails every message while the server is down', async () => {
  await redis.stop();
  expect(await project.run(program({}, "add('a', 'b');"))).toMatchObject({
    failed: ['a', 'b'],
    cause: 'MaxRetriesPerRequestError',
  });
});

test.each([
  ['an answer of nil is a success', ['a'], ['none'], { failed: [] }],
  ['more commands than items may succeed', ['a'], ['a', 'b'], { failed: [] }],
  ['one of more commands fails all', ['a'], ['a', 'bad'], { failed: ['a'], cause: 'BAD_RESULT' }],
  ['fewer commands get no retry', ['a', 'b'], ['bad'], { failed: ['a', 'b'], cause: 'BAD_RESULT' }],
])('%s', async (_, texts, keys, expected) => {
  const commands = keys.map((key) => ['lpop', `messages:${key}`]);
  const consumer = `batcher.on('batch', () => redis.pipeline(${JSON.stringify(commands)}).exec());`;
  const source = program({ consumer, retry: {} }, `add(...${JSON.stringify(texts)});`);
  expect(await project.run(source)).toEqual({ retried: [], ...expected });
});

test('fewer commands than items are retried through a restart if the consumer throws', async () => {
  const consumer = `batcher.on('batch', async (hits) => {
    for (const [error] of await redis.pipeline([['incrby', 'hits', hits.length]]).exec()) if (error) throw error;
  });`;
  const source = program(
    { consumer, retry: { attempts: 20 } },
    "await outage(batcher); add('a', 'b');",
  );
  const { failed } = await throughRestart(project, redis, source);
  expect([failed, await redis.client.get('hits')]).toEqual([[], '2']);
});
