// What real clients resolve with, against servers on loopback.

import { runNode, runScript } from '../support/child.js';

const CLIENTS = ['fetch', 'undici', 'axios', 'axios stream', 'got', 'node:http'];
const POSITIONS = ['whole', 'entry', 'promise', 'allSettled', 'nested'];

/** Gives what `body` returns. */
async function run(body) {
  const { stdout } = await runScript(`
    import { setTimeout as sleep } from 'node:timers/promises';
    import { createClients, POSITIONS, startServer } from './__tests__/replies/clients.ts';
    const { origin, seen, server, urlOf } = await startServer();
    const clients = createClients();
    const warnings = [];
    process.emitWarning = (message) => warnings.push(message);

    /** Takes the items through a batcher, and says how they fared. */
    async function fateOf(consumer, items = [1], options = {}) {
      const batcher = new Batcher({ retry: { attempts: 2, minDelayMs: 0 }, ...options });
      batcher.on('batch', consumer).on('error', () => {});
      items.forEach((item) => batcher.add(item));
      await batcher.close({ timeoutMs: 5000 });
      const { failed, retries } = batcher.stats;
      const fate = failed === 0 ? 'delivered' : retries > 0 ? 'retried' : 'failed';
      return fate + ' warned'.repeat(warnings.splice(0).length);
    }
    console.log(JSON.stringify(await (async () => { ${body} })()));
    process.exit();`);
  return JSON.parse(stdout);
}

const tableOf = (keys, valueOf) => Object.fromEntries(keys.map((key) => [key, valueOf(key)]));

test('the status decides, for every client and position, and spans agree', async () => {
  const fates = {
    ...tableOf([200, 201, 204, 303, 304], () => 'delivered'),
    302: 'delivered warned',
    ...tableOf([301, 307, 308, 400, 404, 413], () => 'failed'),
    ...tableOf([408, 429, 500, 503], () => 'retried'),
  };
  const seen = await run(`
    const { traced } = await import('batchline/otel');
    const table = {};
    for (const name of [...Object.keys(clients), 'global'])
      for (const [position, wrap] of Object.entries(POSITIONS))
        for (const status of ${JSON.stringify(Object.keys(fates))}) {
          const send = createClients()[name] ?? ((url) => fetch(url, { redirect: 'manual' }));
          let isMarked = false;
          const span = { setAttribute() {}, setStatus: () => (isMarked = true), end() {} };
          const tracer = { startActiveSpan: (_, __, work) => work(span) };
          const fate = await fateOf(traced(() => wrap(send(urlOf({ status }))), { tracer }));
          const agrees = isMarked !== fate.startsWith('delivered');
          ((table[name] ??= {})[position] ??= {})[status] = agrees ? fate : 'the span disagrees';
        }
    return table;`);
  expect(seen).toEqual(tableOf([...CLIENTS, 'global'], () => tableOf(POSITIONS, () => fates)));
});

test('a redirect that was followed is delivered, with a warning', async () => {
  const seen = await run(`
    const [{ default: axios }, { default: got }, undici] = await Promise.all(['axios', 'got', 'undici'].map((name) => import(name)));
    const dispatcher = new undici.Agent().compose(undici.interceptors.redirect({ maxRedirections: 1 }));
    const followers = [fetch, got, (url) => axios(url, { proxy: false }), (url) => undici.request(url, { dispatcher })];
    const fates = [];
    for (const status of [301, 200])
      for (const send of followers) fates.push(await fateOf(() => send(urlOf({ status })), [1, 2], { maxSize: 1 }));
    return fates;`);
  expect(seen).toEqual([...Array(4).fill('delivered warned'), ...Array(4).fill('delivered')]);
});

test('replies of 70 kB do not use up a pool of 4 connections', async () => {
  const seen = await run(`
    const table = {};
    for (const name of Object.keys(clients))
      for (const [position, wrap] of Object.entries(POSITIONS)) {
        const send = createClients()[name];
        const before = seen.connections;
        const fate = await fateOf(() => wrap(send(urlOf({ bytes: 70_000 }))), Array(12).fill(1), { maxSize: 1 });
        (table[name] ??= {})[position] = [fate, seen.connections - before <= 4];
      }
    return table;`);
  expect(seen).toEqual(tableOf(CLIENTS, () => tableOf(POSITIONS, () => ['delivered', true])));
});

test('nor do failed ones, and an error listener can read them', async () => {
  const seen = await run(`
    const url = urlOf({ status: 400, bytes: 200_000 });
    const fates = await Promise.all(Object.keys(clients).map((name) => {
      const send = createClients()[name];
      return fateOf(() => send(url), Array(6).fill(1), { maxSize: 1 });
    }));
    const batcher = new Batcher({ process: () => clients.undici(url) });
    let text;
    batcher.on('error', async ({ cause }) => (text = await sleep(20).then(() => cause.response.body.text())));
    batcher.add(1);
    await batcher.close();
    return [fates, text.length];`);
  expect(seen).toEqual([CLIENTS.map(() => 'failed'), 200_000]);
});

test('a reply that is kept, being read or given to a caller keeps its body', async () => {
  const seen = await run(`
    const { text } = await import('node:stream/consumers');
    const lengths = [];
    for (const send of [fetch, clients.fetch])
      for (const bytes of [70_000, 3_000_000]) {
        let kept;
        await fateOf(async () => (kept = await send(urlOf({ bytes }))));
        for (let round = 0; round < 3; round++) await sleep(20).then(() => gc());
        lengths.push((await kept.text()).length === bytes);
      }
    const readers = { fetch: (reply) => reply.text(), undici: (reply) => reply.body.text(), 'node:http': text };
    for (const [name, read] of Object.entries(readers)) {
      const send = () => clients[name](urlOf({ bytes: 3_000_000 }));
      let reading;
      await fateOf(async () => { const reply = await send(); reading = read(reply); return reply; });
      const result = await new Batcher({ maxSize: 1, process: () => [send()] }).submit(1);
      await sleep(20);
      for (const body of [await reading, await read(result)]) lengths.push(body.length === 3_000_000);
    }
    return lengths;`);
  expect(seen).toEqual(Array(10).fill(true));
});

test('the stream that a thrown error carries does not use up the pool', async () => {
  const seen = await run(`
    const [{ default: axios }, { Agent }] = await Promise.all(['axios', 'node:http'].map((name) => import(name)));
    const wrapped = (reply) => reply.catch((cause) => new Error('no', { cause }));
    return Promise.all([...Object.values(POSITIONS), wrapped].map((wrap) => {
      const httpAgent = new Agent({ keepAlive: true, maxSockets: 1 });
      const send = () => axios.post(urlOf({ status: 503 }), '', { proxy: false, httpAgent, responseType: 'stream' });
      return fateOf(() => wrap(send()), [1, 2], { maxSize: 1 });
    }));`);
  expect(seen).toEqual(Array(6).fill('retried'));
});

test('a caller keeps a body that other items share, or that its error carries', async () => {
  const seen = await run(`
    const { text } = await import('node:stream/consumers');
    const { default: axios } = await import('axios');
    const thrower = (url) => axios.post(url, '', { proxy: false, responseType: 'stream' });
    const shared = async (reply, items) => items.map(() => reply);
    const cases = ['fetch', 'undici', 'node:http', 'axios stream'].flatMap((name) => [
      [name, 200, shared],
      [name, 503, shared],
      [name, 503, (reply) => reply],
    ]);
    return Promise.all([...cases, [undefined, 503]].map(async ([name, status, answer]) => {
      const process = async (items) => answer(await (createClients()[name] ?? thrower)(urlOf({ status })), items);
      const batcher = new Batcher({ maxSize: 3, retry: { attempts: 2, minDelayMs: 0 }, process: name ? process : () => thrower(urlOf({ status })) });
      batcher.on('error', () => {}).add(1);
      const result = batcher.submit(2).catch(({ response }) => response);
      batcher.add(3);
      const reply = await result;
      await sleep(1200);
      return text(reply.data ?? reply.body ?? reply);
    }));`);
  expect(seen).toEqual(Array(13).fill('xx'));
});

test('a large, slow body does not hold the process', async () => {
  const seen = await run(`
    const { runScript } = await import('./__tests__/support/child.ts');
    // A megabyte of it takes eight seconds, and the server counts those that are cut off.
    const url = urlOf({ slow: 400, bytes: 2500 });
    await runScript(\`
      import { createClients } from './__tests__/replies/clients.ts';
      for (const name of ['fetch', 'undici', 'node:http', 'axios stream'])
        new Batcher({ maxSize: 1, process: () => createClients()[name]('\${url}') }).add(1);\`);
    for (let n = 0; n < 100 && seen.cutOff < 4; n++) await sleep(10);
    return seen.cutOff;`);
  expect(seen).toBe(4);
});

test('a slow body is read on when a later call needs its connection', async () => {
  const seen = await run(`
    return Promise.all(['fetch', 'undici', 'node:http', 'axios stream'].map(async (name) => {
      const send = createClients()[name];
      await fateOf(() => send(urlOf({ slow: 30, bytes: 30_000 })), [1, 2, 3, 4], { maxSize: 1, concurrency: 4 });
      await sleep(700);
      return fateOf(() => send(urlOf({})));
    }));`);
  expect(seen).toEqual(Array(4).fill('delivered'));
});

test("with maxRedirects: 0, a redirect fails with either of axios's adapters", async () => {
  const seen = await run(`
    const { default: axios } = await import('axios');
    return Promise.all(['http', 'fetch'].map((adapter) =>
      fateOf(() => axios.post(urlOf({ status: 302 }), '', { adapter, proxy: false, maxRedirects: 0 }))));`);
  expect(seen).toEqual(['retried', 'retried']);
});

test('an endless stream is cut off, and a body that breaks harms nothing', async () => {
  const seen = await run(`
    const fates = [];
    for (const name of ['undici', 'node:http', 'axios stream'])
      fates.push(await fateOf(() => clients[name](urlOf({ endless: 1, bytes: 100_000 }))));
    while (seen.cutOff < 3) await sleep(10);
    for (const name of ['fetch', 'undici', 'node:http', 'axios stream'])
      fates.push(await fateOf(() => clients[name](urlOf({ endless: 1 }))));
    await sleep(20);
    server.closeAllConnections();
    await sleep(50);
    return fates;`);
  expect(seen).toEqual(Array(7).fill('delivered'));
});

test('no body that is cut crashes or holds the process, whatever the client, status or moment', async () => {
  const { stdout } = await runNode(['__tests__/replies/cuts.ts']);
  expect(JSON.parse(stdout)).toEqual({ cases: 1716, closed: 1716, crashes: [] });
});

test("Retry-After is read from each client's reply, and from the errors that clients throw", async () => {
  const seen = await run(`
    const [{ default: axios }, { default: got }, { default: OpenAI }] = await Promise.all(['axios', 'got', 'openai'].map((name) => import(name)));
    const openai = new OpenAI({ apiKey: 'dummy', baseURL: origin, maxRetries: 0 });
    const query = { status: 429, wait: 7 };
    const throwers = [(url) => axios.post(url, '', { proxy: false }), got.post, () => openai.post('/', { query })];
    return Promise.all([...Object.values(clients), ...throwers].map((send) => new Promise((resolve) => {
      new Batcher({ maxSize: 1, retry: {}, process: () => send(urlOf(query)) })
        .on('retry', ({ delayMs }) => resolve(delayMs))
        .add(1);
    })));`);
  expect(seen).toEqual(Array(9).fill(7000));
});

test("the AWS SDK's batch replies warn only if something failed", async () => {
  const seen = await run(`
    const [dynamo, sqs, kinesis] = await Promise.all(['dynamodb', 'sqs', 'kinesis'].map((name) => import('@aws-sdk/client-' + name)));
    const { NodeHttpHandler } = await import('@smithy/node-http-handler');
    let answer;
    server.removeAllListeners('request').on('request', (request, response) => request.resume().on('end', () => response.end(JSON.stringify(answer))));
    const config = {
      endpoint: origin, region: 'us-east-1', credentials: { accessKeyId: 'dummy', secretAccessKey: 'dummy' },
      defaultsMode: 'standard', requestHandler: new NodeHttpHandler(), useQueueUrlAsEndpoint: false, md5: false,
    };
    const RequestItems = { orders: [{ PutRequest: { Item: { id: { S: '1' } } } }] };
    const calls = [
      [() => new dynamo.DynamoDB(config).batchWriteItem({ RequestItems }), { UnprocessedItems: {} }, { UnprocessedItems: RequestItems }],
      [() => new sqs.SQS(config).sendMessageBatch({ QueueUrl: origin, Entries: [] }), { Successful: [], Failed: [] }, { Successful: [], Failed: [{ Id: '0' }] }],
      [() => new kinesis.Kinesis(config).putRecords({ StreamName: 's', Records: [] }), { FailedRecordCount: 0, Records: [] }, { FailedRecordCount: 3, Records: [] }],
    ];
    const fates = [];
    for (const [call, ...answers] of calls) for (answer of answers) fates.push(await fateOf(call));
    return fates;`);
  expect(seen).toEqual(Array(3).fill(['delivered', 'delivered warned']).flat());
});
