// What the tests in this folder share: a server for each file, and a way to lose its answers.

import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { Redis } from 'ioredis';
import { Client } from 'pg';
import { sleep } from '../support/helpers.js';
import { startPostgres, startRedis } from './servers.js';

/** A server that is up at the start of each test. */
export function useServer(start) {
  const server = {};
  beforeAll(async () => Object.assign(server, await start()));
  beforeEach(() => server.start?.());
  afterAll(() => server.remove?.());
  return server;
}

/** Each test starts with the manual's tables, empty. */
export function usePostgres() {
  const postgres = useServer(startPostgres);
  postgres.connect = async () => {
    const client = new Client(postgres.url).on('error', () => {});
    await client.connect();
    return client;
  };
  postgres.query = async (sql) => {
    const client = await postgres.connect();
    return (await client.query(sql).finally(() => client.end())).rows;
  };
  const pages = ['guide', 'recipes'].map((name) => readFileSync(`docs/${name}.md`, 'utf8'));
  const tables = [...pages.join('').matchAll(/```sql\n([^]*?)```/g)].map(([, sql]) => sql);
  beforeEach(() =>
    postgres.query(`DROP SCHEMA public CASCADE; CREATE SCHEMA public; ${tables.join('')}`),
  );
  return postgres;
}

/** Each test starts with no keys. `client` is the test's own connection. */
export function useRedis() {
  const redis = useServer(startRedis);
  beforeEach(() => (redis.client = new Redis(redis.url).on('error', () => {})).flushall());
  afterEach(() => redis.client?.disconnect());
  return redis;
}

/** The start of a program, which gives it the `pool` that the samples use. */
export const withPool = (url) => `
  import pg from 'pg';
  import { park } from './park.js';
  const pool = new pg.Pool({ connectionString: '${url}', allowExitOnIdle: true });
  pool.on('error', () => {});`;

export const withRedis = (url, options = {}) => `
  import { Redis } from 'ioredis';
  const redis = new Redis('${url}', ${JSON.stringify(options)}).on('error', () => {});`;

export async function eventually(holds) {
  for (const end = Date.now() + 40_000; !(await holds()); await sleep(20)) {
    if (Date.now() > end) throw new Error(`It never came true: ${holds}`);
  }
}

/**
 * Runs a program through a restart of the server. The program calls `await outage(batcher)`, which
 * resolves once the server is down. The server comes back when that batcher has had an attempt fail.
 */
export async function throughRestart(project, server, source) {
  const running = project.start(`
    async function outage(batcher) {
      console.log('stop');
      await new Promise((resolve) => process.stdin.once('data', resolve));
      batcher.once('retry', () => console.log('start'));
    }
    ${source}`);
  const { stdin, stdout } = running.child;
  await once(stdout, 'data');
  await server.stop();
  stdin.end('down');
  await Promise.race([once(stdout, 'data'), running]);
  await server.start();
  const output = await running;
  expect(output.stderr).not.toContain('BatchlineWarning');
  expect(output.stdout).toMatch(/^stop\nstart\n/);
  return JSON.parse(output.stdout.split('\n')[2]);
}

/**
 * A proxy to `server`. While `toLose` is above 0, a request that holds `marker` reaches the server,
 * and its connection is cut when the answer comes, in place of the answer.
 */
export function useLossyProxy(server, marker) {
  const proxy = { toLose: 0 };
  const listener = createServer((client) => {
    const upstream = connect(server.port, '127.0.0.1');
    let isDoomed = false;
    client.on('data', (request) => {
      if (!isDoomed && proxy.toLose > 0 && request.includes(marker)) {
        proxy.toLose--;
        isDoomed = true;
      }
      upstream.write(request);
    });
    upstream.on('data', (answer) => (isDoomed ? client.destroy() : client.write(answer)));
    // Ending, unlike destroying, lets the server read the whole request.
    client.on('error', () => {}).on('close', () => upstream.end());
    upstream.on('error', () => {}).on('close', () => client.destroy());
  });
  beforeAll(async () => {
    await once(listener.listen(0, '127.0.0.1'), 'listening');
    proxy.url = server.url?.replace(`:${server.port}`, `:${listener.address().port}`);
  });
  afterAll(() => once(listener.close(), 'close'));
  return proxy;
}
