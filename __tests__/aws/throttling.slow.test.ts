// The rule for throttling that the AWS batchers share, and what else steers their retries.

import { Batcher } from 'batchline';
import { dynamodbBatcher } from 'batchline/dynamodb';
import { kinesisBatcher } from 'batchline/kinesis';
import { sqsBatcher } from 'batchline/sqs';
import { collect, range, sleep } from '../support/helpers.js';
import { onFakeClock } from '../support/simulator/clock.js';

const THROTTLED = 'ProvisionedThroughputExceededException';
const refusal = (name) =>
  Object.assign(new Error(name), { name, $metadata: { httpStatusCode: 400 } });
const shard = (ShardId, StartingHashKey, EndingHashKey) => ({
  ShardId,
  HashKeyRange: { StartingHashKey: `${StartingHashKey}`, EndingHashKey: `${EndingHashKey}` },
  SequenceNumberRange: {},
});

/** `answer` gives a service's reply to a call, of whose entries `stores` takes some. */
const services = {
  dynamodb: {
    open: (options) => dynamodbBatcher({ table: 't', keyAttributes: ['id'], ...options }),
    itemOf: (n) => ({ put: { id: `${n}` } }),
    answer({ RequestItems: { t } }, stores) {
      const left = t.filter(() => !stores());
      if (left.length === t.length) throw refusal(THROTTLED);
      return { UnprocessedItems: { t: left } };
    },
  },
  sqs: {
    open: (options) => sqsBatcher({ queueUrl: 'http://127.0.0.1/0/q', ...options }),
    itemOf: (n) => ({ body: `${n}` }),
    answer({ Entries }, stores) {
      const stored = Entries.filter(() => stores());
      if (stored.length === 0) throw refusal('RequestThrottled');
      return {
        Successful: stored.map(({ Id }) => ({ Id, MessageId: Id })),
        Failed: Entries.filter((entry) => !stored.includes(entry)).map(({ Id }) => ({
          Id,
          Code: 'ThrottlingException',
          SenderFault: true,
        })),
      };
    },
  },
  kinesis: {
    open: (options) => kinesisBatcher({ stream: 's', ...options }),
    itemOf: (n) => ({ data: `${n}`, partitionKey: `${n}` }),
    answer: ({ Records }, stores) =>
      Records
        ? {
            Records: Records.map(() =>
              stores() ? { ShardId: 'a', SequenceNumber: '1' } : { ErrorCode: THROTTLED },
            ),
          }
        : { Shards: [shard('a', 0, 2n ** 128n - 1n)], StreamDescriptionSummary: {} },
  },
};

/** A batcher whose service stores `perSecond(time)` entries a second. */
function open(name, perSecond, options) {
  const calls = [];
  let [saved, savedAt] = [1, 0];
  const stores = () => {
    const time = performance.now();
    saved = Math.min(
      Math.max(1, perSecond(time)),
      saved + ((time - savedAt) * perSecond(time)) / 1000,
    );
    savedAt = time;
    return saved >= 1 && saved--;
  };
  const send = async ({ input }) => {
    if (!input.StreamName || input.Records) calls.push(input);
    await sleep(20);
    return services[name].answer(input, stores);
  };
  const batcher = services[name].open({ client: { send }, ...options });
  const add = (count) => range(count).forEach((n) => batcher.add(services[name].itemOf(n)));
  return { batcher, add, calls, errors: collect(batcher, 'error') };
}

describe.each(Object.keys(services))('%s', (name) => {
  const statsAfter = (ms, count, ...args) =>
    onFakeClock(1, async (advanceTo) => {
      const { batcher, add } = open(name, ...args);
      add(count);
      await advanceTo(ms);
      return batcher.stats;
    });

  test.each([
    [5, 1000],
    [0.5, 250],
  ])('at %p writes a second, none of %p fails', async (perSecond, count) => {
    expect(await statsAfter(2e6, count, () => perSecond)).toMatchObject({
      delivered: count,
      failed: 0,
    });
  });

  test('throttling uses up the attempts that the user set', async () => {
    const { failed, pending } = await statsAfter(2e6, 250, () => 0.5, { retry: { attempts: 3 } });
    expect([failed > 100, pending]).toEqual([true, 0]);
  });

  test.each([
    ['KMSThrottlingException', 400],
    ['LimitExceededException', 400],
    ['Unknown', 429],
  ])('%s with status %p is throttling too', (error, httpStatusCode) =>
    onFakeClock(1, async (advanceTo) => {
      const { open, itemOf, answer } = services[name];
      // The first item is always refused, while a later one gets through every few seconds.
      const send = async ({ input }) => {
        if (/"-1"/.test(JSON.stringify(input)))
          throw Object.assign(refusal(error), { $metadata: { httpStatusCode } });
        return answer(input, () => true);
      };
      const batcher = open({ client: { send }, maxSize: 1 });
      for (const n of range(60, -1)) {
        batcher.add(itemOf(n));
        await advanceTo(3000 * (n + 2));
      }
      expect(batcher.stats).toMatchObject({ delivered: 59, failed: 0 });
    }),
  );

  test('items fail once nothing gets through', async () => {
    const { failed, pending } = await statsAfter(2e6, 100, (time) => (time < 5000 ? 1 : 0));
    expect([failed > 80, pending]).toEqual([true, 0]);
  });

  test("a batcher that passes on a producer's errors keeps to its own attempts", async () => {
    const [attempts, errors] = await onFakeClock(1, async (advanceTo) => {
      // It still stores now and then, so its own retries would be free.
      const { batcher: producer } = open(name, () => 0.5, { retry: { when: () => false } });
      const outer = new Batcher({
        retry: { attempts: 2 },
        process: (items) => items.map((n) => producer.submit(services[name].itemOf(n))),
      });
      const [settled, errors] = [collect(outer, 'settled'), collect(outer, 'error')];
      range(50).forEach((n) => outer.add(n));
      await advanceTo(600_000);
      return [settled.map(({ attempts }) => attempts), errors.flatMap(({ errors }) => errors)];
    });
    expect(attempts).toEqual([2]);
    expect(errors.flatMap((error) => Object.getOwnPropertySymbols(error))).toEqual([]);
  });
});

test.each(['StreamName', 'SequenceNumberForOrdering'])(
  "a Kinesis record's %s is refused",
  (field) => {
    const { batcher } = open('kinesis', () => 1);
    expect(() => batcher.add({ data: 'a', [field]: '1' })).toThrow(`${field} would not be sent`);
  },
);

describe('kinesis, once it paces a shard', () => {
  test.each([{ concurrency: 1 }, { partitionBy: ({ data }) => data % 2 }, {}])(
    'gives a listener and the stream all of a rate limit, with %p',
    async (options) => {
      await onFakeClock(1, async (advanceTo) => {
        const rateLimit = { items: 200, perMs: 1000 };
        const { batcher, add, calls } = open('kinesis', (time) => (time < 500 ? 50 : 1e6), {
          ...options,
          maxSize: 50,
          rateLimit,
        });
        const heard = collect(batcher, 'batch');
        add(4000);
        await advanceTo(9990);
        const sent = calls.flatMap(({ Records }) => Records);
        expect(batcher.stats.delivered).toBeGreaterThan(1600);
        expect(Math.max(sent.length, heard.flat().length)).toBeLessThanOrEqual(2000);
      });
    },
  );

  test('counts a call once, however many parts of a batch share it', async () => {
    await onFakeClock(1, async (advanceTo) => {
      const { batcher, add, calls } = open('kinesis', () => 100, { ordered: true });
      const settled = collect(batcher, 'settled');
      batcher.once('retry', () => range(20, 400).forEach((n) => batcher.pause(`${n}`)));
      add(500);
      await advanceTo(1000);
      batcher.resume();
      await advanceTo(60_000);
      expect(settled).toMatchObject([{ failed: 0, attempts: calls.length }]);
      expect(batcher.stats.retries).toBeLessThan(calls.length);
    });
  });
});

test('an aggregate that never lands where readers would find it goes a bounded number of times', async () => {
  await onFakeClock(1, async (advanceTo) => {
    let [calls, listings] = [0, 0];
    // Each listing says that the shard which took the last call does not cover its records.
    const send = async ({ input: { Records }, constructor }) => {
      await sleep(20);
      if (Records)
        return { Records: Records.map(() => ({ ShardId: 'tiny', SequenceNumber: `${++calls}` })) };
      listings += constructor.name === 'ListShardsCommand';
      return {
        Shards: [shard('tiny', 0, 0), shard(`rest-${listings}`, 1, 2n ** 128n - 1n)],
        StreamDescriptionSummary: {},
      };
    };
    const batcher = kinesisBatcher({
      client: { send },
      stream: 's',
      aggregate: true,
      retry: { attempts: 2 },
    });
    collect(batcher, 'error');
    range(10).forEach((n) => batcher.add(services.kinesis.itemOf(n)));
    await advanceTo(600_000);
    expect(batcher.pending).toBe(0);
    expect(calls).toBeLessThanOrEqual(5 + 10);
  });
});
