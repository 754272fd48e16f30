import {
  catchWarnings,
  collect,
  gated,
  logged,
  never,
  range,
  sleep,
  tick,
  useFakeClock,
  watch,
} from '../support/helpers.js';

useFakeClock();

const boom = new Error('boom');
const failUntil =
  (last) =>
  (_, { attempt }) =>
    attempt < last ? boom : undefined;

// Every backoff is half of its ceiling.
beforeEach(() => void jest.spyOn(Math, 'random').mockReturnValue(0.5));

describe('retry', () => {
  test('flush resolves after the third attempt, and later batches wait their turn', async () => {
    const { batcher, add, calls } = logged({ maxSize: 1, retry: {} }, failUntil(3));
    const [retries, settled] = [collect(batcher, 'retry'), collect(batcher, 'settled')];
    add('a');
    const flushed = watch(batcher.flush());
    add('b');
    await tick(150);
    expect(calls.map(({ id, attempt, at }) => [id, attempt, at])).toEqual([
      [1, 1, 0],
      [1, 2, 50],
      [1, 3, 150],
      [2, 1, 150],
    ]);
    expect(flushed).toMatchObject({ state: 'resolved', at: 150 });
    expect(retries[1]).toEqual({ id: 1, items: ['a'], error: boom, attempt: 2, delayMs: 100 });
    expect(settled).toMatchObject([{ attempts: 3, failed: 0, durationMs: 150 }]);
    expect(batcher.stats).toMatchObject({ batches: 2, retries: 2, inFlight: 1 });
  });

  test.each([
    [{}, [50, 100, 200, 400]],
    [{ attempts: 1 }, []],
    [{ attempts: 10 }, [50, 100, 200, 400, 800, 1600, 3200, 5000, 5000]],
    [{ minDelayMs: 10, maxDelayMs: 30 }, [5, 10, 15, 15]],
    [{ maxDelayMs: 20, attempts: 2 }, [10]],
    [{ minDelayMs: 30_000, attempts: 3 }, [15_000, 15_000]],
    [{ minDelayMs: 0, attempts: 1100 }, Array(1099).fill(0)],
  ])('%p backs off as it should, then reports', async (retry, delays) => {
    const { batcher, add, errors } = logged({ maxSize: 1, retry }, () => boom);
    const retries = collect(batcher, 'retry');
    add(1);
    await tick(100_000);
    expect(retries.map(({ delayMs }) => delayMs)).toEqual(delays);
    expect(errors).toMatchObject([{ items: [1], errors: [boom] }]);
  });

  test('only failed items go again, and the others settle at once', async () => {
    const other = new Error('other');
    const answers = [['A', boom, 'C', other], [boom, 'D'], ['B']];
    const { batcher, batches } = logged({ maxSize: 4, retry: {} }, () => answers.shift());
    const retries = collect(batcher, 'retry');
    const results = [...'abcd'].map((item) => watch(batcher.submit(item)));
    await tick(1000);
    expect(batches).toEqual([[...'abcd'], [...'bd'], ['b']]);
    expect(results.map(({ value, at }) => value + at)).toEqual(['A0', 'B150', 'C0', 'D50']);
    expect(retries[0]).toMatchObject({ items: ['b', 'd'], error: boom });
  });

  test('only the consumer that failed is called again', async () => {
    const { batcher, add, calls } = logged({ maxSize: 1, retry: {} });
    const settled = collect(batcher, 'settled');
    const flaky = jest.fn(failUntil(2));
    batcher.once('batch', flaky);
    add(1);
    await tick(1000);
    expect([calls.length, flaky.mock.calls.length, settled[0].attempts]).toEqual([1, 2, 2]);
    expect(batcher.stats.delivered).toBe(1);
  });

  test('retryable: false and when() each stop a retry', async () => {
    const answers = {
      fatal: Object.assign(new Error(), { retryable: false }),
      refused: new Error('no'),
      flaky: boom,
    };
    const retry = { attempts: 2, when: (error) => error.message !== 'no' };
    const { add, batches, errors } = logged({ maxSize: 3, retry }, (items) =>
      items.map((item) => answers[item]),
    );
    add('flaky', 'fatal', 'refused');
    await tick(1000);
    expect(batches[1]).toEqual(['flaky']);
    expect(errors.map(({ items }) => items)).toEqual([['flaky', 'fatal', 'refused']]);
  });

  test('when() is asked once about a thrown error, even an empty one', async () => {
    const when = jest.fn(() => false);
    const { add } = logged({ maxSize: 3, retry: { when } }, () => Promise.reject());
    add(1, 2, 3);
    await tick();
    expect(when.mock.calls).toEqual([[undefined]]);
  });

  test.each(['retry.when', 'bisect'])('a %s that throws has said no', async (name) => {
    const warnings = catchWarnings();
    const broken = () => JSON.parse('');
    const options = name === 'bisect' ? { bisect: broken } : { retry: { when: broken } };
    const { add, errors } = logged({ maxSize: 2, ...options }, () => boom);
    add(1, 2);
    expect(errors).toMatchObject([{ errors: [boom, boom] }]);
    expect(warnings).toEqual([expect.stringContaining(`${name} threw`)]);
  });
});

describe('attemptTimeoutMs', () => {
  test('aborts the attempt, and ignores its late answer', async () => {
    const { batcher, calls, finish } = gated({
      maxSize: 1,
      attemptTimeoutMs: 100,
      retry: {},
      bisect: () => true,
    });
    const result = watch(batcher.submit(1));
    const { signal } = calls[0].context;
    await tick(99);
    expect(signal.aborted).toBe(false);
    await tick(51);
    expect(signal.reason).toMatchObject({
      code: 'TIMEOUT',
      message: expect.stringContaining('an attempt timed out after 100 ms'),
    });
    await finish(0, ['late']);
    await finish(1, ['in time']);
    await tick(1000);
    expect([result.value, calls[1].context.signal.aborted]).toEqual(['in time', false]);
  });

  test('covers promise entries too, and frees the slot', async () => {
    const { add, errors, calls } = logged({ maxSize: 1, attemptTimeoutMs: 10 }, () => [never()]);
    add(1, 2);
    await tick(10);
    expect([errors[0].cause.code, calls.length]).toEqual(['TIMEOUT', 2]);
  });
});

describe('bisect', () => {
  const blame = new Error('bad row');
  const bisect = (error) => error === blame;
  const strict = (isBad) => (items) => {
    if (items.some(isBad)) throw blame;
  };

  test('halves in order until the bad item fails alone, with no retry', async () => {
    const { batcher, add, calls, errors } = logged(
      { maxSize: 5, bisect, retry: {} },
      strict((n) => n === 2),
    );
    add(...range(5));
    await batcher.flush();
    expect(calls.map(({ items }) => items.join(''))).toEqual(['01234', '012', '01', '2', '34']);
    expect(calls.map(({ attempt }) => attempt)).toEqual([1, 2, 3, 4, 5]);
    expect(errors).toMatchObject([{ items: [2], errors: [blame] }]);
    expect(batcher.stats).toMatchObject({ delivered: 4, failed: 1, batches: 1, retries: 0 });
  });

  test('a half that fails otherwise is retried before the next half goes', async () => {
    const answers = [blame, boom, undefined, boom, boom];
    const { add, batches, errors } = logged({ maxSize: 4, bisect, retry: { attempts: 2 } }, () =>
      answers.shift(),
    );
    add(...range(4));
    await tick(1000);
    expect(batches.map((items) => items.join(''))).toEqual(['0123', '01', '01', '23', '23']);
    expect(errors[0].items).toEqual([2, 3]);
  });

  test('an Error entry is not bisected', () => {
    const { add, calls, errors } = logged({ maxSize: 2, bisect }, () => [blame, 0]);
    add(1, 2);
    expect([calls.length, errors[0].items]).toEqual([1, [1]]);
  });

  test('a large batch of bad items does not run the stack out', async () => {
    const { batcher, add } = logged({ bisect }, () => blame);
    add(...range(10_000));
    await batcher.close();
    expect(batcher.stats.failed).toBe(10_000);
  });

  test('a close timeout stops it', async () => {
    const { batcher, add, calls } = logged({ bisect }, () => sleep(10).then(() => blame));
    add(...range(8));
    watch(batcher.close({ timeoutMs: 15 }));
    await tick(1000);
    expect([calls.length, batcher.stats.failed]).toEqual([2, 8]);
  });
});
