import { getEventListeners } from 'node:events';
import { collect, gated, logged, range, tick, useFakeClock, watch } from '../support/helpers.js';

useFakeClock();

const double = (items) => items.map((n) => n * 2);

test('each caller gets its own result, among added items', async () => {
  const { batcher } = logged({ maxSize: 6 }, async (items) => double(items));
  const results = range(12).map((n) => (n % 3 ? batcher.submit(n) : batcher.add(n)));
  expect(await Promise.all(results)).toEqual(range(12).map((n) => (n % 3 ? n * 2 : undefined)));
});

test('an abort rejects at once and withdraws the item', async () => {
  const { batcher, add, batches } = logged({ maxSize: 4, sizeOf: (n) => n }, double);
  const drops = collect(batcher, 'drop');
  const controller = new AbortController();
  add(1);
  const gone = batcher.submit(2, { signal: controller.signal });
  const kept = batcher.submit(3);
  controller.abort('bored');
  await expect(gone).rejects.toBe('bored');
  expect(batcher.stats).toMatchObject({ accepted: 3, dropped: 1, pending: 2, pendingBytes: 4 });
  add(4, 5);
  expect([await kept, batches, drops]).toEqual([6, [[1, 3, 4, 5]], []]);
});

test('a signal that is already aborted keeps the item out', async () => {
  const { batcher } = logged();
  await expect(batcher.submit(1, { signal: AbortSignal.abort('late') })).rejects.toBe('late');
  expect(batcher.stats.accepted).toBe(0);
});

test('a timeout withdraws the item, and no empty batch follows', async () => {
  const { batcher, batches, add } = logged({ maxWaitMs: 100 });
  const result = watch(batcher.submit(1, { timeoutMs: 30 }));
  await tick(50);
  const message = 'Batcher: submit() timed out after 30 ms';
  expect(result).toMatchObject({ at: 30, error: { code: 'TIMEOUT', message } });
  add(2);
  await tick(99);
  expect(batches).toEqual([]);
  await tick(1);
  expect(batches).toEqual([[2]]);
});

test('withdrawing many items, in any order, leaves the others in place', async () => {
  const { batcher, batches } = logged({}, double);
  const controllers = range(20).map(() => new AbortController());
  const results = controllers.map(({ signal }, n) => watch(batcher.submit(n, { signal })));
  for (const n of [7, 0, 19, 3, 4, 5, 12, 13, 1, 18, 9, 10, 15, 2, 17]) controllers[n].abort();
  results.push(watch(batcher.submit(20)), watch(batcher.submit(21)));
  await batcher.flush();
  expect(batches).toEqual([[6, 8, 11, 14, 16, 20, 21]]);
  expect(results.flatMap(({ value }) => value ?? [])).toEqual(double(batches[0]));
});

test('a withdrawal makes room, and ends a flush that waited only for it', async () => {
  const { batcher, add, finish } = gated({ maxSize: 1, maxPending: 2 });
  add(1);
  watch(batcher.submit(2, { timeoutMs: 10 }));
  const [put, flushed] = [watch(batcher.put(3)), watch(batcher.flush())];
  await tick(10);
  expect([put.state, flushed.state]).toEqual(['resolved', 'pending']);
  await finish(0);
  expect(flushed.state).toBe('resolved');
});

test('an item in flight goes on as if added', async () => {
  const { batcher, errors, finish, calls } = gated({ maxSize: 2 });
  const results = [watch(batcher.submit('kept')), watch(batcher.submit('left', { timeoutMs: 10 }))];
  await tick(10);
  expect([results[1].error.code, calls[0].context.signal.aborted]).toEqual(['TIMEOUT', false]);
  await finish(0, ['fine', new Error('boom')]);
  expect([results[0].value, errors[0].items]).toEqual(['fine', ['left']]);
  expect(batcher.stats).toMatchObject({ dropped: 0, failed: 1 });
});

test('once its caller has gone, results are no longer required', async () => {
  const { batcher, finish } = gated({ maxSize: 1 });
  watch(batcher.submit(1, { timeoutMs: 10 }));
  await tick(10);
  await finish(0, []);
  expect(batcher.stats.delivered).toBe(1);
});

test('an abort while room is being made leaves the item as if added', async () => {
  const controller = new AbortController();
  const { batcher, add, errors } = logged({ maxPendingBytes: 3, sizeOf: (n) => n }, ([n]) =>
    n === 2 ? controller.abort() : new Error('boom'),
  );
  add(2);
  await expect(batcher.submit(3, { signal: controller.signal })).rejects.toBe(
    controller.signal.reason,
  );
  expect(errors[0].items).toEqual([3]);
});

test('1,000 calls share one listener on a signal, and leave none, nor a timer', async () => {
  const { batcher } = logged({}, double);
  const { signal } = new AbortController();
  for (let round = 0; round < 2; round++) {
    const results = range(1000).map((n) => batcher.submit(n, { signal, timeoutMs: 5000 }));
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    await batcher.flush();
    expect(await Promise.all(results)).toEqual(double(range(1000)));
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
  }
  await batcher.close();
  expect(jest.getTimerCount()).toBe(0);
});

test('one abort withdraws every item of that signal before any can leave', async () => {
  const { batcher, batches, add } = logged({
    maxPending: 3,
    maxSize: 2,
    rateLimit: { items: 3, perMs: 1000 },
  });
  const controller = new AbortController();
  add(1, 2);
  const results = [3, 4].map((n) => watch(batcher.submit(n, { signal: controller.signal })));
  controller.abort('stop');
  await tick(2000);
  expect([results.map(({ error }) => error), batches]).toEqual([['stop', 'stop'], [[1, 2]]]);
});

test('a signal works in the middle of a batch, and after other calls have let go of it', async () => {
  const { batcher, add, batches } = logged({}, double);
  const controller = new AbortController();
  const { signal } = controller;
  const early = batcher.submit(1, { signal });
  await batcher.flush();
  add(2, 3);
  const late = watch(batcher.submit(4, { signal }));
  await Promise.all([early, batcher.submit(5, { signal, timeoutMs: 0 }).catch(() => {}), tick()]);
  controller.abort('stop');
  await batcher.flush();
  expect([late.error, batches]).toEqual(['stop', [[1], [2, 3]]]);
});

test('a withdrawn item gives its bytes back to its batch', () => {
  const { batcher, add, batches } = logged({ maxBytes: 10, sizeOf: (n) => n });
  const controller = new AbortController();
  add(1);
  watch(batcher.submit(8, { signal: controller.signal }));
  controller.abort();
  add(9);
  expect(batches).toEqual([[1, 9]]);
});

test("a withdrawal is no hand-over for 'last-batch'", async () => {
  const { batcher, add, calls } = logged({ maxWaitMs: 100, waitFrom: 'last-batch' });
  watch(batcher.submit(1, { timeoutMs: 30 }));
  await tick(50);
  add(2);
  await tick(100);
  expect(calls).toMatchObject([{ items: [2], at: 100 }]);
});

test('one waiting caller is enough to require results', async () => {
  const { batcher, add } = logged({ maxSize: 2 }, () => []);
  add(1);
  await expect(batcher.submit(2)).rejects.toMatchObject({ code: 'BAD_RESULT' });
});

test('a final failure is told at once, while the rest of its batch is retried', async () => {
  const fatal = Object.assign(new Error('fatal'), { retryable: false });
  const { batcher, add, finish } = gated({ maxSize: 2, retry: {} });
  add(1);
  const result = watch(batcher.submit(2));
  await finish(0, [new Error('again'), fatal]);
  expect([result.error, batcher.pending]).toEqual([fatal, 1]);
});
