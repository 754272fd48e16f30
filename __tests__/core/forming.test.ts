import { AsyncLocalStorage } from 'node:async_hooks';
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
} from '../support/helpers.js';

const storage = new AsyncLocalStorage();
// Left on, it would slow the promises of every later test in this worker.
afterEach(() => storage.disable());

useFakeClock();

const timeline = (calls) => calls.map(({ items, at, reason }) => [items, at, reason]);

/** Adds 0, 1, 2... at the given times. */
async function addAt(batcher, times) {
  for (const [item, time] of times.entries()) {
    await tick(time - performance.now());
    batcher.add(item);
  }
}

describe('size and time', () => {
  test('seven items 300 ms apart leave in pairs', async () => {
    const { batcher, calls } = logged({ maxSize: 3, maxWaitMs: 500 });
    await addAt(batcher, [0, 300, 600, 900, 1200, 1500, 1800]);
    await tick(300);
    await batcher.close();
    expect(timeline(calls)).toEqual([
      [[0, 1], 500, 'time'],
      [[2, 3], 1100, 'time'],
      [[4, 5], 1700, 'time'],
      [[6], 2100, 'close'],
    ]);
  });

  test('120,164 adds in a loop make 1,202 batches and one timer', async () => {
    const fake = setTimeout;
    const timers = (globalThis.setTimeout = jest.fn(fake));
    const { batcher, batches } = logged({ maxSize: 100, maxWaitMs: 5000 });
    for (let item = 0; item < 120_164; item++) batcher.add(item);
    expect(batcher.pending).toBe(64);
    await batcher.close();
    globalThis.setTimeout = fake;
    expect(batches.map((items) => items.length)).toEqual([...Array(1201).fill(100), 64]);
    expect(batches.flat().every((item, index) => item === index)).toBe(true);
    expect(timers).toHaveBeenCalledTimes(1);
  });

  test('later items never extend the wait', async () => {
    const { batcher, calls } = logged({ maxWaitMs: 100 });
    await addAt(batcher, [0, 90, 180]);
    await tick(500);
    expect(timeline(calls)).toEqual([
      [[0, 1], 100, 'time'],
      [[2], 280, 'time'],
    ]);
  });

  test('a batch after a full one gets its own whole wait', async () => {
    const { batcher, calls } = logged({ maxSize: 2, maxWaitMs: 100 });
    await addAt(batcher, [0, 10, 60]);
    await tick(500);
    expect(timeline(calls)).toEqual([
      [[0, 1], 10, 'size'],
      [[2], 160, 'time'],
    ]);
  });

  test('the default wait is a second, and any value is an item', async () => {
    const { add, calls } = logged();
    add(undefined, null, NaN, []);
    await tick(5000);
    expect(timeline(calls)).toStrictEqual([[[undefined, null, NaN, []], 1000, 'time']]);
  });

  test('with maxWaitMs Infinity a part-filled batch waits for flush, with no timer', async () => {
    const { batcher, add, calls } = logged({ maxWaitMs: Infinity });
    add(1);
    expect(jest.getTimerCount()).toBe(0);
    await tick(1e9);
    await batcher.flush();
    expect(timeline(calls)).toEqual([[[1], 1e9, 'flush']]);
  });

  test('a due batch keeps filling until a slot is free', async () => {
    const { add, calls, finish } = gated({ maxSize: 3, maxWaitMs: 0 });
    add(1);
    expect(calls).toEqual([]);
    await tick();
    add(2);
    await tick(1);
    add(3, 4, 5);
    await tick(1);
    add(6);
    await finish(0);
    await finish(1);
    expect(calls.map(({ items, reason }) => [items, reason])).toEqual([
      [[1], 'time'],
      [[2, 3, 4], 'size'],
      [[5, 6], 'time'],
    ]);
  });

  test('a jump of the wall clock changes nothing', async () => {
    const { add, calls } = logged({ maxWaitMs: 100 });
    add(1);
    jest.setSystemTime(Date.now() - 3_600_000);
    await tick(100);
    expect(timeline(calls)).toEqual([[[1], 100, 'time']]);
  });

  test('a small batch after a large one holds only its own items', async () => {
    const { batcher, add, batches } = logged({ maxSize: 50 });
    add(...range(51));
    await batcher.flush();
    expect(batches[1]).toStrictEqual([50]);
  });
});

describe('waitFrom and idleMs', () => {
  test("'last-batch' runs windows from construction, then from each hand-over", async () => {
    await tick(7);
    const { batcher, calls } = logged({ maxSize: 2, maxWaitMs: 100, waitFrom: 'last-batch' });
    await addAt(batcher, [37, 350, 420, 430, 440]);
    await tick(1000);
    expect(timeline(calls)).toEqual([
      [[0], 107, 'time'],
      [[1], 407, 'time'],
      [[2, 3], 430, 'size'],
      [[4], 530, 'time'],
    ]);
    expect(jest.getTimerCount()).toBe(0);
  });

  test("'last-batch' keeps a deadline that another partition's hand-over would move", async () => {
    const options = { maxSize: 2, maxWaitMs: 100, waitFrom: 'last-batch' };
    const { batcher, calls } = logged({ ...options, partitionBy: (n) => 'abbc'[n] });
    await addAt(batcher, [10, 40, 50, 60]);
    await tick(1000);
    expect(calls.map(({ partition, at }) => partition + at)).toEqual(['b50', 'a100', 'c150']);
  });

  test("'last-batch' with maxWaitMs 0 goes on the next timer turn", async () => {
    const { add, calls } = logged({ maxWaitMs: 0, waitFrom: 'last-batch' });
    add(1, 2);
    await tick();
    expect(timeline(calls)).toEqual([[[1, 2], 0, 'time']]);
  });

  test('idleMs alone waits as long as items keep coming', async () => {
    const { batcher, calls } = logged({ idleMs: 500 });
    await addAt(batcher, [0, 400, 800, 1200]);
    await tick(1000);
    expect(timeline(calls)).toEqual([[[0, 1, 2, 3], 1700, 'idle']]);
  });

  test('idleMs and maxWaitMs: whichever comes first', async () => {
    const { batcher, calls } = logged({ idleMs: 50, maxWaitMs: 100 });
    await addAt(batcher, [0, 40, 80, 120]);
    await tick(1000);
    expect(timeline(calls)).toEqual([
      [[0, 1, 2], 100, 'time'],
      [[3], 170, 'idle'],
    ]);
  });

  test('a batch that is due keeps its reason, and ends no other early', async () => {
    const { add, calls, finish } = gated({ idleMs: 50, maxWaitMs: 60, partitionBy: (s) => s[0] });
    for (const [item, pause] of [
      ['x', 50],
      ['a1', 40],
      ['a2', 30],
      ['a3', 10],
      ['b1', 45],
    ]) {
      add(item);
      await tick(pause);
    }
    await finish(0);
    await finish(1);
    await tick(100);
    expect(timeline(calls).slice(1)).toEqual([
      [['a1', 'a2', 'a3'], 175, 'time'],
      [['b1'], 180, 'idle'],
    ]);
  });

  test('idleMs Infinity is off, and leaves the default wait', async () => {
    const { add, calls } = logged({ idleMs: Infinity });
    add(1);
    await tick(1000);
    expect(timeline(calls)).toEqual([[[1], 1000, 'time']]);
  });
});

describe('bytes', () => {
  test('a batch ends before it would pass maxBytes, or when it reaches it', async () => {
    const sizeOf = jest.fn((item) => item.length);
    const { batcher, add, calls } = logged({ maxBytes: 5, sizeOf });
    const settled = collect(batcher, 'settled');
    add('aa', 'bb', 'cc', 'ddd');
    expect(timeline(calls)).toEqual([
      [['aa', 'bb'], 0, 'bytes'],
      [['cc', 'ddd'], 0, 'bytes'],
    ]);
    add('eeeee', '', 'f');
    expect(batcher.stats.pendingBytes).toBe(1);
    await batcher.close();
    expect(settled.map(({ bytes }) => bytes)).toEqual([4, 5, 5, 1]);
    expect(sizeOf).toHaveBeenCalledTimes(7);
  });

  test.each(['maxBytes', 'maxPendingBytes'])(
    'an item over %s is refused at once',
    async (limit) => {
      const { batcher, add, batches } = logged({ [limit]: 10, sizeOf: (n) => n });
      add(1);
      const refusal = {
        code: 'ITEM_TOO_LARGE',
        message: `An item of 11 bytes is over ${limit} (10)`,
      };
      expect(thrownBy(() => add(11))).toMatchObject({ ...refusal, retryable: false });
      await expect(batcher.put(11)).rejects.toMatchObject(refusal);
      add(2, 10);
      await batcher.close();
      expect(batches).toEqual([[1, 2], [10]]);
      expect(batcher.stats.accepted).toBe(3);
    },
  );

  test.each([NaN, -1, Infinity, undefined, 'secret'])(
    'sizeOf giving %p refuses the item',
    (size) => {
      const { batcher, add } = logged({ sizeOf: () => size });
      expect(() => add(1)).toThrow(/^sizeOf\(\) must be a finite number from 0; got (?!.*secret)/);
      expect(() => add(1)).toThrow(size === 'secret' ? "'…'" : String(size));
      expect(batcher.stats.accepted).toBe(0);
    },
  );

  test('fractional sizes leave no remainder', async () => {
    const { batcher, add } = logged({ sizeOf: (n) => n, maxSize: 2, concurrency: 3 }, () =>
      sleep(1),
    );
    add(0.1, 0.2, 0.7, 0.1, 0.3, 0.3, 0.1, 0.2, 0.3, 0.6);
    await tick(10);
    expect(batcher.stats).toMatchObject({ pending: 0, pendingBytes: 0 });
  });
});

describe('partitions', () => {
  const partitionBy = (item) => item[0];

  test('each has its own size limit and deadline, on one timer', async () => {
    const maxSize = (partition) => (partition === 'a' ? 2 : 3);
    const { add, calls } = logged({ partitionBy, maxSize, maxWaitMs: 100 });
    add('b1', 'a1', 'b2', 'a2');
    await tick(30);
    add('c1');
    expect(jest.getTimerCount()).toBe(1);
    await tick(200);
    expect(calls.map(({ items, at, partition }) => [partition, items, at])).toEqual([
      ['a', ['a1', 'a2'], 0],
      ['b', ['b1', 'b2'], 100],
      ['c', ['c1'], 130],
    ]);
  });

  test('they take turns', async () => {
    const { add, batches } = logged({ partitionBy, maxSize: 1 }, () => sleep(1));
    add('a1', 'a2', 'a3', 'a4', 'b1', 'b2', 'c1');
    await tick(100);
    expect(batches.flat()).toEqual(['a1', 'b1', 'c1', 'a2', 'b2', 'a3', 'a4']);
  });

  test('they take turns when each has slots to spare', async () => {
    const options = { partitionBy, maxSize: 1, concurrencyPerPartition: 9 };
    const { add, batches } = logged(options, () => sleep(1));
    add('x', 'a1', 'a2', 'a3', 'b1', 'b2');
    await tick(100);
    expect(batches.flat()).toEqual(['x', 'a1', 'b1', 'a2', 'b2', 'a3']);
  });

  test.each([
    [undefined, ['a1', 'b1']],
    [2, ['a1', 'a2', 'b1']],
  ])('concurrencyPerPartition %p starts %p', (concurrencyPerPartition, started) => {
    const { add, batches } = gated({
      partitionBy,
      maxSize: 1,
      concurrency: 9,
      concurrencyPerPartition,
    });
    add('a1', 'a2', 'a3', 'b1');
    expect(batches.flat()).toEqual(started);
  });

  test('concurrencyPerPartition applies only with partitionBy', () => {
    const { add, batches } = gated({ maxSize: 1, concurrency: 3, concurrencyPerPartition: 1 });
    add(1, 2, 3, 4);
    expect(batches.flat()).toEqual([1, 2, 3]);
  });

  test("1 and '1' differ, and 0 and '' are keys", async () => {
    const { batcher, add, calls } = logged({ partitionBy: (item) => item });
    add(1, '1', 0, '', 1);
    await batcher.close();
    expect(calls.map(({ partition }) => partition)).toEqual([1, '1', 0, '']);
  });

  test.each([undefined, null, NaN, {}])('a key of %p refuses the item', (key) => {
    const { add } = logged({ partitionBy: () => key });
    expect(() => add(1)).toThrow(/^partitionBy\(\) must be a string or a number; got /);
  });

  test('a bad size for a partition refuses its item alone', async () => {
    const { batcher, add, batches } = logged({ partitionBy, maxSize: (key) => ({ a: 5 })[key] });
    add('a1');
    expect(() => add('b1')).toThrow(/^maxSize\(\) must be a whole number.*got undefined/);
    await batcher.close();
    expect(batches).toEqual([['a1']]);
  });
});

describe('validate', () => {
  test('sees every item, and its error reaches the caller', async () => {
    const refusal = new Error('negative');
    const validate = (n) => {
      if (n < 0) throw refusal;
    };
    const { batcher, add, batches } = logged({ validate });
    add(1, 2);
    expect(thrownBy(() => add(-1))).toBe(refusal);
    await expect(batcher.put(-1)).rejects.toBe(refusal);
    await expect(batcher.submit(-1)).rejects.toBe(refusal);
    await batcher.close();
    expect(batches).toEqual([[1, 2]]);
  });

  test('is not called once the batcher is closed', () => {
    const validate = jest.fn();
    const { batcher, add } = logged({ validate });
    batcher.close();
    expect([thrownBy(() => add(1)).code, validate.mock.calls]).toEqual(['CLOSED', []]);
  });

  test('an item is refused if validating it closed the batcher', () => {
    const { batcher, add } = logged({ validate: () => void batcher.close() });
    expect(thrownBy(() => add(1)).code).toBe('CLOSED');
  });
});

describe('slots', () => {
  test('a waiting batch leaves when the one in flight ends', async () => {
    const { add, batches, finish } = gated({ maxSize: 1 });
    add('A', 'B');
    expect(batches).toEqual([['A']]);
    await finish(0);
    expect(batches).toEqual([['A'], ['B']]);
  });

  test('an item that a consumer adds arrives once, in a later batch', async () => {
    const { batcher, add, batches } = logged({ maxSize: 2 }, ([first]) => first === 1 && add(9));
    add(1, 2);
    await batcher.close();
    expect(batches).toEqual([[1, 2], [9]]);
  });

  test('a long chain of such items does not grow the stack', () => {
    const batcher = new Batcher({
      maxSize: 1,
      concurrency: Infinity,
      process: ([n]) => n < 50_000 && batcher.add(n + 1),
    });
    batcher.add(1);
    expect(batcher.stats.delivered).toBe(50_000);
  });
});

test('consumers run in the async context in which the batcher was built', async () => {
  jest.useRealTimers();
  const seen = [];
  const options = { maxSize: 2, maxWaitMs: 1, retry: { minDelayMs: 1 } };
  const { batcher } = storage.run('builder', () =>
    logged(options, async (_, { reason, attempt }) => {
      seen.push(`${reason} ${storage.getStore()}`);
      if (attempt === 1) throw new Error('again');
    }),
  );
  await storage.run('A', () =>
    Promise.all([batcher.submit(1), storage.run('B', () => batcher.submit(2))]),
  );
  await storage.run('C', () => batcher.submit(3));
  await storage.run('D', () => (batcher.add(4), batcher.flush()));
  await storage.run('E', () => (batcher.add(5), batcher.close()));
  const reasons = ['size', 'time', 'flush', 'close'];
  expect(seen).toEqual(reasons.flatMap((reason) => Array(2).fill(`${reason} builder`)));
});
