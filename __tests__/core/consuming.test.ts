import { runInNewContext } from 'node:vm';
import { Batcher } from 'batchline';
import { collect, deferred, logged, sleep, tick, useFakeClock, watch } from '../support/helpers.js';

useFakeClock();

describe('consumers', () => {
  test('each gets an array of its own, and changing it loses nothing', async () => {
    const { batcher, add, errors } = logged({ maxSize: 2 }, (items) => {
      items.length = 0;
      throw new Error('no');
    });
    batcher.on('batch', (items) => void items.reverse());
    const last = collect(batcher, 'batch');
    add(1, 2);
    expect(last).toEqual([[1, 2]]);
    expect(errors[0].items).toEqual([1, 2]);
  });

  test('an item is delivered when the slowest has succeeded', async () => {
    const { batcher, add } = logged({ maxSize: 1 });
    batcher.on('batch', () => sleep(50));
    add(1);
    await tick(49);
    expect(batcher.stats).toMatchObject({ delivered: 0, pending: 1, inFlight: 1 });
    await tick(1);
    expect(batcher.stats).toMatchObject({ delivered: 1, pending: 0, inFlight: 0 });
  });

  test('an item that two of them fail is reported once, with the first error', async () => {
    const [first, second] = [new Error('first'), new Error('second')];
    const { batcher, add, errors } = logged({ maxSize: 3 }, () => [0, first, 0]);
    batcher.on('batch', async () => [second, second, 0]);
    add('a', 'b', 'c');
    await tick();
    expect(errors.map((error) => [error.items, error.errors])).toEqual([
      [
        ['a', 'b'],
        [second, first],
      ],
    ]);
    expect(batcher.stats).toMatchObject({ delivered: 1, failed: 2 });
  });

  test('once, off and the context argument work as in eventemitter3', () => {
    const batcher = new Batcher({ maxSize: 1 });
    const [once, removed, plain] = [jest.fn(), jest.fn(), jest.fn()];
    const self = {};
    batcher.once('batch', once, self).addListener('batch', removed, self).on('batch', plain);
    batcher.add(1);
    batcher.off('batch', removed);
    batcher.add(2);
    expect([once, removed, plain].map((fn) => fn.mock.calls.length)).toEqual([1, 1, 2]);
    expect(once.mock.contexts[0]).toBe(self);
    expect(removed.mock.contexts[0]).toBe(self);
    expect(plain.mock.contexts[0]).toBe(batcher);
  });

  test('a function given to both on and once stays on', () => {
    const listener = jest.fn();
    const batcher = new Batcher({ maxSize: 1 }).on('batch', listener).once('batch', listener);
    [1, 2].forEach((item) => batcher.add(item));
    expect(listener.mock.calls.map(([items]) => items[0])).toEqual([1, 1, 2]);
  });

  test.each(['on', 'once', 'addListener'])(
    'a backlog waits a microtask after %s',
    async (method) => {
      const batcher = new Batcher({ maxSize: 1 });
      batcher.add(1);
      const first = jest.fn();
      batcher[method]('batch', first);
      batcher.add(2);
      const second = collect(batcher, 'batch');
      expect(first).not.toHaveBeenCalled();
      await Promise.resolve();
      expect(first.mock.calls[0][0]).toEqual([1]);
      expect(second).toEqual([[1], [2]]);
    },
  );

  test('a second consumer, or an observer, defers nothing', () => {
    const { batcher, add, batches } = logged({ maxSize: 2 });
    add(1);
    batcher.on('batch', () => {});
    add(2);
    expect(batches).toEqual([[1, 2]]);
  });

  test('a listener added during an event waits for the next one', () => {
    const { batcher, add } = logged({ maxSize: 1 });
    const late = jest.fn();
    batcher.on('settled', () => {}).on('settled', () => batcher.on('settled', late));
    add(1);
    expect(late).not.toHaveBeenCalled();
  });

  test("a synchronous consumer's time counts as duration, not as wait", () => {
    const { batcher, add } = logged({ maxSize: 1 }, () => jest.advanceTimersByTime(7));
    const settled = collect(batcher, 'settled');
    add(1);
    expect(settled).toMatchObject([{ waitMs: 0, durationMs: 7 }]);
  });

  test('the context and the settled event describe the batch', async () => {
    const { batcher, add, calls } = logged({ maxWaitMs: 30 }, () =>
      sleep(20).then(() => [1, new Error('x')]),
    );
    const settled = collect(batcher, 'settled');
    await tick(5);
    add('a', 'b');
    await tick(100);
    const shared = { id: 1, partition: undefined, reason: 'time' };
    expect(calls[0]).toMatchObject({ ...shared, attempt: 1 });
    expect(calls[0].context.signal.aborted).toBe(false);
    expect(settled).toEqual([
      { ...shared, size: 2, bytes: 0, failed: 1, attempts: 1, waitMs: 30, durationMs: 20 },
    ]);
  });

  test('a settled listener that attaches in mid-flight gets true times', async () => {
    const { batcher, add } = logged({ maxWaitMs: 30 }, () => sleep(20));
    add(1);
    await tick(40);
    const settled = collect(batcher, 'settled');
    await tick(40);
    expect(settled).toMatchObject([{ waitMs: 30, durationMs: 20 }]);
  });
});

describe('what a consumer returns', () => {
  const boom = new Error('boom');
  const foreign = runInNewContext('new TypeError("another realm")');
  const aborted = AbortSignal.abort().reason;
  const badResult = expect.objectContaining({ code: 'BAD_RESULT', retryable: false });

  /** What each of two submitted items comes to. */
  async function outcomes(consume) {
    const { batcher } = logged({ maxSize: 2 }, consume);
    const views = ['a', 'b'].map((item) => watch(batcher.submit(item)));
    await tick();
    return views.map((view) => (view.state === 'resolved' ? view.value : { failed: view.error }));
  }

  test.each([
    ['nothing', () => {}, [undefined, undefined]],
    ['an object', () => ({ length: 2, 0: boom }), [undefined, undefined]],
    ['results', () => [null, { message: 'fine' }], [null, { message: 'fine' }]],
    ['an Error', () => boom, [{ failed: boom }, { failed: boom }]],
    ['a rejection', () => Promise.reject('text'), [{ failed: 'text' }, { failed: 'text' }]],
    ['an empty rejection', () => Promise.reject(), [{ failed: undefined }, { failed: undefined }]],
    ['an Error entry', async () => [1, boom], [1, { failed: boom }]],
    ['a frozen array', () => Object.freeze([boom, 2]), [{ failed: boom }, 2]],
    ['foreign errors', () => [foreign, aborted], [{ failed: foreign }, { failed: aborted }]],
    ['promises', () => [Promise.resolve(1), Promise.reject(0)], [1, { failed: 0 }]],
    ['a promise of an Error', () => [1, Promise.resolve(boom)], [1, { failed: boom }]],
    ['a thenable', () => ({ then: (resolve) => resolve([1, 2]) }), [1, 2]],
    ['too few results', () => [1], [{ failed: badResult }, { failed: badResult }]],
  ])('%s', async (_, consume, expected) => {
    expect(await outcomes(consume)).toEqual(expected);
  });

  test('an array of another length is success when nobody needs results', async () => {
    const { batcher, add } = logged({ maxSize: 2 }, () => []);
    add(1, 2);
    const other = new Batcher({ maxSize: 1 }).on('batch', () => [1, 2, 3]);
    await expect(other.submit(1)).resolves.toBeUndefined();
    expect(batcher.stats.delivered).toBe(2);
  });

  test.each([
    ['an Error', () => [boom]],
    ['a rejection', () => [Promise.reject(boom)]],
  ])('one that holds %s is BAD_RESULT, and is not retried or bisected', async (_, consume) => {
    const { add, calls, errors } = logged({ maxSize: 2, retry: {}, bisect: () => true }, consume);
    add(1, 2);
    await tick(60_000);
    expect(calls).toHaveLength(1);
    expect(errors[0].errors).toEqual([badResult, badResult]);
    expect(errors[0].cause).toMatchObject({
      cause: boom,
      message: 'Batcher got 1 results for 2 items',
    });
  });

  test('only the results of process go to submit, whoever answers first', async () => {
    for (const delays of [
      [1, 2],
      [2, 1],
    ]) {
      const { batcher } = logged({ maxSize: 1 }, () => sleep(delays[0]).then(() => ['process']));
      batcher.on('batch', () => sleep(delays[1]).then(() => ['listener']));
      const result = watch(batcher.submit(1));
      await tick(5);
      expect(result).toMatchObject({ value: 'process' });
    }
    const alone = new Batcher({ maxSize: 1 }).on('batch', () => ['listener']);
    await expect(alone.submit(1)).resolves.toBeUndefined();
  });
});

describe('for await', () => {
  async function drain(batcher, seen, body = () => {}) {
    for await (const items of batcher) {
      seen.push(items);
      if ((await body(items)) === 'break') break;
    }
  }

  test('gets each batch, and ends after close', async () => {
    const batcher = new Batcher({ maxSize: 2 });
    [1, 2, 3].forEach((item) => batcher.add(item));
    const seen = [];
    const loop = drain(batcher, seen);
    await batcher.close();
    await loop;
    await drain(batcher, seen);
    expect(seen).toEqual([[1, 2], [3]]);
  });

  test('holds its slot until it comes back, with no timeout', async () => {
    const batcher = new Batcher({ maxSize: 1, attemptTimeoutMs: 10, retry: {} });
    const [seen, gate] = [[], deferred()];
    drain(batcher, seen, () => gate.promise);
    [1, 2].forEach((item) => batcher.add(item));
    const flushed = watch(batcher.flush());
    await tick(1000);
    expect([seen, flushed.state]).toEqual([[[1]], 'pending']);
    expect(batcher.stats).toMatchObject({ inFlight: 1, retries: 0 });
    gate.resolve();
    await tick();
    expect([seen, flushed.state]).toEqual([[[1], [2]], 'resolved']);
  });

  test('leaves what it has not seen to the next consumer, at any concurrency', async () => {
    const batcher = new Batcher({ maxSize: 1, concurrency: 5 });
    const seen = [];
    const first = drain(batcher, seen, () => 'break');
    [1, 2, 3].forEach((item) => batcher.add(item));
    await first;
    await tick();
    expect(batcher.stats).toMatchObject({ delivered: 1, pending: 2 });
    drain(batcher, seen);
    await batcher.close();
    expect(seen).toEqual([[1], [2], [3]]);
  });

  test('two loops and a listener each get every batch', async () => {
    const batcher = new Batcher({ maxSize: 1, concurrency: 2 });
    [1, 2, 3].forEach((item) => batcher.add(item));
    const [fast, slow] = [[], []];
    drain(batcher, fast);
    drain(batcher, slow, () => sleep(10));
    const heard = collect(batcher, 'batch');
    await tick(100);
    expect([fast, slow, heard]).toEqual(Array(3).fill([[1], [2], [3]]));
  });

  test('one loop leaving does not end another', async () => {
    const batcher = new Batcher({ maxSize: 1 });
    const seen = [];
    drain(batcher, [], () => 'break');
    drain(batcher, seen);
    [1, 2].forEach((item) => batcher.add(item));
    await batcher.close();
    expect(seen).toEqual([[1], [2]]);
  });

  test('a body that throws keeps its error, and frees the slot', async () => {
    const { batcher, add, errors, batches } = logged({ maxSize: 1, retry: {} });
    const loop = drain(batcher, [], () => Promise.reject(new Error('mine')));
    add(1, 2);
    await expect(loop).rejects.toThrow('mine');
    await batcher.close();
    expect([batches, errors]).toEqual([[[1], [2]], []]);
  });

  test('another consumer may end the loop as a batch leaves', async () => {
    const { batcher, add } = logged({ maxSize: 1 }, () => void iterator.return());
    const iterator = batcher[Symbol.asyncIterator]();
    const next = iterator[Symbol.asyncIterator]().next();
    add(1);
    await batcher.close();
    expect(await next).toEqual({ value: undefined, done: true });
    expect(batcher.stats.delivered).toBe(1);
  });
});
