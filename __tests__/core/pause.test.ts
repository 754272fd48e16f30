import { Batcher } from 'batchline';
import { gated, logged, thrownBy, tick, useFakeClock, watch } from '../support/helpers.js';

useFakeClock();
beforeEach(() => void jest.spyOn(Math, 'random').mockReturnValue(0.5));

const boom = new Error('boom');
const partitionBy = (item) => item[0];
const failsOnce =
  (bad) =>
  (items, { attempt }) =>
    items.includes(bad) && attempt === 1 ? boom : undefined;

test('an attempt under way finishes, and the next batch fills until resume', async () => {
  const { batcher, add, batches, finish } = gated({ maxSize: 3, maxWaitMs: 0 });
  add(1, 2, 3, 4);
  batcher.pause();
  batcher.pause();
  await finish(0);
  await tick(100);
  add(5);
  expect([batches.length, batcher.stats.delivered]).toEqual([1, 3]);
  batcher.resume();
  batcher.resume();
  expect(batches[1]).toEqual([4, 5]);
});

test('each scope is lifted by its own resume, and all by resume()', () => {
  const batcher = new Batcher({ partitionBy });
  const state = () => [undefined, 'a', 'b'].map((partition) => batcher.isPaused(partition));
  batcher.pause('a');
  expect(state()).toEqual([false, true, false]);
  batcher.pause();
  batcher.resume('a');
  expect(state()).toEqual([true, true, true]);
  batcher.pause('b');
  batcher.resume();
  expect(state()).toEqual([false, false, false]);
});

test.each(['pause', 'resume', 'isPaused'])('%s refuses what cannot be a partition', (method) => {
  expect(() => new Batcher()[method]({})).toThrow('partition must be a string or a number');
});

test('a paused retry gives up its slot, keeps its place, and goes first', async () => {
  const { batcher, add, batches } = logged({ partitionBy, maxSize: 1, retry: {} }, failsOnce('a1'));
  add('a1', 'a2', 'b1');
  batcher.pause('a');
  expect(batches.flat()).toEqual(['a1', 'b1']);
  await tick(1000);
  batcher.pause();
  add('b2');
  batcher.resume();
  expect(batches.flat()).toEqual(['a1', 'b1', 'a1', 'b2', 'a2']);
});

test('a resume during a backoff neither cuts it short nor lets the next batch pass', async () => {
  const { batcher, add, calls } = logged({ maxSize: 1, retry: {} }, failsOnce(1));
  add(1, 2);
  batcher.pause();
  await tick(10);
  batcher.resume();
  await tick(100);
  expect(calls.map(({ items, at }) => [...items, at])).toEqual([
    [1, 0],
    [1, 50],
    [2, 50],
  ]);
});

test('a paused retry spends no rate, and holds back no other partition', async () => {
  const options = { partitionBy, maxSize: 1, concurrency: 2, rateLimit: { items: 1, perMs: 100 } };
  const { batcher, add, calls } = logged({ ...options, retry: { minDelayMs: 0 } }, failsOnce('a1'));
  add('a1', 'b1', 'b2');
  await tick(10);
  batcher.pause('a');
  await tick(1000);
  expect(calls.map(({ items, at }) => `${items}@${at}`)).toEqual(['a1@0', 'b1@100', 'b2@200']);
});

test.each([
  [
    'settled',
    (batcher) =>
      ({ failed, partition }) =>
        failed && batcher.pause(partition),
  ],
  [
    'error',
    (batcher) =>
      ({ items }) =>
        batcher.pause(partitionBy(items[0])),
  ],
])('a pause in a %s listener stops a key at its first failure', async (event, listenerFor) => {
  const { batcher, add, batches } = logged(
    { partitionBy, maxSize: 1, concurrency: 4 },
    async (...args) => failsOnce('a1')(...args),
  );
  batcher.on(event, listenerFor(batcher));
  add('a1', 'a2', 'b1', 'b2');
  await tick();
  expect(batches.flat()).toEqual(['a1', 'b1', 'b2']);
});

test('paused items count toward maxPending, and flush waits for them', async () => {
  const { batcher, add } = logged({ maxPending: 2 });
  batcher.pause();
  add(1, 2);
  const flushed = watch(batcher.flush());
  await tick(60_000);
  expect([thrownBy(() => add(3)).code, flushed.state]).toEqual(['FULL', 'pending']);
  batcher.resume();
  await tick();
  expect(flushed.state).toBe('resolved');
});

test('close delivers all else, and then reports the paused items', async () => {
  const { batcher, add, errors, finish } = gated({ partitionBy, maxSize: 1, retry: {} });
  add('a1', 'a2', 'b1');
  await finish(0, boom);
  batcher.pause('a');
  const [submitted, closed] = [watch(batcher.submit('a3')), watch(batcher.close())];
  await tick(1000);
  expect(closed.state).toBe('pending');
  await finish(1);
  expect(closed.error).toMatchObject({ code: 'CLOSED', items: ['a1', 'a2', 'a3'] });
  expect(errors).toMatchObject([{ code: 'CLOSED', items: ['a1', 'a2'] }]);
  expect([submitted.error.code, batcher.isPaused('a'), jest.getTimerCount()]).toEqual([
    'CLOSED',
    true,
    0,
  ]);
});

test('a paused batcher with no items closes cleanly', async () => {
  const batcher = new Batcher();
  batcher.pause();
  await expect(batcher.close()).resolves.toBeUndefined();
});
