import { Writable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { Batcher, BatchError } from 'batchline';
import { toWritable } from 'batchline/stream';
import {
  catchWarnings,
  collect,
  deferred,
  gated,
  logged,
  never,
  range,
  tick,
  watch,
} from '../support/helpers.js';

// Node's streams need the real `nextTick`.
beforeEach(() => {
  jest.useFakeTimers({ doNotFake: ['nextTick'] });
  catchWarnings();
});
afterEach(() => void jest.useRealTimers());

/** Pipes numbers in. `read` counts those that the source has given. */
function pipe(batcher, length, options) {
  const run = { read: 0, counts: [] };
  function* numbers() {
    while (run.read < length) yield run.read++;
  }
  run.stream = toWritable(batcher, { onProgress: (count) => run.counts.push(count), ...options });
  run.end = watch(pipeline(numbers(), run.stream));
  return run;
}

describe('back-pressure', () => {
  test.each([
    [{ maxSize: 10 }, undefined, 20],
    [{ maxSize: 10, concurrency: 4 }, undefined, 50],
    [{ maxSize: 10, concurrency: 4 }, 7, 7],
    [{ maxSize: 10, maxPending: 5 }, undefined, 5],
    [{}, undefined, 10_000],
    [{ maxSize: () => 10, partitionBy: () => 0 }, undefined, 10_000],
    [{ maxSize: 1000, concurrency: Infinity }, undefined, 10_000],
  ])('%p and a highWaterMark of %p stop at %i items', async (options, highWaterMark, most) => {
    const batcher = new Batcher({ ...options, process: never });
    const run = pipe(batcher, 20_000, { highWaterMark });
    await tick();
    expect(batcher.pending).toBe(most);
    // The pipeline holds the item that is to be written next.
    expect(run.read).toBeLessThanOrEqual(most + 2);
  });

  test('the default follows configure()', async () => {
    const { batcher, finish } = gated({ maxSize: 10 });
    pipe(batcher, 1000);
    await tick();
    batcher.configure({ concurrency: 3 });
    await finish(0);
    expect(batcher.pending).toBe(40);
  });

  test('no batch waits for its timer while the stream waits, or at its end', async () => {
    const { batcher, calls } = logged({ maxSize: 100, maxWaitMs: Infinity });
    const run = pipe(batcher, 7, { highWaterMark: 3 });
    await tick();
    expect(calls.map(({ items, reason }) => [items, reason])).toEqual([
      [[0, 1, 2], 'full'],
      [[3, 4, 5], 'full'],
      [[6], 'flush'],
    ]);
    expect([run.end.state, run.counts]).toEqual(['resolved', [3, 6, 7]]);
  });

  test('while it has room, a batch waits its time', async () => {
    const { batcher, calls } = logged({ maxSize: 100, maxWaitMs: 50 });
    toWritable(batcher).write('a');
    await tick(50);
    expect(calls).toMatchObject([{ items: ['a'], reason: 'time', at: 50 }]);
  });

  test('a slow consumer gets full batches', async () => {
    const consume = () => new Promise((resolve) => setTimeout(resolve, 10));
    const { batcher, batches } = logged({ maxSize: 10, concurrency: 3 }, consume);
    pipe(batcher, 300);
    await tick(100);
    expect(batches).toEqual(range(30).map((n) => range(10, n * 10)));
  });
});

describe('the end', () => {
  test("waits for its own items, not for another's, and leaves the batcher open", async () => {
    const { batcher, finish } = gated({ maxSize: 1, concurrency: 2 });
    batcher.add('other');
    const run = pipe(batcher, 1);
    await tick();
    expect(run.end.state).toBe('pending');
    await finish(1);
    expect([run.end.state, batcher.closed, batcher.pending]).toEqual(['resolved', false, 1]);
    expect(batcher.listenerCount('close')).toBe(0);
  });

  test('of an empty stream sends nothing and reports nothing', async () => {
    const { batcher, batches } = logged();
    batcher.add('other');
    const run = pipe(batcher, 0);
    await tick();
    expect([run.end.state, run.counts, batches]).toEqual(['resolved', [], []]);
  });

  test('is an error if there is no consumer', async () => {
    const run = pipe(new Batcher(), 3);
    await tick();
    expect(run.end.error.code).toBe('NO_CONSUMER');
  });

  test('comes after a close() that delivered everything', async () => {
    const { batcher } = logged();
    const stream = toWritable(batcher);
    stream.write('a');
    await batcher.close();
    await expect(finished(stream.end())).resolves.toBeUndefined();
  });
});

describe('the stream is destroyed', () => {
  const failAt = (bad) => (items) => items.map((n) => (n === bad ? new Error('bad') : n));

  test('by a failure that no listener takes, and the rest are still delivered', async () => {
    const batcher = new Batcher({ maxSize: 10, maxWaitMs: Infinity, process: failAt(25) });
    const run = pipe(batcher, 1e6);
    await tick();
    expect(run.end.error).toBeInstanceOf(BatchError);
    expect(run.end.error).toMatchObject({ items: [25], cause: { message: 'bad' } });
    expect([run.counts.at(-1), run.read < 50, batcher.pending]).toEqual([25, true, 0]);
    await expect(batcher.close()).rejects.toMatchObject({ items: [25] });
  });

  test("but not by a failure of another's item, which flush() still hears of", async () => {
    const batcher = new Batcher({ process: failAt('other') });
    batcher.add('other');
    const run = pipe(batcher, 3);
    await tick();
    expect([run.end.state, run.counts]).toEqual(['resolved', [3]]);
    await expect(batcher.flush()).rejects.toMatchObject({ items: ['other'] });
  });

  test.each([
    [new Error('no'), { message: 'no' }],
    [undefined, { message: 'a thrown undefined' }],
  ])('by an item that validate refuses with %p', async (thrown, error) => {
    const validate = (n) => {
      if (n === 3) throw thrown;
    };
    const { batcher, batches } = logged({ validate });
    const run = pipe(batcher, 10);
    await tick();
    expect([run.end.error, batches]).toMatchObject([error, [[0, 1, 2]]]);
  });

  test('by a write to a closed batcher', async () => {
    const { batcher } = logged();
    await batcher.close();
    const run = pipe(batcher, 1);
    await tick();
    expect(run.end.error.code).toBe('CLOSED');
  });

  test("by an add() that drops one of the stream's items", async () => {
    const { batcher } = logged({ maxPending: 2, overflow: 'drop-oldest' });
    const drops = collect(batcher, 'drop');
    batcher.pause();
    const run = pipe(batcher, 2);
    await tick();
    batcher.add('other');
    await tick();
    expect([run.end.error.code, run.counts, drops]).toEqual(['DROPPED', [], [[0]]]);
  });

  test('by a close() that gives up on a listener', async () => {
    const batcher = new Batcher({ process: failAt(0) }).on('error', never);
    const run = pipe(batcher, 2);
    await tick();
    watch(batcher.close({ timeoutMs: 10 }));
    await tick(20);
    expect([run.end.error.code, run.counts]).toEqual(['CLOSED', []]);
  });

  test.each([
    ['the stream', {}, ['ok', 'ok', 'stop', 'stop']],
    ['the batcher', { maxPending: 1 }, ['ok', 'stop', 'stop', 'stop']],
  ])('while %s is full: each write says whether it was accepted', async (_, options, outcomes) => {
    const { batcher, batches } = logged(options);
    batcher.pause();
    const stream = toWritable(batcher, { highWaterMark: 2 }).on('error', () => {});
    const seen = [];
    for (const n of range(4)) stream.write(n, (error) => (seen[n] = error?.message ?? 'ok'));
    await tick();
    stream.destroy(new Error('stop'));
    batcher.resume();
    await tick();
    expect(seen).toEqual(outcomes);
    expect(batches.flat()).toEqual(range(4).filter((n) => outcomes[n] === 'ok'));
  });

  test('while it waits for its end, and then does not finish', async () => {
    const { batcher, finish } = gated();
    const run = pipe(batcher, 1);
    const finishes = collect(run.stream, 'finish');
    await tick();
    run.stream.destroy();
    await finish(0);
    expect(run.end.error.code).toBe('ERR_STREAM_PREMATURE_CLOSE');
    expect([finishes, run.counts]).toEqual([[], []]);
  });
});

describe('onProgress', () => {
  test('does not pass a batch that is still in flight', async () => {
    const { batcher, finish } = gated({ maxSize: 2, concurrency: 3 });
    const run = pipe(batcher, 6);
    await tick();
    await finish(1);
    expect(run.counts).toEqual([]);
    await finish(0);
    await finish(2);
    expect(run.counts).toEqual([4, 6]);
  });

  test.each([
    ['resolve', 'resolved', [1]],
    ['reject', 'rejected', []],
  ])('waits for an error listener to %s', async (way, state, counts) => {
    const parking = deferred();
    const batcher = new Batcher({ process: () => Promise.reject(new Error('bad')) });
    batcher.on('error', () => parking.promise);
    const run = pipe(batcher, 1);
    await tick();
    expect([run.end.state, run.counts]).toEqual(['pending', []]);
    parking[way]();
    await tick();
    expect([run.end.state, run.counts]).toEqual([state, counts]);
  });

  test('is awaited by its next call and by the end, but not by the writes', async () => {
    const saves = [deferred(), deferred()];
    const onProgress = jest.fn(() => saves[onProgress.mock.calls.length - 1].promise);
    const { batcher } = logged({ maxSize: 2 });
    const run = pipe(batcher, 10, { onProgress });
    await tick();
    expect([onProgress.mock.calls, batcher.stats.delivered]).toEqual([[[2]], 10]);
    saves[0].resolve();
    await tick();
    expect([onProgress.mock.calls, run.end.state]).toEqual([[[2], [10]], 'pending']);
    saves[1].resolve();
    await tick();
    expect(run.end.state).toBe('resolved');
  });

  test.each([
    ['throws', () => JSON.parse('{')],
    ['rejects', async () => JSON.parse('{')],
  ])('destroys the stream if it %s, even in its last call', async (_, onProgress) => {
    const run = pipe(logged().batcher, 1, { onProgress });
    await tick();
    expect(run.end.error.name).toBe('SyntaxError');
  });
});

test('a web stream writes through Writable.toWeb', async () => {
  const { batcher, batches } = logged({ maxSize: 7 });
  await ReadableStream.from(range(100)).pipeTo(Writable.toWeb(toWritable(batcher)));
  expect(batches.flat()).toEqual(range(100));
});

test('a batcher works through a proxy', async () => {
  const { batcher, batches } = logged();
  await pipeline([1, 2], toWritable(new Proxy(batcher, {})));
  expect(batches).toEqual([[1, 2]]);
});

test.each([
  [{ highWaterMark: 0 }, RangeError, 'highWaterMark must be a whole number from 1'],
  [{ highWaterMark: '5' }, TypeError, 'highWaterMark must be a whole number from 1'],
  [{ onProgress: true }, TypeError, 'onProgress must be a function; got true'],
  [{ highWatermark: 5 }, TypeError, 'Did you mean highWaterMark?'],
  [null, TypeError, 'options must be an object; got null'],
])('the options %p are refused', (options, Type, message) => {
  expect(() => toWritable(new Batcher(), options)).toThrow(Type);
  expect(() => toWritable(new Batcher(), options)).toThrow(message);
});

test.each([undefined, { put() {} }])('%p is refused as a batcher', (batcher) => {
  expect(() => toWritable(batcher)).toThrow('batcher must be a Batcher');
});

describe('a for await loop', () => {
  const REFUSAL = /toWritable\(\): a for await loop cannot say that it failed/;

  test('is refused', () => {
    const batcher = new Batcher();
    batcher[Symbol.asyncIterator]();
    expect(() => toWritable(batcher)).toThrow(REFUSAL);
  });

  test('that starts later destroys the stream, and its batch is not counted', async () => {
    const batcher = new Batcher({ maxSize: 2 });
    const run = pipe(batcher, 8);
    await tick();
    const loop = async () => {
      for await (const batch of batcher) throw new Error(`${batch} was not stored`);
    };
    watch(loop());
    await tick();
    expect([run.end.error.message, run.counts]).toEqual([expect.stringMatching(REFUSAL), []]);
  });
});

test.each(['resolve', 'reject'])('a failed pipeline waits for onProgress to %s', async (end) => {
  const saving = deferred();
  const process = ([item]) => (item === 2 ? new Error('db down') : undefined);
  const run = pipe(new Batcher({ maxSize: 1, process }), 8, { onProgress: () => saving.promise });
  await tick();
  expect([run.stream.destroyed, run.stream.closed, run.end.state]).toEqual([
    true,
    false,
    'pending',
  ]);
  saving[end](new Error('disk full'));
  await tick();
  expect(run.end.error).toBeInstanceOf(BatchError);
});
