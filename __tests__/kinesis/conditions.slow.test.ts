// Clocks, credentials, proxies and look-ups that are less than perfect.

import { readFileSync } from 'node:fs';
import { DeleteStreamCommand, KinesisClient, MergeShardsCommand } from '@aws-sdk/client-kinesis';
import * as sdk from '@smithy/core/retry';
import { Batcher } from 'batchline';
import { kinesisBatcher, kinesisSender } from 'batchline/kinesis';
import { localClient, untilActive } from '../../examples/kinesis/local-kinesis.js';
import { catchWarnings, range, sleep } from '../support/helpers.js';
import { records, sortedData, useKinesis } from '../support/kinesis.js';

const kinesis = useKinesis();
const quick = { minDelayMs: 1, maxDelayMs: 5 };
const newSender = (options) => kinesisSender({ ...kinesis.target, aggregate: true, ...options });
const callsOf = (name) => kinesis.calls.filter(({ operation }) => operation === name);
const throttled = { error: [400, 'LimitExceededException'] };

/** Moves the clock that a shard map's age is read from, which then runs on. */
function skip(ms) {
  const realNow = performance.now.bind(performance);
  jest.spyOn(performance, 'now').mockImplementation(() => realNow() + ms);
}

describe('errors', () => {
  const failingWith = (error) =>
    kinesisSender({ stream: 's', client: { send: () => Promise.reject(error) } });
  const refusal = (name, more = {}) =>
    Object.assign(new Error('No'), {
      name,
      ...more,
      $metadata: { httpStatusCode: 400, ...more.$metadata },
    });

  test('whatever the installed SDK would retry is retryable', async () => {
    // It does not export its lists, so every word that its source quotes is tried.
    const source = readFileSync(require.resolve('@smithy/core/retry'), 'utf8');
    const words = new Set(source.match(/(?<=")\w+(?=")/g));
    expect(words).toContain('ThrottledException');
    const errors = [
      ...[...words].flatMap((word) => [refusal(word), refusal('Error', { code: word })]),
      ...range(200, 400).map((httpStatusCode) =>
        refusal('Error', { $metadata: { httpStatusCode } }),
      ),
      refusal('IDPCommunicationErrorException', { $retryable: {} }),
      refusal('AccessDeniedException', { $metadata: { clockSkewCorrected: true } }),
      refusal('UnrecognizedClientException', { $metadata: { credentialsInvalidated: true } }),
      refusal('InvalidSignatureException', { message: 'Signature expired: it is now later' }),
      refusal('CredentialsProviderError', { cause: refusal('TimeoutError') }),
    ].filter((error) => sdk.isThrottlingError(error) || sdk.isTransientError(error));
    expect(errors.length).toBeGreaterThan(30);
    for (const error of errors) {
      expect(await failingWith(error)(records(1))).toMatchObject([
        { name: error.name, retryable: true },
      ]);
    }
  });

  test('a slow clock costs one retry', async () => {
    const date = new Date(Date.now() + 600_000).toUTCString();
    kinesis.plan('PutRecords', { error: [400, 'InvalidSignatureException'], headers: { date } });
    const producer = kinesisBatcher({ ...kinesis.target, retry: quick });
    await producer.submit({ data: 'one' });
    expect([await kinesis.texts(), producer.stats.retries]).toEqual([['one'], 1]);
  });

  test('a wrong secret fails at once', async () => {
    kinesis.plan('PutRecords', {
      error: [400, 'InvalidSignatureException', 'The signature does not match'],
    });
    const producer = kinesisBatcher(kinesis.target);
    await expect(producer.submit({ data: 'one' })).rejects.toMatchObject({ retryable: false });
  });

  test("a credential provider's passing error is retried", async () => {
    const credentials = jest
      .fn()
      .mockRejectedValueOnce(refusal('ThrottledException'))
      .mockResolvedValue({ accessKeyId: 'dummy', secretAccessKey: 'dummy' });
    const { requestHandler } = kinesis.client.config;
    const client = new KinesisClient({
      endpoint: kinesis.proxy.endpoint,
      region: 'us-east-1',
      defaultsMode: 'standard',
      credentials,
      requestHandler,
      maxAttempts: 1,
    });
    await kinesisBatcher({ client, stream: kinesis.stream, retry: quick }).submit({ data: 'one' });
    expect(await kinesis.texts()).toEqual(['one']);
  });

  test.each([
    ['kinesisBatcher', (bisect) => kinesisBatcher({ ...kinesis.target, bisect })],
    [
      'an ordered, aggregating one',
      (bisect) => kinesisBatcher({ ...kinesis.target, bisect, ordered: true, aggregate: true }),
    ],
    [
      'a batch of several calls',
      (bisect) => new Batcher({ bisect, process: kinesisSender(kinesis.target) }),
    ],
  ])('a proxy that answers 413 is got past by bisect, with %s', async (_, create) => {
    kinesis.proxy.script = ({ bytes }) =>
      bytes > 20_000 ? { error: [413, 'TooLarge'] } : undefined;
    const producer = create((error) => error.$metadata.httpStatusCode === 413);
    const sent = records(520, 'x'.repeat(100));
    sent.forEach((record) => producer.add(record));
    await producer.close();
    expect(await kinesis.texts()).toEqual(sortedData(sent));
  });
});

test('a key is 256 characters at most, however many units they take', async () => {
  kinesis.plan('PutRecords', { reply: { Records: [{ ShardId: 's', SequenceNumber: '1' }] } });
  const outcomes = await kinesisSender(kinesis.target)(
    [256, 257].map((n) => ({ data: '', partitionKey: '🙂'.repeat(n) })),
  );
  expect(outcomes).toMatchObject([
    { shardId: 's' },
    { message: expect.stringContaining('got 257 characters') },
  ]);
});

test("aggregates' outer keys vary as their records' do", async () => {
  await newSender({ maxRecordBytes: 200 })(records(100));
  const { stored } = kinesis.puts()[0];
  expect(new Set(stored.map(({ PartitionKey }) => PartitionKey)).size).toBe(stored.length);
});

describe('the shard map', () => {
  async function remake(stream, shards) {
    await kinesis.direct.send(new DeleteStreamCommand({ StreamName: stream }));
    while (
      await kinesis.emulator.createStream(stream, shards).then(
        () => false,
        () => true,
      )
    )
      await sleep(20);
  }

  test.each([
    [1, 2, 3_600_000],
    [1, 2, 0],
    [2, 4, 0],
    [3, 2, 0],
  ])(
    'a stream of %p shards, made anew with %p, loses nothing %p ms later',
    async (before, after, laterMs) => {
      await remake(kinesis.stream, before);
      const send = newSender();
      await send(records(2, 'first'));
      await remake(kinesis.stream, after);
      skip(laterMs);
      await send(records(300));
      expect(await kinesis.texts()).toEqual(sortedData(records(300)));
    },
  );

  test('one past its age is not used, even if no other can be had', async () => {
    catchWarnings();
    const send = newSender();
    await send(records(2));
    kinesis.proxy.script = ({ operation }) => (operation === 'ListShards' ? throttled : undefined);
    skip(121_000);
    await send(records(20));
    expect(kinesis.puts()[1].stored).toHaveLength(20);
  });

  test.each(['DescribeStreamSummary', 'ListShards'])(
    'one in date is kept while %s is throttled',
    async (operation) => {
      const send = newSender();
      await send(records(20));
      kinesis.plan(operation, throttled, throttled);
      skip(61_000);
      const listings = operation === 'ListShards' ? 4 : 2;
      while (callsOf('ListShards').length < listings) await send(records(20)).then(() => sleep(20));
      expect(new Set(kinesis.puts().map(({ stored }) => stored.length))).toEqual(new Set([2]));
    },
  );

  test('a merge needs no DescribeStreamSummary, and repeats nothing though ListShards is throttled', async () => {
    const send = newSender();
    await send(records(1, 'first'));
    const [ShardToMerge, AdjacentShardToMerge] = (await kinesis.shards()).map(
      ({ ShardId }) => ShardId,
    );
    await kinesis.direct.send(
      new MergeShardsCommand({ StreamName: kinesis.stream, ShardToMerge, AdjacentShardToMerge }),
    );
    await untilActive(kinesis.direct, kinesis.stream);
    kinesis.plan('ListShards', throttled, throttled);
    await send(records(50));
    expect([callsOf('DescribeStreamSummary').length, kinesis.puts().length]).toEqual([1, 2]);
  });

  test.each([
    [
      'kinesisBatcher',
      (client, options) =>
        kinesisBatcher({ ...kinesis.target, client, aggregate: true, ...options }),
    ],
    [
      'kinesisSender',
      (client, options) => new Batcher({ ...options, retry: {}, process: newSender({ client }) }),
    ],
  ])('a slow look-up costs %s no attempt, and ends with close()', async (_, create) => {
    let lookUp;
    kinesis.proxy.script = (call) =>
      call.operation === 'PutRecords' ? undefined : ((lookUp = call), { end: 'silence' });
    const client = localClient(kinesis.proxy.endpoint, { maxAttempts: 1 });
    const producer = create(client, { attemptTimeoutMs: 2000 });
    records(20).forEach((record) => producer.add(record));
    await producer.close();
    for (let tries = 0; tries < 100 && !lookUp.isAbandoned(); tries++) await sleep(10);
    expect([await kinesis.texts(), producer.stats.retries, lookUp.isAbandoned()]).toEqual([
      sortedData(records(20)),
      0,
      true,
    ]);
    client.destroy();
  });
});
