import { getEventListeners } from 'node:events';
import { Batcher } from 'batchline';
import {
  collect,
  gated,
  logged,
  range,
  sleep,
  thrownBy,
  tick,
  useFakeClock,
  watch,
} from '../support/helpers.js';

useFakeClock();

const sizeOf = (n) => n;
const states = (views) => views.map(({ state }) => state);

describe('when full', () => {
  test.each([
    [{ maxPending: 3 }, 'maxPending (3)'],
    [{ maxPendingBytes: 3, sizeOf }, 'maxPendingBytes (3)'],
    [{ maxPending: 3, sizeOf }, 'maxPending (3)'],
  ])('with %p, open batches are due and add() names the limit', async (options, limit) => {
    const { batcher, add, calls, finish } = gated(options);
    add(1, 1, 1);
    expect(calls).toMatchObject([{ items: [1, 1, 1], reason: 'full' }]);
    const refusal = { code: 'FULL', message: expect.stringContaining(`raise ${limit}`) };
    expect(thrownBy(() => add(1))).toMatchObject(refusal);
    await expect(batcher.submit(1)).rejects.toMatchObject(refusal);
    await expect(batcher.submit(1, { timeoutMs: 5 })).rejects.toMatchObject(refusal);
    await finish(0);
    add(1);
    expect(batcher.stats).toMatchObject({ accepted: 4, pending: 1 });
  });

  test('the defaults are a million items and 256 MiB', () => {
    const counted = new Batcher();
    for (let item = 0; item < 1_000_000; item++) counted.add(item);
    expect(() => counted.add(0)).toThrow('maxPending (1000000)');
    const weighed = new Batcher({ sizeOf });
    weighed.add(256 * 2 ** 20);
    expect(() => weighed.add(1)).toThrow('maxPendingBytes');
  });

  test('a synchronous consumer makes room inside add()', () => {
    const { add, calls } = logged({ maxPendingBytes: 10, sizeOf });
    add(6, 6);
    expect(calls).toMatchObject([{ items: [6], reason: 'full' }]);
  });

  test('an item is refused if making room for it closed the batcher', () => {
    const { batcher, add } = logged({ maxPendingBytes: 10, sizeOf }, () => void batcher.close());
    expect(thrownBy(() => add(6, 6)).code).toBe('CLOSED');
  });
});

describe('dropping', () => {
  test.each([
    ['drop-newest', [[4], [5]], [1, 2, 3]],
    ['drop-oldest', [[2], [3]], [1, 4, 5]],
  ])('%s drops %p', async (overflow, dropped, delivered) => {
    const { batcher, add, batches } = logged({ maxSize: 1, maxPending: 3, overflow }, () =>
      sleep(1),
    );
    const drops = collect(batcher, 'drop');
    add(1, 2, 3, 4, 5);
    await tick(10);
    expect([drops, batches.flat()]).toEqual([dropped, delivered]);
    expect(batcher.stats).toMatchObject({ accepted: 5, delivered: 3, dropped: 2, pending: 0 });
  });

  test.each(['drop-newest', 'drop-oldest'])(
    '%s tells a submit(), not the event',
    async (overflow) => {
      const batcher = new Batcher({ maxPending: 1, overflow });
      const drops = collect(batcher, 'drop');
      const views = [watch(batcher.submit(1)), watch(batcher.submit(2))];
      await tick();
      expect(views[overflow === 'drop-oldest' ? 0 : 1].error.code).toBe('DROPPED');
      expect(drops).toEqual([]);
    },
  );

  test('drop-oldest drops the newest when all are in flight', () => {
    const { batcher, add } = gated({ maxPending: 2, overflow: 'drop-oldest' });
    const drops = collect(batcher, 'drop');
    add(1, 2, 3);
    expect(drops).toEqual([[3]]);
  });

  test('drop-oldest goes by age across partitions', () => {
    const batcher = new Batcher({
      maxPending: 4,
      overflow: 'drop-oldest',
      partitionBy: (s) => s[0],
    });
    const drops = collect(batcher, 'drop');
    ['a1', 'b2', 'a3', 'c4', 'b5', 'b6', 'b7', 'b8', 'a9'].forEach((item) => batcher.add(item));
    expect(drops.flat()).toEqual(['a1', 'b2', 'a3', 'c4', 'b5']);
  });

  test('drop-oldest drops as many bytes as it must, and none in vain', () => {
    const { batcher, add } = gated({
      maxSize: 1,
      maxPendingBytes: 10,
      sizeOf,
      overflow: 'drop-oldest',
    });
    const drops = collect(batcher, 'drop');
    add(4, 1, 2, 3, 7, 2.5, 6);
    expect(drops).toEqual([[7], [1, 2], [3, 2.5]]);
    expect(batcher.stats.pendingBytes).toBe(10);
  });

  test('drop-oldest counts only queued bytes as ones that it can free', async () => {
    const { batcher, add, finish } = gated({
      maxSize: 1,
      maxPendingBytes: 10,
      sizeOf,
      overflow: 'drop-oldest',
    });
    const drops = collect(batcher, 'drop');
    add(1, 5, 4);
    await finish(0);
    add(6);
    expect(drops).toEqual([[6]]);
  });

  test('drop-oldest keeps the newest of a long run, in order', async () => {
    const batcher = new Batcher({ maxPending: 10, overflow: 'drop-oldest' });
    range(1003).forEach((item) => batcher.add(item));
    const seen = collect(batcher, 'batch');
    await batcher.close();
    expect(seen).toEqual([range(10, 993)]);
  });
});

describe('put', () => {
  test('goes first come, first served, and the batcher is full meanwhile', async () => {
    const { batcher, add, finish, batches } = gated({
      maxPendingBytes: 10,
      sizeOf,
      maxWaitMs: Infinity,
    });
    await batcher.put(6, {});
    const puts = [watch(batcher.put(8)), watch(batcher.put(1))];
    await tick();
    expect([batches, states(puts)]).toEqual([[[6]], ['pending', 'pending']]);
    expect(thrownBy(() => add(1)).code).toBe('FULL');
    await finish(0);
    expect(states(puts)).toEqual(['resolved', 'resolved']);
    batcher.flush();
    expect(batches[1]).toEqual([8, 1]);
  });

  test('with room, it accepts at once, even inside a consumer', () => {
    const { signal } = new AbortController();
    const { batcher, add, batches } = logged({ maxSize: 1 }, ([first]) => {
      if (first === 1) add(batcher.put(2, { signal }) && 3);
    });
    add(1);
    expect(batches.flat()).toEqual([1, 2, 3]);
  });

  test('waits whatever overflow says', async () => {
    const batcher = new Batcher({ maxPending: 1, overflow: 'drop-oldest' });
    batcher.add(1);
    const put = watch(batcher.put(2));
    await tick(5000);
    expect([put.state, batcher.stats.dropped]).toEqual(['pending', 0]);
  });

  test('goes on when the batch that filled the batcher fails', async () => {
    const { batcher, add, gates, batches } = gated({ maxSize: 1, maxPending: 2 });
    add(1, 2);
    const put = watch(batcher.put(3));
    gates[0].reject(new Error('boom'));
    await tick();
    expect([put.state, batches]).toEqual(['resolved', [[1], [2]]]);
  });

  test.each([
    ['is retried', { retry: {} }],
    ['is with a slow error listener', {}],
  ])('gets the room of settled items while the rest of their batch %s', async (_, options) => {
    jest.spyOn(Math, 'random').mockReturnValue(0.9);
    const { batcher, add, finish } = gated({ maxPending: 2, ...options });
    batcher.on('error', () => sleep(100));
    add(1, 2);
    const put = watch(batcher.put(3));
    await finish(0, [0, new Error('boom')]);
    expect(put.state).toBe('resolved');
  });

  test('an abort leaves the line, and lets the next one in', async () => {
    const { batcher, add } = gated({ maxPendingBytes: 10, sizeOf });
    const [aborted, kept] = [new AbortController(), new AbortController()];
    add(6);
    const puts = [
      batcher.put(8, { signal: aborted.signal }),
      batcher.put(1, { signal: kept.signal }),
    ].map(watch);
    aborted.abort('enough');
    await tick();
    expect(puts).toMatchObject([{ error: 'enough' }, { state: 'resolved' }]);
    expect(getEventListeners(kept.signal, 'abort')).toEqual([]);
    await expect(batcher.put(1, { signal: aborted.signal })).rejects.toBe('enough');
    expect(batcher.stats.accepted).toBe(2);
  });

  test('close delivers those that wait', async () => {
    const { batcher, batches } = logged({ maxPending: 2, maxWaitMs: Infinity }, () => sleep(1));
    const puts = range(5).map((item) => watch(batcher.put(item)));
    const closed = watch(batcher.close());
    await tick(10);
    expect(batches).toEqual([[0, 1], [2, 3], [4]]);
    expect(states([...puts, closed])).toEqual(Array(6).fill('resolved'));
  });
});

describe('rateLimit', () => {
  const timeline = (calls) => calls.map(({ items, at }) => [items, at]);

  test('caps the size of a batch, and a batch waits whole for its turn', async () => {
    const { batcher, add, calls } = logged({ rateLimit: { items: 3, perMs: 100 }, maxWaitMs: 10 });
    add(0);
    await tick(50);
    add(1, 2, 3, 4, 5);
    batcher.close();
    await tick(160);
    expect(timeline(calls)).toEqual([
      [[0], 10],
      [[1, 2, 3], 110],
      [[4, 5], 210],
    ]);
    expect(jest.getTimerCount()).toBe(0);
  });

  test('holds in any span, not only in fixed windows', async () => {
    const { add, calls } = logged({ rateLimit: { items: 2, perMs: 100 }, maxSize: 1 });
    add(0);
    await tick(90);
    add(1, 2, 3);
    await tick(500);
    expect(calls.map(({ at }) => at)).toEqual([0, 90, 100, 190]);
  });

  test('counts retries, which go ahead of new batches', async () => {
    const options = {
      rateLimit: { items: 3, perMs: 100 },
      maxSize: 2,
      maxWaitMs: 0,
      concurrency: 2,
    };
    const { add, calls } = logged({ ...options, retry: { minDelayMs: 0 } }, (_, { id, attempt }) =>
      id + attempt === 2 ? new Error('again') : undefined,
    );
    add(1, 2);
    await tick(10);
    add(3);
    await tick(500);
    expect(timeline(calls)).toEqual([
      [[1, 2], 0],
      [[1, 2], 100],
      [[3], 100],
    ]);
  });

  test('a retry that waits for its turn ends with a close timeout', async () => {
    const options = { rateLimit: { items: 1, perMs: 100 }, retry: { minDelayMs: 0 } };
    const { batcher, add, calls } = logged(options, () => new Error('again'));
    batcher.on('error', () => sleep(50));
    add(1);
    const closed = watch(batcher.close({ timeoutMs: 80 }));
    await tick(500);
    expect([calls.length, closed.error.items]).toEqual([1, [1]]);
  });
});
