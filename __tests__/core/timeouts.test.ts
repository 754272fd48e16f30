// What the timeouts of submit(), flush() and close() say.

import { Batcher } from 'batchline';
import { sqsBatcher } from 'batchline/sqs';
import fc from 'fast-check';
import { logged, never, sleep, tick, useFakeClock, watch } from '../support/helpers.js';
import { catchFaultWarnings, useJournal } from '../support/journal.js';

useFakeClock();
const disk = useJournal();

const WHY = '. The last failure was RangeError: refused';
const refusal = (retryAfterMs = 60_000) =>
  Object.assign(new RangeError('refused'), { retryAfterMs });

/** Each item says what becomes of it. */
function consume([item], { attempt }) {
  if (item === 'fails') throw Object.assign(refusal(), { retryable: false });
  if (item === 'is retried') throw refusal();
  if (item === 'recovers' && attempt === 1)
    throw Object.assign(new Error('blip'), { retryAfterMs: 1 });
  return item === 'hangs' ? never() : undefined;
}

describe.each([
  [[], ''],
  [['fails'], WHY],
  [['is retried'], WHY],
  [['succeeds', 'fails'], WHY],
  [['fails', 'succeeds'], ''],
  [['recovers'], ''],
  [['is retried', 'succeeds'], WHY],
  [['is retried', 'recovers'], WHY],
])('after %j', (history, why) => {
  test.each(['submit', 'flush', 'close'])(`the timeout of %s() ends in "${why}"`, async (call) => {
    const { batcher, add, errors } = logged({ maxSize: 1, concurrency: 4, retry: {} }, consume);
    for (const item of [...history, 'hangs']) {
      add(item);
      await tick(1000);
    }
    const options = { timeoutMs: 50 };
    const result = watch(
      call === 'submit' ? batcher.submit('hangs', options) : batcher[call](options),
    );
    await tick(50);
    const message = `Batcher: ${call}() timed out after 50 ms${why}`;
    const timeouts = call === 'close' ? errors.at(-1).errors : [result.error];
    for (const error of timeouts) {
      expect(error).toMatchObject({ code: 'TIMEOUT', retryable: true, inFlight: true, message });
      expect(error.stack).toContain(message);
    }
    expect(result.error.message).toContain(message);
  });
});

describe.each([
  [{}, undefined],
  [{ partitionBy: String }, 'held'],
  [{ orderingKey: String }, 'held'],
])('with %p and pause(%p)', (options, key) => {
  const PAUSE = 'timed out after 50 ms. Paused items wait until resume()';

  test.each(['submit', 'flush'])('%s() blames the pause, not an earlier failure', async (call) => {
    const { batcher, add } = logged({ ...options, maxSize: 1 }, consume);
    add('fails');
    await tick();
    batcher.pause(key);
    add('held');
    const limit = { timeoutMs: 50 };
    const result = watch(call === 'submit' ? batcher.submit('held', limit) : batcher.flush(limit));
    await tick(50);
    expect(result.error.message).toBe(`Batcher: ${call}() ${PAUSE}`);
  });

  test('a paused retry is told of both', async () => {
    const { batcher } = logged({ ...options, maxSize: 1, retry: {} }, () => refusal(10));
    const submitted = watch(batcher.submit('held', { timeoutMs: 50 }));
    batcher.pause(key);
    const flushed = watch(batcher.flush({ timeoutMs: 50 }));
    await tick(50);
    for (const { error } of [submitted, flushed]) expect(error.message).toContain(PAUSE + WHY);
  });
});

test('items that close() finds paused are reported with the failure', async () => {
  const { batcher, add, errors } = logged({ maxSize: 1, retry: {} }, consume);
  add('is retried');
  batcher.pause();
  await expect(batcher.close()).rejects.toMatchObject({ code: 'CLOSED' });
  expect(errors[0].errors[0].message).toBe(`Batcher was closed while paused${WHY}`);
});

const fetchError = (cause) => new TypeError('fetch failed', { cause });
const refused = Object.assign(new AggregateError([]), { code: 'ECONNREFUSED' });

test.each([
  ['TypeError: fetch failed (ECONNREFUSED)', fetchError(refused)],
  ['TypeError: fetch failed (unexpected redirect)', fetchError(new Error('unexpected redirect'))],
  [
    'Error: No connection (ECONNREFUSED)',
    new Error('No connection', { cause: fetchError(refused) }),
  ],
  ['TypeError: fetch failed', fetchError(undefined)],
])('a failed fetch is told as "%s"', async (words, error) => {
  const { batcher } = logged({ maxSize: 1, retry: { attempts: Infinity } }, () => error);
  const result = watch(batcher.submit(1, { timeoutMs: 5 }));
  await tick(5);
  expect(result.error.message.split('The last failure was ')[1]).toBe(words);
});

test('what was thrown is not shown, unless it is an Error', async () => {
  const { batcher, add } = logged({ maxSize: 1, retry: { attempts: Infinity } }, () =>
    Promise.reject('secret'),
  );
  add(1);
  const flushed = watch(batcher.flush({ timeoutMs: 5 }));
  await tick(5);
  expect(flushed.error.message).toMatch(/The last failure was string: a thrown string$/);
});

test("an AWS batcher's timeout gives the client's error", async () => {
  const client = { send: () => Promise.reject(Object.assign(refusal(), { code: 'ECONNREFUSED' })) };
  const batcher = sqsBatcher({ client, queueUrl: 'http://127.0.0.1/0/queue' });
  const result = watch(batcher.submit({ body: 'a' }, { timeoutMs: 500 }));
  await tick(500);
  expect(result.error).toMatchObject({ inFlight: true, message: expect.stringContaining(WHY) });
});

test('with a journal, close() says why, and no item is safe to send again', async () => {
  catchFaultWarnings();
  const journal = await disk.open({ syncMs: Infinity });
  const { batcher } = logged({ journal, maxSize: 1 }, consume);
  const retried = watch(batcher.submit('is retried'));
  const queued = watch(batcher.submit('succeeds', { timeoutMs: 10 }));
  await tick(10);
  await batcher.close();
  expect(queued.error).toMatchObject({ inFlight: true, message: expect.stringContaining(WHY) });
  expect(retried.error).toMatchObject({ code: 'CLOSED', message: expect.stringContaining(WHY) });
});

test('a submit() whose attempt timed out is in flight', async () => {
  const result = watch(logged({ maxSize: 1, attemptTimeoutMs: 10 }, never).batcher.submit(1));
  await tick(10);
  expect(result.error).toMatchObject({ code: 'TIMEOUT', inFlight: true });
});

test('inFlight is false exactly for the items that no consumer ever gets', async () => {
  const int = (min, max) => fc.integer({ min, max });
  const setups = fc.record({
    maxSize: int(1, 3),
    maxWaitMs: fc.constantFrom(0, 10),
    concurrency: int(1, 2),
    retry: fc.constantFrom(undefined, { minDelayMs: 0 }),
    bisect: fc.constantFrom(undefined, () => true),
    rateLimit: fc.constantFrom(undefined, { items: 2, perMs: 15 }),
    adaptive: fc.boolean(),
  });
  const groupings = fc.constantFrom({}, { partitionBy: (n) => n % 2 }, { orderingKey: () => 'k' });
  const answers = fc.array(fc.tuple(int(0, 20), fc.boolean()), { minLength: 1 });
  const calls = fc.array(fc.tuple(int(0, 4), int(0, 60)), { maxLength: 30, size: 'max' });
  const met = new Set();

  const property = async (setup, grouping, answers, calls) => {
    const sent = new Set();
    let attempts = 0;
    const batcher = new Batcher({
      ...setup,
      ...grouping,
      async process(items) {
        const [delayMs, fails] = answers[attempts++ % answers.length];
        for (const item of items) sent.add(item);
        await sleep(delayMs);
        if (fails) throw refusal(3);
      },
    }).on('error', () => {});
    const results = [];
    for (const [gapMs, timeoutMs] of calls) {
      results.push(watch(batcher.submit(results.length, { timeoutMs })));
      await tick(gapMs);
    }
    const closed = watch(batcher.close());
    await jest.runAllTimersAsync();
    expect(closed.state).toBe('resolved');
    results.forEach(({ error }, item) => {
      if (error?.code !== 'TIMEOUT') return;
      expect(error.inFlight).toBe(sent.has(item));
      met.add(/overloaded/.test(error.message) ? 'passed over' : error.inFlight);
    });
  };
  catchFaultWarnings();
  await fc.assert(fc.asyncProperty(setups, groupings, answers, calls, property), { seed: 1 });
  expect(met).toEqual(new Set([true, false, 'passed over']));
});
