import { kinesisBatcher } from 'batchline/kinesis';
import { catchWarnings, collect, range, sleep } from '../support/helpers.js';
import { records, textOf, useKinesis } from '../support/kinesis.js';
import { THROTTLED } from '../support/proxy.js';

const kinesis = useKinesis();
const quick = { minDelayMs: 1, maxDelayMs: 5 };
const [HOT, IDLE] = ['0', `${2n ** 128n - 1n}`];
const count = (field, calls = kinesis.puts()) =>
  calls.reduce((sum, call) => sum + call[field].length, 0);
const large = (n, bytes = 10_000) => ({
  data: `${n}`.padEnd(bytes),
  partitionKey: `${n}`,
  explicitHashKey: HOT,
});

async function enforceLimits(otherwise) {
  const fail = kinesis.proxy.limitsOf(await kinesis.shards());
  kinesis.proxy.script = ({ operation }) => (operation === 'PutRecords' ? { fail } : otherwise);
}

test('plain records look no shard up until one is throttled', async () => {
  const producer = kinesisBatcher({ ...kinesis.target, retry: quick });
  await producer.submit({ data: 'one' });
  expect(kinesis.calls.map(({ operation }) => operation)).toEqual(['PutRecords']);
  kinesis.plan('PutRecords', { fail: () => THROTTLED });
  await producer.submit({ data: 'two' });
  while (kinesis.calls.length < 4) await sleep(5);
  await producer.close();
  expect(kinesis.calls.map(({ operation }) => operation).sort()).toEqual([
    'ListShards',
    ...Array(3).fill('PutRecords'),
  ]);
});

test.each([
  ['with a map', undefined],
  ['with none, and no warning', { error: [400, 'AccessDeniedException'] }],
])('a backlog to a healthy shard outlasts any number of attempts, %s', async (_, lookUp) => {
  const warnings = catchWarnings();
  await enforceLimits(lookUp);
  const producer = kinesisBatcher({
    ...kinesis.target,
    maxSize: 20,
    retry: { maxDelayMs: 20, minDelayMs: 20 },
  });
  for (const n of range(350)) await producer.put(large(n));
  await producer.close();
  expect([producer.stats.delivered, count('stored'), warnings]).toEqual([350, 350, []]);
});

test.each([
  ['its shard stores nothing', {}, [], 16],
  ['retry.attempts is set', { attempts: 3 }, [large(1, 1)], 2],
])('a throttled record does fail when %s', async (_, retry, others, retries) => {
  kinesis.proxy.script = () => ({ fail: (record) => textOf(record) === '0' && THROTTLED });
  const producer = kinesisBatcher({ ...kinesis.target, retry: { ...quick, ...retry } });
  const errors = collect(producer, 'error');
  [large(0, 1), ...others].forEach((record) => producer.add(record));
  await producer.close();
  expect([errors[0].cause.name, producer.stats.retries]).toEqual([THROTTLED, retries]);
});

test("one shard's backlog holds up no other, and is sent at about its pace", async () => {
  await enforceLimits();
  const producer = kinesisBatcher(kinesis.target).on('error', () => {});
  for (const n of range(30_000)) producer.add(large(n, 10));
  for (const n of range(5)) await producer.submit({ data: `idle ${n}`, explicitHashKey: IDLE });
  // Had they waited their turn, the backlog would be gone.
  expect(producer.pending).toBeGreaterThan(15_000);

  await sleep(1000);
  const from = kinesis.puts().length;
  await sleep(3000);
  const calls = kinesis.puts().slice(from);
  expect(count('refused', calls)).toBeLessThan(count('stored', calls) / 2);
  const { items } = await producer.close({ timeoutMs: 0 }).catch((error) => error);
  expect(items.length + producer.stats.delivered).toBe(30_005);
});

test('records with no key are paced too', async () => {
  await enforceLimits();
  const producer = kinesisBatcher({ ...kinesis.target, maxSize: 100 });
  for (const n of range(8000)) producer.add({ data: `${n}` });
  await producer.close();
  expect([count('stored'), count('refused') < 8000]).toEqual([8000, true]);
});

test.each([{ concurrency: 1 }, { partitionBy: () => 'all' }])(
  'with %p, pacing lets no batch pass another',
  async (options) => {
    let calls = 0;
    kinesis.proxy.script = () => ({ fail: () => calls++ % 3 === 0 && THROTTLED });
    const producer = kinesisBatcher({ ...kinesis.target, ...options, maxSize: 1, retry: quick });
    records(40).forEach((record) => producer.add(record));
    await producer.close();
    expect(kinesis.puts().flatMap(({ stored }) => stored.map(textOf))).toEqual(
      records(40).map(({ data }) => data),
    );
  },
);

test("'drop-oldest' drops records that pacing has set aside", async () => {
  await enforceLimits();
  const producer = kinesisBatcher({
    ...kinesis.target,
    overflow: 'drop-oldest',
    maxPending: 10_000,
    maxSize: 100,
  });
  const drops = collect(
    producer.on('error', () => {}),
    'drop',
  );
  for (const n of range(10_000)) producer.add(large(n, 10));
  await sleep(1000);
  for (let n = 10_000; drops.length === 0; n++) producer.add(large(n, 10));
  await producer.close({ timeoutMs: 0 }).catch(() => {});
  expect(Number(drops[0][0].partitionKey)).toBeLessThan(9000);
});

test('on a slow link calls shrink until they fit, and grow again on a fast one', async () => {
  kinesis.proxy.script = kinesis.proxy.linkOf(500_000);
  const producer = kinesisBatcher({ ...kinesis.target, attemptTimeoutMs: 1000, retry: quick });
  range(120).forEach((n) => producer.add(large(n)));
  await producer.flush();
  expect(new Set(await kinesis.texts()).size).toBe(120);
  expect(count('stored')).toBeLessThan(160);

  kinesis.proxy.script = () => {};
  range(1000).forEach((n) => producer.add(large(n)));
  await producer.close();
  expect(Math.max(...kinesis.puts().map(({ stored }) => stored.length))).toBeGreaterThan(60);
});
