// An emulator, and a scriptable proxy in front of it for the faults that it lacks.

import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { startServer } from '../support/child.js';
import { range } from '../support/helpers.js';
import { catchFaultWarnings } from '../support/journal.js';

export const QUICK_RETRY = { minDelayMs: 1, maxDelayMs: 2 };
/** For a long run: AWS_RUNS=50 npx jest __tests__/aws */
export const SEEDS = range(Number(process.env.AWS_RUNS ?? 1)).map((n) => n + 1);

/**
 * `fixture.script(entries)` sees each call, and may return any of:
 * - `error: [status, type, message?]`: refuse the call
 * - `page`: answer with this status and a page of HTML, as a proxy does
 * - `reply`: answer with this, without asking the emulator
 * - `fail(entry)`: true for an entry that is to be reported as failed, and not stored
 * - `edit(reply)`: change the answer
 * - `end: 'reset' | 'silence'`: store the call, and then do that instead of answering
 */
async function serve(service, fixture, request, response) {
  const body = JSON.parse(await buffer(request));
  const entries = service.entriesOf(body);
  const headers = { 'content-type': 'application/x-amz-json-1.0' };
  const answer = (status, text) => response.writeHead(status, headers).end(text);
  fixture.calls.push(entries);
  response.on('close', () => response.writableEnded || fixture.abandoned++);
  const plan = fixture.script(entries) ?? {};
  const { error, page, reply, fail = () => false, edit = () => {}, end } = plan;
  if (page) return response.writeHead(page, { 'content-type': 'text/html' }).end('<h1>No</h1>');
  if (reply) return answer(200, JSON.stringify(reply));
  if (error) return answer(error[0], JSON.stringify({ __type: error[1], message: error[2] }));

  const failed = entries.filter((entry) => fail(entry));
  const kept = entries.filter((entry) => !failed.includes(entry));
  let stored = {};
  if (kept.length > 0) {
    const { authorization, 'x-amz-target': target, 'x-amz-date': date } = request.headers;
    const upstream = await fetch(fixture.emulatorUrl, {
      method: 'POST',
      headers: { ...headers, authorization, 'x-amz-target': target, 'x-amz-date': date },
      body: JSON.stringify(service.withEntries(body, kept)),
    });
    if (!upstream.ok) return answer(upstream.status, await upstream.text());
    stored = await upstream.json();
  }
  const merged = service.withFailures(stored, body, failed);
  edit(merged);
  if (end === 'reset') response.destroy();
  else if (!end) answer(200, JSON.stringify(merged));
}

/** Gives each test an unused queue or table, and a client that reaches it through the proxy. */
export function useService(service) {
  const fixture = {
    /** Makes another queue or table, which the other helpers then use. */
    async create(options) {
      isUnused = false;
      fixture.target = await service.create(fixture.direct, `test-${++count}`, options);
    },
    open: (options) =>
      service.batcher({
        client: fixture.client,
        ...fixture.target,
        retry: QUICK_RETRY,
        ...options,
      }),
    read: (client = fixture.direct) => service.read(client, fixture.target),
    ids: async () => (await fixture.read()).map(service.idOfStored).sort((a, b) => a - b),
    sizes: () => fixture.calls.map(({ length }) => length),
    /** Follows each plan for one call, in turn. */
    plan: (...plans) => (fixture.script = () => plans.shift()),
  };
  const proxy = createServer((request, response) => serve(service, fixture, request, response));
  proxy.keepAliveTimeout = 0;
  let emulator;
  let count = 0;
  let isUnused = false;
  proxy.on('request', () => (isUnused = false));
  beforeAll(async () => {
    emulator = await startServer(['__tests__/aws/emulator.ts', service.name]);
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    fixture.emulatorUrl = emulator.url;
    fixture.url = `http://127.0.0.1:${proxy.address().port}`;
    fixture.direct = service.connect(emulator.url);
    fixture.client = service.connect(fixture.url);
  });
  beforeEach(async () => {
    Object.assign(fixture, {
      calls: [],
      abandoned: 0,
      script() {},
      warnings: catchFaultWarnings(),
    });
    if (!isUnused) await fixture.create();
    isUnused = true;
  });
  afterEach(() => expect(fixture.warnings).toEqual([]));
  afterAll(async () => {
    proxy.close();
    proxy.closeAllConnections();
    await emulator.stop();
  });
  return fixture;
}

/** `'ok'`, or the error, for each item. */
export async function submitAll(batcher, items) {
  const outcomes = items.map((item) =>
    batcher.submit(item).then(
      () => 'ok',
      (error) => error,
    ),
  );
  // With a journal, `close()` alone would not wait for a retry.
  await batcher.flush();
  await batcher.close();
  return Promise.all(outcomes);
}
