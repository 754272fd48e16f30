import * as library from 'batchline/kinesis';
import { transformSync } from 'esbuild';
import { samplesOf } from '../examples/samples.js';
import { runScript } from '../support/child.js';
import { catchWarnings, range, watch } from '../support/helpers.js';
import { records, sortedData, useKinesis } from '../support/kinesis.js';
import { onFakeClock } from '../support/simulator/clock.js';

const kinesis = useKinesis();

test("the manual's Lambda function reads aggregates and plain records", async () => {
  const sent = [...records(20), { data: 'x'.repeat(60_000), partitionKey: 'alone' }];
  await library.kinesisSender({ ...kinesis.target, aggregate: true })(sent);
  const Records = kinesis.puts()[0].stored.map(({ Data: data, PartitionKey: partitionKey }) => ({
    eventSource: 'aws:kinesis',
    kinesis: { data, partitionKey, sequenceNumber: '1' },
  }));

  const [sample] = samplesOf('docs/kinesis.md', 'Aggregation');
  const { code } = transformSync(sample, { loader: 'ts' });
  const { stdout } = await runScript(`${code}; await handler(${JSON.stringify({ Records })});`);
  expect(stdout.trim().split('\n').sort()).toEqual(sortedData(sent));
});

describe("the manual's Lambda producer", () => {
  const [sample] = samplesOf('docs/kinesis.md', 'Lambda');
  const { code } = transformSync(sample, { loader: 'ts', format: 'cjs' });
  const TIMEOUT_MS = 3000;

  /** Invokes it with each event in turn, while Kinesis is up or has that fault. Gives how each ended, and what was stored. */
  function invoke(invocations) {
    const stored = [];
    let fault;
    const client = {
      async send({ input: { Records } }) {
        if (!Records)
          throw Object.assign(new Error('Denied'), { $metadata: { httpStatusCode: 400 } });
        if (fault === 'hang') return new Promise(() => {});
        if (fault) return { Records: Records.map(() => ({ ErrorCode: fault })) };
        stored.push(...Records.map(({ Data }) => JSON.parse(Data)));
        return { Records: Records.map(() => ({ ShardId: 'one', SequenceNumber: '1' })) };
      },
    };
    return onFakeClock(1, async (advanceTo) => {
      const module = {};
      new Function('require', 'module', 'client', code)(() => library, module, client);
      const endings = [];
      for (const { messages, during } of invocations) {
        fault = during;
        const end = performance.now() + TIMEOUT_MS;
        const context = { getRemainingTimeInMillis: () => end - performance.now() };
        const call = watch(module.exports.handler(messages, context));
        await advanceTo(end);
        endings.push(call.state);
      }
      return { endings, stored };
    });
  }
  /** Long enough for anything that was left over to be sent. */
  const idle = range(10).map(() => ({ messages: [] }));

  test.each(['InternalFailure', 'ProvisionedThroughputExceededException', 'hang'])(
    'stores an event once, after 12 invocations have met %s',
    async (during) => {
      catchWarnings();
      const failing = range(12).map(() => ({ messages: ['event'], during }));
      const { endings, stored } = await invoke([...failing, { messages: ['event'] }, ...idle]);
      expect(stored).toEqual(['event']);
      expect(endings).toEqual([...Array(12).fill('rejected'), ...Array(11).fill('resolved')]);
    },
  );

  test('leaves nothing to the next invocation when a record is refused', async () => {
    catchWarnings();
    const refused = { messages: ['first', 'x'.repeat(2 ** 20)], during: 'InternalFailure' };
    const { endings, stored } = await invoke([refused, { messages: ['next'] }, ...idle]);
    expect([endings.slice(0, 2), stored]).toEqual([['rejected', 'resolved'], ['next']]);
  });
});
