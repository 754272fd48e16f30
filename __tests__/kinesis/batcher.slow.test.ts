import { kinesisBatcher } from 'batchline/kinesis';
import { runScript } from '../support/child.js';
import { range, sleep } from '../support/helpers.js';
import { records, sortedData, useKinesis } from '../support/kinesis.js';
import { THROTTLED } from '../support/proxy.js';

const kinesis = useKinesis();

test("twice the stream's capacity: memory is bounded, calls are few, and it recovers", async () => {
  const fail = kinesis.proxy.limitsOf(await kinesis.shards());
  kinesis.proxy.script = () => ({ fail });
  const producer = kinesisBatcher({
    ...kinesis.target,
    maxPending: 2000,
    retry: { maxDelayMs: 1000 },
  });
  const accepted = [];
  const refusals = new Set();
  let mostPending = 0;
  for (const round of range(30)) {
    for (const record of records(400, `${round}-`)) {
      try {
        producer.add(record);
        accepted.push(record);
      } catch (error) {
        refusals.add(error.code);
      }
    }
    mostPending = Math.max(mostPending, producer.pending);
    await sleep(100);
  }
  await producer.flush();
  await producer.submit({ data: 'after' });
  expect([mostPending, [...refusals]]).toEqual([2000, ['FULL']]);
  // Retrying without backoff would make thousands.
  expect(kinesis.puts().length).toBeLessThan(300);
  expect(await kinesis.texts()).toEqual([...sortedData(accepted), 'after']);
});

test('four processes write to one stream', async () => {
  const fail = () => Math.random() < 0.2 && THROTTLED;
  kinesis.proxy.script = () => ({ fail });
  await Promise.all(
    range(4).map((id) =>
      runScript(`
        import { kinesisBatcher } from 'batchline/kinesis';
        import { localClient } from './examples/kinesis/local-kinesis.ts';
        const client = localClient('${kinesis.proxy.endpoint}');
        const producer = kinesisBatcher({ client, stream: '${kinesis.stream}', aggregate: ${id > 1}, retry: { maxDelayMs: 20 } });
        for (let n = 0; n < 1000; n++) producer.add({ data: '${id}-' + n });
        await producer.close();`),
    ),
  );
  expect(await kinesis.texts()).toEqual(
    sortedData(range(4).flatMap((id) => records(1000, `${id}-`))),
  );
});
