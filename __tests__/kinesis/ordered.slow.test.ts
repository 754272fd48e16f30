import { SplitShardCommand } from '@aws-sdk/client-kinesis';
import { kinesisBatcher } from 'batchline/kinesis';
import fc from 'fast-check';
import { localClient, untilActive } from '../../examples/kinesis/local-kinesis.js';
import { catchWarnings, collect, deferred, range, sleep, watch } from '../support/helpers.js';
import { textOf, useKinesis } from '../support/kinesis.js';
import { startProxy, THROTTLED } from '../support/proxy.js';
import { seeded, shuffled } from '../support/random.js';
import { keysOutOfOrder, readUserRecords, unpack } from '../support/records.js';

const kinesis = useKinesis();
const quick = { minDelayMs: 1, maxDelayMs: 5 };
const newProducer = (options) =>
  kinesisBatcher({ ...kinesis.target, ordered: true, maxWaitMs: 1, retry: quick, ...options });
const run = (key, count) => range(count).map((n) => ({ data: `${key} ${n}`, partitionKey: key }));

async function trial({ seed, keys, splitAt, ...options }, stream) {
  const random = seeded(seed);
  await kinesis.emulator.createStream(stream, 2);
  const proxy = await startProxy(kinesis.emulator.endpoint);
  const faults = [
    { fail: () => random() < 0.3 && THROTTLED },
    { end: 'reset' },
    { lateMs: 30 },
    { lateMs: 1200 },
  ];
  const shares = [0.15, 0.2, 0.3, 0.31];
  proxy.script = ({ operation }) => {
    const roll = random();
    if (operation !== 'PutRecords') return;
    return {
      shuffle: (records) => shuffled(records, random),
      ...faults[shares.findIndex((share) => roll < share)],
    };
  };
  const client = localClient(proxy.endpoint, { maxAttempts: 1 });
  const producer = kinesisBatcher({
    ...options,
    client,
    stream,
    ordered: true,
    maxWaitMs: 2,
    maxRecordBytes: 400,
    attemptTimeoutMs: 1000,
    retry: { ...quick, attempts: 100 },
  });

  const count = Math.min(keys * 25, 200);
  for (const n of range(count)) {
    producer.add({
      data: `${'x'.repeat(1 + random() * 80)} ${n}`,
      partitionKey: `key ${Math.floor(random() * keys)}`,
    });
    if (random() < 0.2) await sleep(2);
    if (n !== Math.floor(splitAt * count)) continue;
    const NewStartingHashKey = `${2n ** 126n}`;
    await kinesis.direct.send(
      new SplitShardCommand({
        StreamName: stream,
        ShardToSplit: 'shardId-000000000000',
        NewStartingHashKey,
      }),
    );
    await untilActive(kinesis.direct, stream);
  }
  await producer.close();
  client.destroy();
  await proxy.stop();
  // The emulator hides a new shard's records for a second.
  await sleep(1100);
  const stored = (await readUserRecords(kinesis.direct, stream)).filter(({ kept }) => kept);
  const lost = count - new Set(stored.map(({ text }) => text)).size;
  return { seed, lost, broken: keysOutOfOrder(stored) };
}

test.each([false, true])(
  'each key is stored in order through every fault, with aggregate %p',
  async (aggregate) => {
    const cases = fc.record({
      seed: fc.nat(),
      keys: fc.constantFrom(1, 3, 10, 40),
      maxSize: fc.constantFrom(3, 20, 500),
      concurrency: fc.constantFrom(1, 3, 8),
      splitAt: fc.constantFrom(0.1, 0.5, 0.9),
    });
    const numRuns = Number(process.env.ORDER_RUNS ?? 10);
    const samples = fc.sample(cases, { seed: Number(process.env.MODEL_SEED ?? 1), numRuns });
    // Most of a trial is waiting, so they run ten at a time.
    for (let start = 0; start < numRuns; start += 10) {
      const some = samples.slice(start, start + 10);
      const results = await Promise.all(
        some.map((sample, n) => trial({ ...sample, aggregate }, `${kinesis.stream}-${start + n}`)),
      );
      expect(results).toEqual(some.map(({ seed }) => ({ seed, lost: 0, broken: [] })));
    }
  },
  600_000,
);

test('a key that is stuck holds up no other, even of its own batch', async () => {
  kinesis.proxy.script = () => ({
    fail: (record) => textOf(record) === 'a 0' && 'InternalFailure',
  });
  const producer = newProducer({ retry: { attempts: Infinity, maxDelayMs: 20, minDelayMs: 20 } });
  run('a', 5).forEach((record) => producer.add(record));
  await Promise.all(run('b', 5).map((record) => producer.submit(record)));
  expect(await kinesis.texts()).toEqual(range(5).map((n) => `b ${n}`));
  kinesis.proxy.script = () => {};
  await producer.close();
  const stored = await kinesis.read();
  expect([stored.length, keysOutOfOrder(stored)]).toEqual([10, []]);
});

test('a record that fails for good, or is withdrawn, leaves a gap', async () => {
  const gate = deferred();
  kinesis.proxy.script = async ({ operation }) => {
    if (operation === 'PutRecords') await gate.promise;
    return { fail: (record) => textOf(record) === 'a 1' && 'KMSAccessDeniedException' };
  };
  const producer = newProducer();
  const errors = collect(producer, 'error');
  const outcomes = run('a', 4).map((record, n) =>
    watch(producer.submit(record, { timeoutMs: n === 2 ? 50 : Infinity })),
  );
  await sleep(200);
  expect(producer.stats).toMatchObject({ inFlight: 1, pending: 3, dropped: 1 });
  gate.resolve();
  await producer.close();
  expect(outcomes.map(({ state }) => state)).toEqual([
    'resolved',
    'rejected',
    'rejected',
    'resolved',
  ]);
  expect([await kinesis.texts(), errors]).toEqual([['a 0', 'a 3'], []]);
});

test('a close that times out reports the records that were waiting their turn', async () => {
  kinesis.plan('PutRecords', { end: 'silence' });
  const producer = newProducer().on('error', () => {});
  run('a', 3).forEach((record) => producer.add(record));
  await expect(producer.close({ timeoutMs: 200 })).rejects.toMatchObject({ items: run('a', 3) });
});

test('records with no key go together', async () => {
  const producer = newProducer();
  range(20).forEach((n) => producer.add({ data: `${n}` }));
  await producer.close();
  expect(kinesis.puts()).toHaveLength(1);
});

test('with aggregate a key moves an aggregate at a time, all under one outer key', async () => {
  const producer = newProducer({ aggregate: true });
  await producer.submit({ data: 'first 0', partitionKey: 'other' });
  for (const n of range(120))
    producer.add({ data: `${'x'.repeat(n === 119 ? 60_000 : 1000)} ${n}`, partitionKey: 'k' });
  await producer.close();
  const calls = kinesis.puts().map(({ stored }) => stored);
  expect(calls.map((stored) => stored.map((record) => unpack(record).length))).toEqual([
    [1],
    [50],
    [50],
    [19],
    [1],
  ]);
  expect(new Set(calls.flat().map(({ PartitionKey }) => PartitionKey)).size).toBe(1);
});

test('it needs no permission but PutRecords', async () => {
  const warnings = catchWarnings();
  kinesis.proxy.script = ({ operation }) =>
    operation === 'PutRecords' ? undefined : { error: [400, 'AccessDeniedException'] };
  const producer = newProducer();
  run('a', 5).forEach((record) => producer.add(record));
  await producer.close();
  expect([(await kinesis.read()).map(({ text }) => text), warnings]).toEqual([
    run('a', 5).map(({ data }) => data),
    [],
  ]);
});

test('a stream with the AUTO strategy fails keyed records, and says why', async () => {
  kinesis.plan('DescribeStreamSummary', {
    reply: { StreamDescriptionSummary: { RecordDistributionStrategy: 'AUTO' } },
  });
  const producer = newProducer();
  await expect(producer.submit(run('a', 1)[0])).rejects.toThrow(/cannot be ordered.*AUTO/);
  await producer.close();
  expect(kinesis.puts()).toEqual([]);
});

test.each([
  [{ ordered: 'yes' }, 'ordered must be one of true, false'],
  [{ partitionBy: () => 1 }, 'partitionBy cannot be used with ordered'],
])('%p is refused', (options, message) => {
  expect(() => newProducer(options)).toThrow(message);
});
