// The recipe that reads a stream, against Redis. Its `store()` posts to a server of the test's.

import { samplesOf, useProject, useStub } from '../examples/samples.js';
import { range, sleep } from '../support/helpers.js';
import { eventually, useLossyProxy, useRedis, withRedis } from './fixtures.js';

const project = useProject();
const redis = useRedis();
const proxy = useLossyProxy(redis, 'xreadgroup');
const destination = useStub();
const [recipe] = samplesOf('docs/recipes.md', 'From a queue');

const ENTRIES = 5000;
let stored;
let refusals;
let refuses;
let running;

beforeEach(async () => {
  [stored, refusals, refuses] = [new Set(), 0, () => false];
  destination.answer = (body) => {
    const numbers = JSON.parse(body).map(([, [, n]]) => Number(n));
    if (numbers.some(refuses)) return (refusals++, { status: 503 });
    for (const n of numbers) stored.add(n);
    return {};
  };
  await redis.client.xgroup('CREATE', 'events', 'writers', 0, 'MKSTREAM');
  await redis.client.pipeline(range(ENTRIES).map((n) => ['xadd', 'events', '*', 'n', n])).exec();
});
afterEach(async () => {
  if (running.child.exitCode === null) await kill();
});

function start(source = recipe, url = redis.url) {
  running = project.start(`
    ${withRedis(url)}
    async function store(entries) {
      const { ok } = await fetch('${destination.url}', { method: 'POST', body: JSON.stringify(entries) });
      if (!ok) throw new Error('Refused');
    }
    ${source}`);
  running.catch(() => {});
}

async function kill() {
  running.child.kill('SIGKILL');
  await expect(running).rejects.toMatchObject({ signal: 'SIGKILL' });
}

const pendingIds = async () =>
  (await redis.client.xpending('events', 'writers', '-', '+', ENTRIES)).map(([id]) => id);

/** Has Redis take the entries that are pending for a minute old. */
async function passMinute() {
  const ids = await pendingIds();
  await redis.client.xclaim('events', 'writers', 'other', 0, ...ids, 'IDLE', 60_000, 'JUSTID');
}

async function expectEveryEntry() {
  await eventually(async () => stored.size === ENTRIES && (await pendingIds()).length === 0);
  expect(stored).toEqual(new Set(range(ENTRIES)));
}

test('reads no further while the destination is down, and loses nothing to kill -9', async () => {
  refuses = (n) => n >= 1000;
  start();
  await eventually(async () => refusals > 0 && (await pendingIds()).length >= 2500);
  await sleep(300);
  // 2,000 are in the batcher, and one read waits for room.
  expect([stored.size, (await pendingIds()).length]).toEqual([1000, 2500]);
  await kill();

  refuses = () => false;
  await passMinute();
  start();
  await expectEveryEntry();
});

/** Sends SIGTERM while the destination is down, and a `put()` waits for room. */
async function stopWhileFull(source) {
  refuses = (n) => n >= 1000;
  start(source);
  await eventually(async () => refusals > 0 && (await pendingIds()).length >= 2500);
  running.child.kill('SIGTERM');
}

test('on SIGTERM, stores and acknowledges what it has accepted', async () => {
  await stopWhileFull(recipe);
  await sleep(100);
  refuses = () => false;
  expect(await running).toEqual({ stdout: '', stderr: '' });
  expect(stored.size).toBeGreaterThanOrEqual(3000);
  expect(stored.size + (await pendingIds()).length).toBe(3500);
});

test('on SIGTERM in an outage, ends at its deadline and leaves the rest to Redis', async () => {
  await stopWhileFull(recipe.replace('10_000', '300'));
  await running;
  expect([stored.size, (await pendingIds()).length]).toEqual([1000, 2500]);
});

test('does not acknowledge a batch that failed for good, and reads it again', async () => {
  refuses = (n) => n === 1234;
  start(recipe.replace('attempts: 20', 'attempts: 2'));
  await eventually(async () => stored.size === 4500 && (await pendingIds()).length <= 500);
  expect(await pendingIds()).toHaveLength(500);

  refuses = () => false;
  await passMinute();
  await expectEveryEntry();
});

test('gets the entries of a read whose answer was lost', async () => {
  proxy.toLose = 1;
  start(recipe, proxy.url);
  await eventually(async () => stored.size === 4500 && (await pendingIds()).length <= 500);
  await passMinute();
  await expectEveryEntry();
});

test('goes on through a restart of Redis', async () => {
  refuses = (n) => n >= 1000;
  start();
  await eventually(async () => refusals > 0 && (await pendingIds()).length >= 2500);
  await redis.stop();
  refuses = () => false;
  await eventually(() => stored.size > 1000);
  await redis.start();
  await expectEveryEntry();
});
