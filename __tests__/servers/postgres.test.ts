// The guide's service, the `pg` sample and the upsert, against PostgreSQL.

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { samplesOf, useProject } from '../examples/samples.js';
import { postJson } from '../support/child.js';
import { range, sleep } from '../support/helpers.js';
import { eventually, throughRestart, usePostgres, withPool } from './fixtures.js';

const project = useProject();
const postgres = usePostgres();
const { query } = postgres;

describe("the guide's service", () => {
  const [service] = samplesOf('docs/guide.md', 'The whole service');
  const stored = async () => (await query('SELECT text FROM messages')).map(({ text }) => text);
  const parked = () => project.parked().map(({ text }) => text);
  const texts = range(20).map((n) => `message ${n + 10}`);
  const env = () => ({ DATABASE_URL: postgres.url, PORT: '0' });
  let child;

  async function start(source) {
    const running = project.start(source, env());
    child = running.child;
    const url = String((await once(child.stdout, 'data'))[0]).trim();
    return {
      post: async (text) => (await postJson(`${url}/messages`, { userId: 'u', text })).status,
      until: (holds) => eventually(async () => holds(await (await fetch(`${url}/health`)).json())),
      exitCode: running.then(
        () => 0,
        ({ code, signal }) => code ?? signal,
      ),
    };
  }

  afterEach(() => void child?.kill('SIGKILL'));

  test('parks a bad row, and stores the rest through a restart of the database and a SIGTERM', async () => {
    const { post, until, exitCode } = await start(service);
    const [before, during] = [texts.slice(0, 10), texts.slice(10)];
    const statuses = await Promise.all([...before, 'nul \0'].map(post));
    await until(({ pending }) => pending === 0);

    await postgres.stop();
    statuses.push(...(await Promise.all(during.map(post))));
    await until(({ retries }) => retries > 0);
    child.kill('SIGTERM');
    await sleep(50);
    child.kill('SIGINT');
    await postgres.start();

    expect([await exitCode, new Set(statuses)]).toEqual([0, new Set([202])]);
    expect([(await stored()).sort(), parked()]).toEqual([texts, ['nul \0']]);
  });

  test('answers 503 when full, parks once what outlasts the deadline, and can replay it', async () => {
    const { post, until, exitCode } = await start(
      service.replace('timeoutMs: 10_000', 'timeoutMs: 300').replace('50_000_000', '2110'),
    );
    await postgres.stop();
    const statuses = [];
    for (const text of texts) statuses.push(await post(text));
    await until(({ refused, lastError }) => refused === 10 && lastError);
    child.kill('SIGTERM');
    expect(statuses).toEqual([...Array(10).fill(202), ...Array(10).fill(503)]);
    expect([await exitCode, parked()]).toEqual([1, texts.slice(0, 10)]);

    await postgres.start();
    const replay = samplesOf('docs/guide.md', 'Storing what failed')[2];
    await project.start(`${service}${replay} await shutDown();`, env());
    expect([(await stored()).sort(), parked()]).toEqual([texts.slice(0, 10), []]);
  });
});

test("the pg sample stores users' text as text, and fails a batch that Postgres refuses", async () => {
  await query('CREATE TABLE notes (user_id text, text text NOT NULL)');
  const good = { userId: 'u', text: `'); DROP TABLE notes; -- {"\\` };
  const stats = await project.run(
    `${withPool(postgres.url)}
    import { Batcher } from 'batchline';
    const batcher = new Batcher().on('error', ({ items }) => park(items));
    ${samplesOf('docs/clients.md', 'pg')[0]}
    for (const message of ${JSON.stringify([good, { userId: 'v' }])}) {
      batcher.add(message);
      await batcher.flush();
    }
    console.log(JSON.stringify(batcher.stats));`,
  );
  expect(stats).toMatchObject({ delivered: 1, failed: 1 });
  expect(await query('SELECT user_id AS "userId", text FROM notes')).toEqual([good]);
  expect(project.parked()).toEqual([{ userId: 'v' }]);
});

describe('the upsert recipe', () => {
  const [recipe] = samplesOf('docs/recipes.md', 'A Postgres upsert');

  /** Gives the number of rows in each statement. */
  const upsert = (writes, source = recipe) =>
    project.run(
      `${withPool(postgres.url)} ${source}
      const sizes = [];
      const query = pool.query.bind(pool);
      pool.query = (sql, columns) => (sizes.push(columns[0].length), query(sql, columns));
      for (const [id, points, version] of ${JSON.stringify(writes)}) scores.add({ id, points, version });
      await scores.close();
      console.log(JSON.stringify(sizes));`,
    );
  const table = async () =>
    Object.fromEntries((await query('SELECT * FROM scores')).map((row) => [row.id, row.points]));

  test('keeps the newest write of a hot key, in one batch and across batches', async () => {
    const hot = range(1000).map((n) => ['hot', n, n]);
    expect(await upsert([...hot, ['cold', 1, 1], ['hot', 5, 5]])).toEqual([2]);
    await upsert([['hot', 7, 7]]);
    expect(await table()).toEqual({ hot: 999, cold: 1 });
  });

  test('parks a bad row alone, and keeps the write before it', async () => {
    await upsert([
      ['a', 1, 1],
      ['b', 2, 1],
      ['a', -1, 2],
      ['c', 3, 1],
    ]);
    expect(await table()).toEqual({ a: 1, b: 2, c: 3 });
    expect(project.parked()).toEqual([{ id: 'a', points: -1, version: 2 }]);
  });

  test('parks alone a key that is too long for the index', async () => {
    const id = randomBytes(3000).toString('base64');
    await upsert(['a', id, 'b'].map((key) => [key, 1, 1]));
    expect(await table()).toEqual({ a: 1, b: 1 });
    expect(project.parked()).toEqual([{ id, points: 1, version: 1 }]);
  });

  test('leaves its batch in the order in which it came', async () => {
    const frozen = recipe.replace('async (writes) => {', '$& Object.freeze(writes);');
    expect(frozen).not.toBe(recipe);
    await upsert(
      [2, 1].map((n) => ['a', n, n]),
      frozen.replace('attempts: 20', 'attempts: 1'),
    );
    expect(await table()).toEqual({ a: 2 });
  });

  test('stores the newest writes through a restart', async () => {
    const stats = await throughRestart(
      project,
      postgres,
      `${withPool(postgres.url)} ${recipe}
      const write = (version) => ['a', 'b'].map((id) => scores.add({ id, points: version, version }));
      write(1);
      await scores.flush();
      await outage(scores);
      [3, 2].forEach(write);
      await scores.close();
      console.log(JSON.stringify(scores.stats));`,
    );
    expect([stats.delivered, await table()]).toEqual([6, { a: 3, b: 3 }]);
  });

  test('sends more than 65,535 values in one statement', async () => {
    expect(await upsert(range(22_000).map((n) => [`${n}`, n, 1]))).toEqual([22_000]);
    expect(await query('SELECT count(*) FROM scores')).toEqual([{ count: '22000' }]);
  });

  test('with orderingKey, sends every write', async () => {
    const ordered = recipe.replace('maxSize', 'orderingKey: (write) => write.id, maxSize');
    const writes = [...range(3).map((n) => ['a', n, n]), ['b', 1, 1]];
    expect(await upsert(writes, ordered)).toEqual([2, 1, 1]);
    expect(await table()).toEqual({ a: 2, b: 1 });
  });
});
