import { Batcher } from 'batchline';
import { dynamodbBatcher } from 'batchline/dynamodb';
import { kinesisBatcher } from 'batchline/kinesis';
import { sqsBatcher } from 'batchline/sqs';
import { catchWarnings, logged, never, range, sleep, watch } from '../support/helpers.js';
import { onFakeClock } from '../support/simulator/clock.js';

const refusal = (status, more) => Object.assign(new Error('no'), { status, ...more });
const failing = (error) => sleep(20).then(() => Promise.reject(error));
const gapsOf = (calls) => calls.slice(1).map(({ at }, index) => at - calls[index].at);
const adaptive = (options, consume) =>
  logged({ adaptive: true, concurrency: 64, maxSize: 1, ...options }, consume);
const timed = (name, work) => test(name, () => onFakeClock(1, work));

/** Calls of 100 ms, which fail as `errorOf` says. Gives the most that were under way in the 10th second. */
async function peakWith(advanceTo, options, errorOf) {
  let [running, peak] = [0, 0];
  const { add } = adaptive({ concurrency: 16, ...options }, async (items, context) => {
    const load = ++running;
    if (performance.now() > 9000) peak = Math.max(peak, running);
    await sleep(100);
    running--;
    return errorOf(items, context, load);
  });
  add(...range(5000));
  await advanceTo(10_000);
  return peak;
}

beforeEach(() => void catchWarnings());

describe('adaptive', () => {
  timed('starts low, and rises only while the limit is in use', async (advanceTo) => {
    const { add, calls } = adaptive({}, () => sleep(100));
    for (let time = 0; time < 10_000; time += 200) {
      add(0);
      await advanceTo(time + 200);
    }
    add(...range(100));
    expect(calls).toHaveLength(50 + 2);
  });

  const beyondTwo = (error) => (_items, _context, load) => (load > 2 ? error : undefined);
  test.each([
    ['a thrown or returned error', {}, beyondTwo(refusal(503)), false],
    ['a reply', {}, (...args) => beyondTwo(new Response(null, { status: 429 }))(...args), false],
    ["a single item's error", {}, (...args) => [beyondTwo(refusal())(...args)], false],
    ['an error on the last try', { retry: { attempts: 1 } }, beyondTwo(refusal(503)), false],
    ['an error that is not retryable', {}, beyondTwo(refusal(400, { retryable: false })), true],
    [
      'an error that `when` declines',
      { retry: { attempts: 1, when: () => false } },
      beyondTwo(refusal(503)),
      true,
    ],
    ['an error that bisect claims', { bisect: () => true }, beyondTwo(refusal(503)), true],
    ['a lone 500', {}, ([n], { attempt }) => n % 20 === 0 && attempt === 1 && refusal(500), true],
  ])('%s', async (_, options, errorOf, keepsLimit) => {
    const peak = await onFakeClock(1, (advanceTo) => peakWith(advanceTo, options, errorOf));
    expect(keepsLimit ? peak === 16 : peak < 6).toBe(true);
  });

  test.each([500, 503, undefined].flatMap((status) => [1, 64].map((limit) => [status, limit])))(
    'in an outage of %p at a ceiling of %p, probes now and then, and fails nothing',
    (status, concurrency) =>
      onFakeClock(1, async (advanceTo) => {
        const isDown = () => performance.now() >= 5000 && performance.now() < 25_000;
        const options = { concurrency, maxSize: 20, maxWaitMs: 20 };
        const { batcher, add, calls } = adaptive(options, () =>
          isDown() ? failing(refusal(status)) : sleep(50),
        );
        for (let time = 0; time < 40_000; time += 10) {
          add(time, time + 1);
          await advanceTo(time + 10);
        }
        await advanceTo(60_000);
        const probes = calls.filter(({ at }) => at > 5000 && at < 25_000);
        expect(probes.length).toBeLessThan(25);
        // With one slot, the batch's own backoff spaces the probes.
        if (concurrency > 1) expect(Math.max(...gapsOf(calls))).toBeLessThanOrEqual(2000);
        else
          expect(calls.flatMap(({ items, attempt }) => (attempt > 1 ? [] : items))).toEqual(
            range(4000).flatMap((n) => [10 * n, 10 * n + 1]),
          );
        expect(batcher.stats).toMatchObject({ delivered: 8000, failed: 0 });
      }),
  );

  timed('is not held up by a crowd of batches that always fail', async (advanceTo) => {
    const { batcher, add } = adaptive({}, ([n]) => (n < 0 ? failing(refusal()) : sleep(20)));
    add(...range(10, -10));
    await advanceTo(30_000);
    add(...range(1000));
    await advanceTo(45_000);
    expect(batcher.stats.delivered).toBe(1000);
  });

  timed('lets other batches go while one waits for Retry-After', async (advanceTo) => {
    const errorOf = ([n], { attempt }) =>
      n < 2 && attempt === 1 && refusal(429, { retryAfterMs: 30_000 });
    const { batcher, add } = adaptive({ concurrency: 2 }, (...args) =>
      sleep(10).then(() => errorOf(...args)),
    );
    add(...range(100));
    await advanceTo(5000);
    expect(batcher.pending).toBe(2);
  });

  timed('lets batches fill while they wait', async (advanceTo) => {
    const { add, batches } = adaptive({ maxSize: 100, maxWaitMs: 0 }, () => sleep(100));
    for (let time = 0; time < 50; time += 5) {
      add(time);
      await advanceTo(time + 5);
    }
    await advanceTo(110);
    expect(batches.map(({ length }) => length)).toEqual([1, 1, 8]);
  });

  test.each([
    [{}, 17],
    [{ retry: { minDelayMs: 1 } }, 17],
    [{ retry: { attempts: 3 } }, 3],
  ])('with %p makes %p attempts', (options, attempts) =>
    onFakeClock(1, async (advanceTo) => {
      const { add, calls, errors } = adaptive(options, () => refusal(503));
      add(0);
      await advanceTo(300_000);
      expect([calls.length, errors.length]).toEqual([attempts, 1]);
    }),
  );

  test.each(
    [300, 1000, 3000].flatMap((ms) => [
      [ms, true],
      [ms, false],
    ]),
  )('gives each batch a try within a close() of %p ms (recovered: %p)', (timeoutMs, recovers) =>
    onFakeClock(1, async (advanceTo) => {
      const { batcher, add, calls } = adaptive({}, () =>
        recovers && batcher.closed ? undefined : failing(refusal(503)),
      );
      add(...range(10));
      await advanceTo(40_001);
      const closed = watch(batcher.close({ timeoutMs }));
      await advanceTo(50_000);
      const tried = new Set(calls.filter(({ at }) => at > 40_000).map(({ items }) => items[0]));
      expect([tried.size, closed.state]).toEqual([10, recovers ? 'resolved' : 'rejected']);
    }),
  );

  test('is an option of the SQS and DynamoDB batchers, but not of the Kinesis one', () => {
    const options = {
      client: { send: jest.fn(never) },
      adaptive: true,
      attemptTimeoutMs: Infinity,
      maxSize: 1,
    };
    const queue = sqsBatcher({ ...options, queueUrl: 'http://127.0.0.1/0/q' });
    const table = dynamodbBatcher({ ...options, table: 't', keyAttributes: ['id'] });
    for (const id of 'abcdef') {
      queue.add({ body: id });
      table.add({ put: { id } });
    }
    expect(options.client.send).toHaveBeenCalledTimes(2 + 2);
    expect(() => kinesisBatcher({ ...options, stream: 's' })).toThrow(/^adaptive .* paces itself/);
    expect(() => new Batcher({ adaptive: 'yes' })).toThrow(/^adaptive must be one of true, false/);
    return Promise.allSettled([queue, table].map((batcher) => batcher.close({ timeoutMs: 0 })));
  });
});
