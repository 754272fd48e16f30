// Programs written against an earlier release keep working, though the manual now gives other advice.

import { samplesOf, useProject } from './samples.js';

const project = useProject();
const runRecipe = (heading, use) =>
  project.run(samplesOf('__tests__/examples/released-recipes.md', heading)[0] + use);

test('SQS: ten entries a call, results by Id, and no retry of a SenderFault', async () => {
  const seen = await runRecipe(
    'SQS',
    `
    import * as sqs from '@aws-sdk/client-sqs';
    import { buildApp } from 'fauxqs';
    const app = buildApp({ logger: false });
    const endpoint = await app.listen({ host: '127.0.0.1', port: 0 });
    const credentials = { accessKeyId: 'dummy', secretAccessKey: 'dummy' };
    const client = new sqs.SQSClient({ endpoint, region: 'us-east-1', credentials, defaultsMode: 'standard', useQueueUrlAsEndpoint: false });
    const { QueueUrl } = await client.send(new sqs.CreateQueueCommand({ QueueName: 'q' }));

    // It fails 'm3' once, with the fault on its own side, and lists the others backwards.
    const calls = [];
    const awkward = {
      async send({ input }, options) {
        const isHeld = ({ MessageBody }) => MessageBody === 'm3' && input.Entries.length > 1;
        const Entries = input.Entries.filter((entry) => !isHeld(entry));
        calls.push(input.Entries.length);
        const reply = await client.send(new sqs.SendMessageBatchCommand({ QueueUrl, Entries }), options);
        const held = input.Entries.filter(isHeld).map(({ Id }) => ({ Id, Code: 'InternalError', SenderFault: false }));
        return { Successful: reply.Successful?.reverse(), Failed: [...(reply.Failed ?? []), ...held] };
      },
    };
    const batcher = sqsBatcher(awkward, QueueUrl);
    const bodies = Array.from({ length: 25 }, (_, n) => (n === 7 ? 'not allowed: \\u0001' : 'm' + n));
    const outcomes = await Promise.allSettled(bodies.map((body) => batcher.submit(body)));

    const idsByBody = new Map();
    for (let page = 0; page < 3; page++) {
      const { Messages } = await client.send(new sqs.ReceiveMessageCommand({ QueueUrl, MaxNumberOfMessages: 10 }));
      for (const { Body, MessageId } of Messages) idsByBody.set(Body, MessageId);
    }
    const matched = outcomes.filter(({ value }, n) => value && value === idsByBody.get(bodies[n])).length;
    console.log(JSON.stringify({ calls: calls.sort((a, b) => a - b), matched, retryable: outcomes[7].reason.retryable }));
    client.destroy();
    await app.close();`,
  );
  expect(seen).toEqual({ calls: [1, 5, 10, 10], matched: 24, retryable: false });
});

test("each user's messages go in order, and stop at the first failure", async () => {
  const seen = await runRecipe(
    'Order for each user',
    `
    const [stored, parked] = [{ good: [], bad: [] }, []];
    function park(items) { parked.push(...items.map(({ text }) => text)); }
    async function send(messages) {
      await new Promise(setImmediate);
      if (messages.some(({ userId, text }) => userId === 'bad' && text === 150)) throw new Error('no');
      for (const { userId, text } of messages) stored[userId].push(text);
    }
    for (let text = 0; text < 300; text++) for (const userId of ['bad', 'good']) batcher.add({ userId, text });
    await new Promise((resolve) => batcher.on('settled', ({ failed }) => failed && setTimeout(resolve, 50)));
    const stoppedAt = stored.bad.length;
    batcher.resume('bad');
    await batcher.close();
    console.log(JSON.stringify({ stoppedAt, parked, stored }));`,
  );
  const from = (first, length) => Array.from({ length }, (_, n) => first + n);
  expect(seen).toEqual({
    stoppedAt: 100,
    parked: from(100, 100),
    stored: { good: from(0, 300), bad: [...from(0, 100), ...from(200, 100)] },
  });
});

test('a stream is held back by a full batcher, and what it gave before it failed is delivered', async () => {
  const seen = await runRecipe(
    'A stream into a batcher',
    `
    import { Readable } from 'node:stream';
    import { setImmediate as turn } from 'node:timers/promises';
    import { Batcher } from 'batchline';
    const batcher = new Batcher({ maxSize: 10, maxPending: 20, process: () => turn() });
    let mostAhead = 0;
    async function* numbers() {
      for (let n = 0; n < 1000; n++) yield (mostAhead = Math.max(mostAhead, n - batcher.stats.delivered));
      await turn();
      throw new Error('broken');
    }
    const { message } = await feed(Readable.from(numbers()), batcher).catch((error) => error);
    console.log(JSON.stringify({ message, mostAhead, ...batcher.stats }));`,
  );
  expect(seen).toMatchObject({ message: 'broken', delivered: seen.accepted });
  expect([seen.mostAhead < 50, seen.accepted > 950]).toEqual([true, true]);
});
