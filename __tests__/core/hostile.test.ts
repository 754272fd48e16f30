import { Batcher, batches, Loader } from 'batchline';
import { reactive } from '@vue/reactivity';
import {
  catchWarnings,
  gated,
  logged,
  never,
  tick,
  useFakeClock,
  watch,
} from '../support/helpers.js';
import { HOSTILE, reasonlessController } from '../support/hostile.js';

useFakeClock();

let warnings;
beforeEach(() => void (warnings = catchWarnings()));

describe.each(HOSTILE)('$name', ({ make }) => {
  const raise = () => {
    throw make();
  };

  test.each([
    ['thrown', raise],
    ['rejected with', async () => raise()],
    ['in an entry', () => [Promise.reject(make())]],
  ])('%s is retried and reported like any other failure', async (_, consume) => {
    const { batcher, add, calls, errors } = logged({ maxSize: 1, retry: { attempts: 2 } }, consume);
    add(1, 2);
    await tick(1000);
    expect([calls.length, ...errors.flatMap(({ items }) => items)]).toEqual([4, 1, 2]);
    await batcher.close();
  });

  test('thrown by every callback leaves the batcher working', async () => {
    const batcher = new Batcher({
      maxSize: 1,
      process: raise,
      bisect: raise,
      retry: { when: raise },
    });
    for (const event of ['error', 'settled', 'close'])
      batcher.on(event, raise).on(event, async () => raise());
    [1, 2].forEach((item) => batcher.add(item));
    expect((await batcher.close().catch((error) => error)).items).toEqual([1, 2]);
  });

  test("thrown by a loader's batch function reaches the caller", async () => {
    const loader = new Loader(raise, { retry: { attempts: 2 }, maxWaitMs: 0 });
    const load = watch(loader.load(1));
    await tick(1000);
    expect([load.state, loader.stats.errors]).toEqual(['rejected', 1]);
  });
});

test('a promise with a broken then cannot pass for an answer', async () => {
  const broken = () => Object.assign(Promise.reject(new Error('boom')), { then: () => 'junk' });
  const { batcher, add } = logged({}, broken);
  add(1);
  await batcher.close();
  expect(batcher.stats.failed).toBe(1);
});

describe('an async callback', () => {
  const rejects = () => Promise.reject(new Error('too late'));

  test.each(['validate', 'sizeOf', 'partitionBy', 'maxSize'])(
    'as %s refuses the item',
    async (name) => {
      const { batcher, add } = logged({ [name]: rejects });
      const refusal = new TypeError(`${name} must be synchronous; it returned a promise`);
      expect(() => add(1)).toThrow(refusal);
      await expect(batcher.put(1)).rejects.toEqual(refusal);
      await expect(batcher.submit(1)).rejects.toEqual(refusal);
      expect(batcher.stats.accepted).toBe(0);
    },
  );

  test('is not suspected where validate gives back an item that is a promise', () => {
    const { batcher, add } = logged({ validate: (item) => item });
    add(Promise.resolve());
    expect(batcher.pending).toBe(1);
  });

  test.each([
    ['bisect', { bisect: rejects }],
    ['retry.when', { retry: { when: rejects } }],
  ])('as %s causes a warning', async (name, options) => {
    const { add, errors } = logged({ maxSize: 2, ...options }, () => new Error('boom'));
    add(1, 2);
    await tick(60_000);
    expect([errors[0].items, warnings[0]]).toEqual([
      [1, 2],
      expect.stringContaining(`${name} must be synchronous`),
    ]);
  });

  test('as the sizeOf of batches ends the loop', async () => {
    await expect(batches([1], { maxBytes: 1, sizeOf: rejects }).next()).rejects.toThrow(
      'synchronous',
    );
  });

  test.each([
    ['batchScheduleFn', rejects],
    ['cacheKeyFn', rejects],
    ['cacheMap', { get() {}, set: rejects, delete: rejects, clear: rejects }],
  ])("as a loader's %s causes a warning, and the load settles", async (name, value) => {
    const load = watch(new Loader((keys) => keys, { [name]: value }).load(1));
    await tick(1);
    expect([load.value, warnings]).toEqual([1, [`Loader: ${name} threw: too late`]]);
  });
});

describe('a signal with no reason', () => {
  test.each(['before', 'after'])('aborted %s the call gives an AbortError', async (when) => {
    const { signal, abort } = reasonlessController();
    const [full, roomy] = [gated({ maxPending: 1 }), gated()];
    const stalled = { [Symbol.asyncIterator]: () => ({ next: never }) };
    full.add(1);
    if (when === 'before') abort();
    const calls = [
      full.batcher.put(2, { signal }),
      roomy.batcher.submit(2, { signal }),
      batches(stalled, { maxSize: 1, signal }).next(),
    ].map(watch);
    abort();
    await tick();
    expect(calls.map(({ error }) => error.name)).toEqual(Array(3).fill('AbortError'));
    expect([full.batcher.pending, roomy.batcher.pending]).toEqual([1, 0]);
  });

  test('is refused if it cannot be listened to', async () => {
    await expect(new Batcher().put(1, { signal: { aborted: false } })).rejects.toThrow(
      'signal must be',
    );
  });
});

describe.each([
  ['a Proxy', (target) => new Proxy(target, {})],
  ["Vue's reactive", reactive],
])('through %s', (_, wrap) => {
  test('a Batcher and its errors work', async () => {
    const batcher = wrap(new Batcher({ maxSize: 4 }));
    batcher.on('batch', (items) => items.map((item) => item === 'bad' && new Error('boom')));
    batcher.pause();
    batcher.add('bad');
    batcher.add(2);
    await batcher.put(3);
    batcher.resume();
    await batcher.submit(4);
    const error = await batcher.flush().catch((thrown) => thrown);
    await batcher.close();
    expect([wrap(error).items, batcher.stats.delivered, batcher.closed]).toEqual([
      ['bad'],
      3,
      true,
    ]);
  });

  test('a Loader and batches work', async () => {
    const loader = wrap(new Loader((keys) => keys));
    const values = loader.prime(1, 'one').clear(2).loadMany([1, 2]);
    await loader.flush();
    expect([await values, loader.clearAll().stats.loads]).toEqual([['one', 2], 2]);
    expect((await wrap(batches([1, 2], { maxSize: 2 })).next()).value).toEqual([1, 2]);
  });
});
