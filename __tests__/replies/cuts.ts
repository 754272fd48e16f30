// A program that cuts the body of a reply for each client, status, moment and way of giving it to a
// batcher. It prints what would have crashed it, and must then exit by itself.

import { once } from 'node:events';
import * as http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import axios from 'axios';
import { Batcher } from 'batchline';
import got from 'got';
import * as undici7 from 'undici';
import * as undici5 from 'undici5';
import * as undici6 from 'undici6';

const forAxios = { validateStatus: null, proxy: false, responseType: 'stream' };
const CLIENTS = {
  ...Object.fromEntries(
    Object.entries({ undici5, undici6, undici7 }).flatMap(([name, undici]) => {
      // The versions would otherwise share the global dispatcher of the first.
      const dispatcher = new undici.Agent();
      return [
        [name, (url, signal) => undici.request(url, { dispatcher, signal })],
        [`${name} fetch`, (url, signal) => undici.fetch(url, { dispatcher, signal })],
      ];
    }),
  ),
  fetch: (url, signal) => fetch(url, { signal }),
  axios: (url, signal) => axios(url, { ...forAxios, signal }),
  'axios fetch': (url, signal) => axios(url, { ...forAxios, adapter: 'fetch', signal }),
  got: (url, signal) => got(url, { throwHttpErrors: false, retry: { limit: 0 }, signal }),
  'node:http': (url, signal) =>
    new Promise((resolve, reject) => http.get(url, { signal }, resolve).on('error', reject)),
};

const STATUSES = [200, 400, 503];
/** With the headers, soon after, once reading has paused, and once a listener's time is over. */
const MOMENTS_MS = [0, 20, 400, 1100];

const thrown = async (reply) => {
  throw Object.assign(new Error('Refused'), { response: await reply });
};
/** The entry of one item comes long before that of the other. */
const beforeOthers = (entryOf) => ({
  process(send) {
    const reply = send();
    return [entryOf(reply), reply.then(() => sleep(100))];
  },
});
const WAYS = {
  returned: { process: (send) => send() },
  thrown: { process: (send) => thrown(send()) },
  'as a cause': {
    process: (send) => send().then((cause) => Promise.reject(new Error('Refused', { cause }))),
  },
  retried: { process: (send) => send(), retry: { attempts: 2, minDelayMs: 0 } },
  'as an entry': { process: (send) => [send(), null] },
  'as an entry, before the others': beforeOthers((reply) => reply),
  'in a rejected entry, before the others': beforeOthers(thrown),
  'in an error as an entry, before the others': beforeOthers((reply) =>
    thrown(reply).catch((error) => error),
  ),
  'in an entry of allSettled, before the others': beforeOthers((reply) =>
    Promise.allSettled([thrown(reply)]),
  ),
  "as a caller's result": { process: (send) => [send(), null], submits: true },
  "in a caller's error": { process: (send) => thrown(send()), submits: true },
  'after a timeout': {
    process: (send, signal) => once(signal, 'abort').then(() => send()),
    attemptTimeoutMs: 1,
  },
  'before a timeout that aborts it': {
    process: (send, signal) => [send(signal), once(signal, 'abort')],
    attemptTimeoutMs: 300,
  },
};

const server = http.createServer((request, response) => {
  const [status, cutMs] = request.url.slice(1).split('/').map(Number);
  response.writeHead(status).write('x'.repeat(1000), () => {
    if (cutMs === 0) response.destroy();
    else setTimeout(() => response.destroy(), cutMs);
  });
});
await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }).unref(), 'listening');

async function run(client, path, { process, submits, ...options }) {
  const send = (signal) => client(`http://127.0.0.1:${server.address().port}/${path}`, signal);
  const batcher = new Batcher({
    ...options,
    process: (_, { signal }) => process(send, signal),
  }).on('error', () => {});
  const calls = [1, 2].map((item) => (submits ? batcher.submit(item) : batcher.add(item)));
  await Promise.all([Promise.allSettled(calls), batcher.close()]);
  closed++;
}

const crashes = [];
let cases = 0;
let closed = 0;
process.on('uncaughtException', (error) => crashes.push(String(error)));
process.on('exit', () => console.log(JSON.stringify({ cases, closed, crashes })));

for (const client of Object.values(CLIENTS)) {
  for (const way of Object.values(WAYS)) {
    const runs = STATUSES.flatMap((status) =>
      MOMENTS_MS.map((cutMs) => run(client, `${status}/${cutMs}`, way)),
    );
    cases += runs.length;
    // All at once, they would keep the process too busy for the moments to differ.
    await Promise.race([Promise.all(runs), sleep(10)]);
  }
}
