import { inspect } from 'node:util';
import { collect, logged, sleep, tick, useFakeClock, watch } from '../support/helpers.js';

useFakeClock();
beforeEach(() => void jest.spyOn(Math, 'random').mockReturnValue(0.5));

const boom = new Error('boom');
const reply = (status, headers) => new Response('the secret body', { status, headers });
const rejected = (reason) => ({ status: 'rejected', reason });

async function firstDelay(answer, retry = { maxDelayMs: 100 }) {
  const { batcher, add } = logged(
    { maxSize: 2, retry },
    (_, { attempt }) => attempt === 1 && answer,
  );
  const retries = collect(batcher, 'retry');
  add(1, 2);
  return retries[0]?.delayMs;
}

describe('retryAfterMs', () => {
  const asking = (retryAfterMs) => Object.assign(new Error(), { retryAfterMs });

  test.each([
    [2000, 2000],
    [1e9, 300_000],
    ...[0, 10, -1, NaN, Infinity, '2000'].map((ignored) => [ignored, 50]),
  ])('%p gives a delay of %p', async (retryAfterMs, delayMs) => {
    expect(await firstDelay(asking(retryAfterMs))).toBe(delayMs);
  });

  test('the longest counts, and the retry waits for it', async () => {
    const { add, calls } = logged({ maxSize: 2, retry: { attempts: 2 } }, () => [
      asking(700),
      asking(900),
    ]);
    add(1, 2);
    await tick(5000);
    expect(calls.map(({ at }) => at)).toEqual([0, 900]);
  });

  test('it does not turn retry on', async () => {
    const { add, calls, errors } = logged({ maxSize: 1 }, () => asking(5));
    add(1);
    await tick(1000);
    expect([calls.length, errors.length]).toEqual([1, 1]);
  });
});

describe('a Response', () => {
  test.each([
    ...[408, 425, 429, 500, 503].map((status) => [status, true]),
    ...[400, 404, 413].map((status) => [status, false]),
  ])('of %p fails the attempt, with retryable %p', async (status, retryable) => {
    const response = Object.defineProperty(reply(status), 'url', { value: 'http://secret/' });
    const { batcher } = logged({ maxSize: 1 }, async () => response);
    const error = await batcher.submit(1).catch((thrown) => thrown);
    expect([error.status, error.retryable, error.response]).toEqual([status, retryable, response]);
    expect(inspect(error) + JSON.stringify(error)).not.toContain('secret');
    expect(response.bodyUsed).toBe(false);
  });

  test.each([reply(200), reply(399), { status: 500 }, { status: 500, ok: false, headers: {} }])(
    'below 400, or a look-alike, is success (%#)',
    (answer) => {
      const { batcher, add } = logged({ maxSize: 1 }, () => answer);
      add(1);
      expect(batcher.stats.delivered).toBe(1);
    },
  );

  test.each([
    ['3', 3000],
    ['Thu, 01 Jan 2026 00:00:07 GMT', 7000],
    ['Thu Jan  1 00:00:07 2026', 7000],
    ['Wed, 31 Dec 2025 00:00:00 GMT', 50],
    ['soon', 50],
    ['-5', 50],
  ])('with Retry-After: %s waits %p ms', async (header, delayMs) => {
    jest.setSystemTime(Date.UTC(2026, 0, 1));
    expect(await firstDelay(reply(429, { 'retry-after': header }))).toBe(delayMs);
  });

  test('lets go of its body when it is retried, bisected or late', async () => {
    const responses = [reply(413), reply(500), reply(500)];
    const answers = [responses[0], responses[1], sleep(200).then(() => responses[2])];
    const options = {
      maxSize: 2,
      retry: {},
      attemptTimeoutMs: 50,
      bisect: (error) => error.status === 413,
    };
    const { batcher, add } = logged(options, () => answers.shift());
    add(1, 2);
    await tick(1000);
    expect([batcher.stats.delivered, ...responses.map(({ bodyUsed }) => bodyUsed)]).toEqual([
      2,
      true,
      true,
      true,
    ]);
  });
});

describe('an entry', () => {
  test.each([
    ['of allSettled', (each) => Promise.allSettled(each), () => Promise.reject('no'), 'no'],
    [
      'that is a Response',
      (each) => each,
      async () => reply(400),
      expect.objectContaining({ status: 400 }),
    ],
    [
      'of allSettled that holds a Response',
      (each) => Promise.allSettled(each),
      () => reply(400),
      expect.objectContaining({ status: 400 }),
    ],
  ])('%s fails its item alone', async (_, gather, fail, error) => {
    const { batcher, add, errors } = logged({}, () => gather([reply(200), fail()]));
    add('good', 'bad');
    await batcher.close();
    expect(errors).toMatchObject([{ items: ['bad'], errors: [error] }]);
  });

  test('with other keys is a result', () => {
    const { batcher, add } = logged({ maxSize: 2 }, () => [
      { ...rejected('late'), id: 1 },
      { status: 'rejected', id: 2 },
    ]);
    add(1, 2);
    expect(batcher.stats.delivered).toBe(2);
  });

  test('goes to a submit() that waits for process, and fails an item that has none', async () => {
    const { batcher, add, errors } = logged({ maxSize: 3 }, (items) =>
      sleep(10).then(() => items.map(() => rejected(boom))),
    );
    const kept = watch(batcher.submit('kept'));
    watch(batcher.submit('left', { timeoutMs: 5 }));
    add('added');
    await tick(10);
    expect([kept.value, errors[0].items]).toEqual([rejected(boom), ['left', 'added']]);
  });

  test("from a listener rejects a submit(), which gets no listener's results", async () => {
    const { batcher } = logged({ maxSize: 1 });
    await expect(batcher.on('batch', () => [rejected(boom)]).submit(1)).rejects.toBe(boom);
  });

  test('in an array of the wrong length is not hidden', () => {
    const { add, errors } = logged({ maxSize: 2 }, () => [rejected(boom)]);
    add(1, 2);
    expect(errors[0].cause).toMatchObject({ code: 'BAD_RESULT', cause: boom });
  });
});
