// The timer's hold on the process, and runtimes that lack parts of Node.

import { Batcher } from 'batchline';
import { runScript } from '../support/child.js';
import { logged, tick, useFakeClock } from '../support/helpers.js';

useFakeClock();

/** Runs `test` with `setTimeout` wrapped, so that it gives `wrap(handle)`. */
async function withHandles(wrap, test) {
  const fake = setTimeout;
  globalThis.setTimeout = (callback, ms) => wrap(fake(callback, ms));
  try {
    await test();
  } finally {
    globalThis.setTimeout = fake;
  }
}

test('the one timer holds the process only while items wait', async () => {
  const handles = [];
  await withHandles(
    (handle) => handles[handles.push(handle) - 1],
    async () => {
      const { batcher, add } = logged({ maxSize: 2, partitionBy: (item) => item });
      const holds = async () => (await tick(), handles.map((handle) => handle.hasRef()));
      add('a', 'b', 'a');
      expect(await holds()).toEqual([true]);
      add('b');
      expect(await holds()).toEqual([false]);
      add('a', 'a', 'a');
      expect(await holds()).toEqual([true]);
      await batcher.flush();
      expect(jest.getTimerCount()).toBe(0);
      handles.length = 0;
      const controller = new AbortController();
      batcher.submit('c', { signal: controller.signal }).catch(() => {});
      controller.abort();
      expect(await holds()).toEqual([false]);
    },
  );
});

test('where a timer is a plain number, an unneeded one is cleared', async () => {
  await withHandles(Number, async () => {
    const { batcher, add, calls } = logged({ maxWaitMs: 100 });
    add(1);
    await batcher.flush();
    expect(jest.getTimerCount()).toBe(0);
    add(2);
    await tick(100);
    expect(calls[1]).toMatchObject({ items: [2], at: 100 });
  });
});

test('a timer that fires before the clock agrees still ends the batch', () => {
  const { add, batches } = logged({ maxWaitMs: 100 });
  add(1);
  jest.spyOn(performance, 'now').mockReturnValue(99.5);
  jest.advanceTimersByTime(100);
  expect(batches).toEqual([[1]]);
});

test.each([undefined, {}])(
  'where process is %p, batches go and warnings reach the console',
  (host) => {
    const warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
    const original = process;
    jest.isolateModules(() => {
      const fresh = jest.requireActual('batchline');
      expect(fresh.Batcher).not.toBe(Batcher);
      globalThis.process = host;
      try {
        new fresh.Batcher({ maxSize: 1, process: () => new Error('boom') }).add(1);
      } finally {
        globalThis.process = original;
      }
    });
    expect(warn.mock.calls).toEqual([[expect.stringContaining('could not deliver 1 item: boom')]]);
  },
);

test('a batcher that outlives one fake clock keeps time on the next', async () => {
  const { batcher, add, calls } = logged({ maxWaitMs: 100 });
  add(1);
  await batcher.flush();
  jest.useRealTimers().useFakeTimers();
  add(2);
  await tick(100);
  expect(calls[1]).toMatchObject({ items: [2], at: 100 });
});

test("where Node's functions throw when called, Batcher, Loader and batches work", async () => {
  const { stdout, stderr } = await runScript(`
    import { batches, Loader } from 'batchline';
    const refuse = () => { throw new Error('Not supported'); };
    console.log('start');
    const warnings = [];
    console.warn = (message) => warnings.push(message);
    const real = process;
    globalThis.process = new Proxy({}, { get: () => refuse });
    globalThis.setImmediate = refuse;
    new Batcher({ maxSize: 1, process: () => new Error('boom') }).add(1);
    const loader = new Loader(async (keys) => keys.map(() => keys.length));
    const seen = await Promise.all([loader.load(1), loader.load(2)]);
    for await (const items of batches([3, 4], { maxSize: 2 })) seen.push(...items);
    globalThis.process = real;
    console.log(...seen, warnings.length);`);
  expect([stdout, stderr]).toEqual(['start\n2 2 3 4 1\n', '']);
});
