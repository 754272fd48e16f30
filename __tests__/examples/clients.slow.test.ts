// Runs the samples of "What to return" with the real clients. Those for `pg` and Redis are in ../servers.

import { linesOf, samplesOf, useProject, useStub } from './samples.js';

const project = useProject();
const stub = useStub();

/** Sends each list of texts as a batch, with one retry. Gives the texts retried, and those failed. */
function send(heading, batches, setUp = '') {
  return project.run(`
    import { Batcher } from 'batchline';
    const url = '${stub.url}';
    const seen = { retried: [], failed: [] };
    const batcher = new Batcher({ retry: { attempts: 2, minDelayMs: 1 } })
      .on('retry', ({ items }) => seen.retried.push(...items.map(({ text }) => text)))
      .on('error', ({ items }) => seen.failed.push(...items.map(({ text }) => text)));
    ${setUp}
    ${samplesOf('docs/clients.md', heading)[0]}
    for (const texts of ${JSON.stringify(batches)}) {
      for (const text of texts) batcher.add({ userId: 'u', text });
      await batcher.flush();
    }
    console.log(JSON.stringify(seen));`);
}

/** The first message's text is the status. A redirect that is followed has no body, and gets 200. */
function answerWithStatus(body) {
  const status = body ? Number(JSON.parse(body)[0].text) : 200;
  return { status, headers: { location: '/' }, json: status < 300 ? [] : { message: 'No' } };
}

test.each([
  ['fetch', ['302', '503']],
  ['axios', ['302', '400', '503']],
])('%s fails on a redirect or a bad status', async (client, retried) => {
  stub.answer = answerWithStatus;
  expect(await send(client, [['200'], ['302'], ['400'], ['503']])).toEqual({
    retried,
    failed: ['302', '400', '503'],
  });
});

test('the idempotency header is quoted, is the same on a retry, and waits out a 409', async () => {
  const keys = [];
  stub.answer = (body, headers) => {
    keys.push(headers['idempotency-key']);
    return keys.length === 1 ? { status: 409 } : answerWithStatus(body);
  };
  expect(await send('An idempotency header', [['200'], ['302'], ['400']])).toEqual({
    retried: ['200', '302'],
    failed: ['302', '400'],
  });
  expect(keys[0]).toMatch(/^"[\w-]+"$/);
  expect([keys[1] === keys[0], keys[2] === keys[0]]).toEqual([true, false]);
});

test('Supabase fails on an error', async () => {
  stub.answer = answerWithStatus;
  const setUp = `
    import { PostgrestClient } from '@supabase/postgrest-js';
    const supabase = new PostgrestClient(url);`;
  expect(await send('Supabase', [['201'], ['409']], setUp)).toMatchObject({ failed: ['409'] });
});

test('Elasticsearch fails single documents, and retries only those that may pass', async () => {
  stub.answer = (body) => {
    const statuses = linesOf(body).flatMap((line) => JSON.parse(line).text ?? []);
    const items = statuses.map(Number).map((status) => ({
      index: { status, error: status < 300 ? undefined : { type: 'an_exception' } },
    }));
    return { headers: { 'x-elastic-product': 'Elasticsearch' }, json: { errors: true, items } };
  };
  const setUp = `
    import { Client } from '@elastic/elasticsearch';
    const elastic = new Client({ node: url });`;
  const seen = await send('Elasticsearch', [['201', '400', '429', '503']], setUp);
  expect([seen.retried, seen.failed.sort()]).toEqual([
    ['429', '503'],
    ['400', '429', '503'],
  ]);
});

test('Firehose fails single records', async () => {
  stub.answer = (body) => {
    const RequestResponses = JSON.parse(body).Records.map(({ Data }) =>
      atob(Data).includes('bad')
        ? { ErrorCode: 'ServiceUnavailableException', ErrorMessage: 'Slow down' }
        : { RecordId: '1' },
    );
    return { json: { FailedPutCount: 1, RequestResponses } };
  };
  const setUp = `
    import { FirehoseClient } from '@aws-sdk/client-firehose';
    const credentials = { accessKeyId: 'test', secretAccessKey: 'test' };
    const firehose = new FirehoseClient({ endpoint: url, region: 'us-east-1', credentials });`;
  expect(await send('Firehose', [['a', 'bad', 'b']], setUp)).toEqual({
    retried: ['bad'],
    failed: ['bad'],
  });
});
