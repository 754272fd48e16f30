import { kinesisBatcher } from 'batchline/kinesis';
import { collect, thrownBy } from '../support/helpers.js';
import { records, sortedData, textOf, useKinesis } from '../support/kinesis.js';
import { THROTTLED } from '../support/proxy.js';

const kinesis = useKinesis();
const quick = { minDelayMs: 1, maxDelayMs: 5 };

async function produce(items, options) {
  const producer = kinesisBatcher({ ...kinesis.target, retry: quick, ...options });
  const errors = collect(producer, 'error');
  items.forEach((item) => producer.add(item));
  await producer.close();
  return { errors, stats: producer.stats };
}

test('submit gives a receipt after the default wait', async () => {
  const producer = kinesisBatcher({ ...kinesis.target, maxWaitMs: undefined });
  const settled = collect(producer, 'settled');
  const receipt = await producer.submit({ data: 'one' });
  expect(await kinesis.read()).toMatchObject([{ text: 'one', ...receipt }]);
  expect(settled).toMatchObject([{ reason: 'time', bytes: 11 }]);
});

test('only the throttled entries of a reply are sent again', async () => {
  kinesis.plan('PutRecords', { fail: (_, index) => index % 2 && THROTTLED });
  const { errors } = await produce(records(5));
  expect(kinesis.puts()[1].body.Records.map(textOf)).toEqual(['r1', 'r3']);
  expect([await kinesis.texts(), errors]).toEqual([sortedData(records(5)), []]);
});

test('an entry that always fails comes back alone, after 17 attempts', async () => {
  kinesis.proxy.script = () => ({ fail: (record) => textOf(record) === 'r9' && 'InternalFailure' });
  const { errors, stats } = await produce(records(10));
  expect(errors).toMatchObject([{ items: [records(10)[9]], cause: { code: 'InternalFailure' } }]);
  expect(stats).toMatchObject({ delivered: 9, failed: 1, retries: 16 });
});

test('a 500 and a reset are retried; access denied is not', async () => {
  kinesis.plan(
    'PutRecords',
    { error: [500, 'InternalFailure'] },
    { reset: true },
    {},
    { error: [400, 'AccessDeniedException'] },
  );
  const { errors, stats } = await produce(records(2), { maxSize: 1, concurrency: 1 });
  expect(errors).toMatchObject([{ cause: { name: 'AccessDeniedException' } }]);
  expect([await kinesis.texts(), stats.retries]).toEqual([['r0'], 2]);
});

test('a call that is stored and never answered is aborted and tried again', async () => {
  kinesis.plan('PutRecords', { end: 'silence' });
  const producer = kinesisBatcher({ ...kinesis.target, attemptTimeoutMs: 1000, retry: quick });
  const retries = collect(producer, 'retry');
  await producer.submit({ data: 'twice' });
  expect(retries).toMatchObject([{ error: { code: 'TIMEOUT' } }]);
  expect(await kinesis.texts()).toEqual(['twice', 'twice']);
});

test('add refuses a record that can never be sent, and then runs validate', () => {
  const validate = jest.fn(({ data }) => JSON.parse(data));
  const producer = kinesisBatcher({ ...kinesis.target, validate });
  expect(thrownBy(() => producer.add({ data: Buffer.alloc(2 ** 21) })).code).toBe('ITEM_TOO_LARGE');
  expect(() => producer.add({ data: '1', partitionKey: '' })).toThrow('partitionKey');
  expect(() => producer.add({ data: '{' })).toThrow('JSON');
  expect([validate.mock.calls.length, producer.stats.accepted]).toEqual([1, 0]);
});

test.each([
  [{ process() {} }, 'process is not an option of kinesisBatcher'],
  [{ retry: 3 }, 'retry must be an object; got 3'],
  [{ validate: true }, 'validate must be a function; got true'],
  [{ toRecord: String }, 'toRecord is not an option'],
  [{ maxWaitMs: -1 }, 'maxWaitMs must be'],
])('%p is refused', (options, message) => {
  expect(() => kinesisBatcher({ ...kinesis.target, ...options })).toThrow(message);
});

test.each([false, true])('a stream ARN works, with aggregate %p', async (aggregate) => {
  const stream = `arn:aws:kinesis:us-east-1:000000000000:stream/${kinesis.stream}`;
  await produce(records(20), { stream, aggregate });
  expect(kinesis.calls.map(({ body }) => [body.StreamARN, body.StreamName])).toEqual(
    Array(aggregate ? 3 : 1).fill([stream, undefined]),
  );
  expect(await kinesis.texts()).toEqual(sortedData(records(20)));
});
