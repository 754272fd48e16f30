import { MergeShardsCommand, SplitShardCommand } from '@aws-sdk/client-kinesis';
import { kinesisBatcher, kinesisSender } from 'batchline/kinesis';
import { untilActive } from '../../examples/kinesis/local-kinesis.js';
import { catchWarnings, range, sleep } from '../support/helpers.js';
import { records, sortedData, useKinesis } from '../support/kinesis.js';
import { THROTTLED } from '../support/proxy.js';

const kinesis = useKinesis();
const newSender = (options) => kinesisSender({ ...kinesis.target, aggregate: true, ...options });
const wireCounts = () => kinesis.puts().map(({ body }) => body.Records.length);
const lookUps = () => kinesis.calls.filter(({ operation }) => operation === 'ListShards');
const shardId = (number) => `shardId-${String(number).padStart(12, '0')}`;

async function reshard(Command, input) {
  await kinesis.direct.send(new Command({ StreamName: kinesis.stream, ...input }));
  await untilActive(kinesis.direct, kinesis.stream);
}
const split = () =>
  reshard(SplitShardCommand, { ShardToSplit: shardId(0), NewStartingHashKey: `${2n ** 126n}` });
const merge = () =>
  reshard(MergeShardsCommand, { ShardToMerge: shardId(0), AdjacentShardToMerge: shardId(1) });

/** The emulator hides a new shard's records for a second after it is made. */
async function textsAfterResharding() {
  await sleep(1100);
  return kinesis.texts();
}

/** Moves the clock that the shard map's age is read from. */
function skip(ms) {
  const later = performance.now() + ms;
  jest.spyOn(performance, 'now').mockReturnValue(later);
}

test("an independent reader gets back each record's data, key and place", async () => {
  const sent = range(300).map((n) => ({
    data: `${n}${'é'.repeat(n)}`,
    partitionKey: `鍵${n % 150}`,
  }));
  sent.push(
    { data: '', partitionKey: 'empty' },
    { data: 'x'.repeat(20_000), partitionKey: 'long' },
  );
  const receipts = await newSender()(sent);
  const stored = await kinesis.read();
  expect(stored).toHaveLength(sent.length);
  sent.forEach(({ data, partitionKey }, index) => {
    expect(stored.find(({ text }) => text === data)).toMatchObject({
      partitionKey,
      kept: true,
      ...receipts[index],
    });
  });
  const sizes = kinesis.puts()[0].stored.map(({ Data }) => Buffer.byteLength(Data, 'base64'));
  expect(sizes.length).toBeLessThan(7);
  expect(Math.max(...sizes)).toBeLessThanOrEqual(51_200);
});

test('explicit hash keys pick the shard, and are kept', async () => {
  const keys = [0n, 2n ** 127n - 1n, 0n, 2n ** 127n, 2n ** 128n - 1n].map(String);
  await newSender()(keys.map((key) => ({ data: key, partitionKey: 'same', explicitHashKey: key })));
  const stored = await kinesis.read();
  expect(
    stored.map((record) => [record.explicitPartitionKey, record.shardId, record.kept]),
  ).toEqual(keys.map((key, index) => [key, shardId(index < 3 ? 0 : 1), true]));
  expect(wireCounts()).toEqual([2]);
});

test('a lone record, or one too large to share, goes unwrapped and in order', async () => {
  const datas = ['a', 'b', 'x'.repeat(60_000), 'c'];
  const receipts = await newSender()(datas.map((data) => ({ data, partitionKey: 'k' })));
  expect(receipts.map((receipt) => receipt.subSequenceNumber)).toEqual([
    0,
    1,
    undefined,
    undefined,
  ]);
  expect((await kinesis.read()).map(({ text }) => text)).toEqual(datas);
});

test('an aggregate keeps to a small maxRecordBytes', async () => {
  await newSender({ maxRecordBytes: 100 })(records(50));
  const sizes = kinesis
    .puts()[0]
    .stored.map((record) => Buffer.byteLength(record.Data, 'base64') + record.PartitionKey.length);
  expect(Math.max(...sizes)).toBeLessThanOrEqual(100);
  expect(await kinesis.texts()).toEqual(sortedData(records(50)));
});

test('a throttled aggregate fails its own records alone', async () => {
  kinesis.plan('PutRecords', { fail: (_, index) => index === 0 && THROTTLED });
  const outcomes = await newSender()(records(40));
  const stored = records(40).filter((_, index) => !outcomes[index].retryable);
  expect([stored.length > 0, stored.length < 40]).toEqual([true, true]);
  expect(await kinesis.texts()).toEqual(sortedData(stored));
});

test('after a split, an aggregate that the KCL would discard is sent again', async () => {
  const send = newSender();
  await send(records(1, 'first'));
  await split();
  const receipts = await send(records(100));
  expect(await textsAfterResharding()).toEqual(['first0', ...sortedData(records(100))]);
  const stored = await kinesis.read();
  expect(stored.some(({ kept }) => !kept)).toBe(true);
  expect(stored.find(({ text, kept }) => kept && text === 'r7')).toMatchObject(receipts[7]);
  expect(wireCounts()).toEqual([1, 2, 2]);
});

test('after a merge nothing is sent again, and the map is refreshed once', async () => {
  const send = newSender();
  await send([]);
  await send(records(1, 'first'));
  await merge();
  await Promise.all([send(records(50, 'a')), send(records(50, 'b'))]);
  await send(records(50, 'c'));
  expect(await textsAfterResharding()).toHaveLength(151);
  expect([wireCounts(), lookUps().length]).toEqual([[1, 2, 2, 1], 2]);
});

test.each([
  ['split', split],
  ['merge', merge],
])('a %s under traffic loses and repeats nothing for a KCL reader', async (_, change) => {
  const producer = kinesisBatcher({ ...kinesis.target, aggregate: true, maxWaitMs: 2 });
  const sent = [];
  let changing;
  for (const round of range(60)) {
    if (round === 20) changing = change();
    if (round === 50) await changing;
    for (const record of records(30, `${round}-`)) producer.add(sent[sent.push(record) - 1]);
    await sleep(3);
  }
  await producer.close();
  expect(await textsAfterResharding()).toEqual(sortedData(sent));
  expect(lookUps().length).toBeGreaterThan(1);
});

test.each([
  ['stays out of date', (Shards) => ({ reply: { Shards } })],
  ['fails', () => ({ error: [500, 'InternalFailure'] })],
])('when the listing %s after a split, records go unaggregated', async (_, plan) => {
  catchWarnings();
  const [send, before] = [newSender(), await kinesis.shards()];
  await send(records(1, 'first'));
  await split();
  kinesis.proxy.script = ({ operation }) => (operation === 'ListShards' ? plan(before) : undefined);
  await send(records(100));
  expect(await textsAfterResharding()).toEqual(['first0', ...sortedData(records(100))]);
});

test('a stream made anew is not mistaken for writes to a shard that is listed as closed', async () => {
  // In the old stream, the second shard had every hash, and has been closed.
  const [low, high] = await kinesis.shards();
  const HashKeyRange = { ...high.HashKeyRange, StartingHashKey: low.HashKeyRange.StartingHashKey };
  const closed = { ...high, HashKeyRange, SequenceNumberRange: { EndingSequenceNumber: '1' } };
  const Shards = [closed, { ...high, HashKeyRange, ShardId: shardId(2) }];
  kinesis.plan('ListShards', { reply: { Shards } });
  await newSender()(records(30));
  expect(await kinesis.texts()).toEqual(sortedData(records(30)));
});

test('records in a gap of the listing go alone', async () => {
  kinesis.plan('ListShards', { reply: { Shards: (await kinesis.shards()).slice(1) } });
  const receipts = await newSender()(records(30));
  const alone = receipts.filter((receipt) => receipt.subSequenceNumber === undefined);
  expect(alone).toEqual(receipts.filter((receipt) => receipt.shardId === shardId(0)));
  expect(wireCounts()).toEqual([alone.length + 1]);
});

test('a paged listing is followed, with no stream name beside the token', async () => {
  const [low, high] = await kinesis.shards();
  const pages = [
    { Shards: [high], NextToken: 'a' },
    { Shards: [], NextToken: 'b' },
    { Shards: [low] },
  ];
  kinesis.plan('ListShards', ...pages.map((reply) => ({ reply })));
  await newSender()(records(50));
  expect(lookUps().map(({ body }) => body)).toEqual([
    { StreamName: kinesis.stream },
    { NextToken: 'a' },
    { NextToken: 'b' },
  ]);
  expect(wireCounts()).toEqual([2]);
});

const denied = { error: [400, 'AccessDeniedException'] };
const auto = { reply: { StreamDescriptionSummary: { RecordDistributionStrategy: 'AUTO' } } };

test.each([
  ['ListShards', denied, 'AccessDeniedException'],
  ['DescribeStreamSummary', denied, 'AccessDeniedException'],
  ['DescribeStreamSummary', auto, 'AUTO'],
])(
  '%s answering %j means plain records and one warning, until it mends',
  async (operation, plan, cause) => {
    const warnings = catchWarnings();
    kinesis.plan(operation, plan, plan);
    const send = newSender();
    for (let tries = 0; tries < 50 && wireCounts().at(-1) !== 2; tries++) {
      await send(records(20));
      skip(61_000);
    }
    expect([wireCounts().slice(0, 2), wireCounts().at(-1)]).toEqual([[20, 20], 2]);
    expect(warnings).toEqual([
      expect.stringMatching(new RegExp(`${kinesis.stream} unaggregated.*${cause}`)),
    ]);
  },
);

test('the map is looked up again when it is a minute old, and not before', async () => {
  const send = newSender();
  const script = (kinesis.proxy.script = jest.fn());
  const describes = () =>
    script.mock.calls.filter(([call]) => call.operation === 'DescribeStreamSummary').length;
  await send(records(2));
  skip(50_000);
  await send(records(2));
  expect(describes()).toBe(1);
  skip(11_000);
  for (let tries = 0; tries < 50 && lookUps().length < 2; tries++) await send(records(2));
  expect(describes()).toBe(2);
});
