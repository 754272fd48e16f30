// The counters recipe, against PostgreSQL.

import { randomBytes } from 'node:crypto';
import { samplesOf, useProject } from '../examples/samples.js';
import { eventually, throughRestart, useLossyProxy, usePostgres, withPool } from './fixtures.js';

const project = useProject();
const postgres = usePostgres();
const proxy = useLossyProxy(postgres, 'INSERT INTO counters');
const [recipe] = samplesOf('docs/recipes.md', 'Counters');

const program = (use, url = postgres.url) => `
  ${withPool(url)} ${recipe}
  const hit = (name, times) => { for (let n = 0; n < times; n++) hits.add(name); };
  ${use}
  await hits.close();
  console.log(JSON.stringify(hits.stats));`;

const totals = async () =>
  Object.fromEntries(
    (await postgres.query('SELECT * FROM counters')).map(({ name, total }) => [
      name,
      Number(total),
    ]),
  );

test('counts each hit once through lost answers, and batches that are alike each time', async () => {
  proxy.toLose = 3;
  const stats = await project.run(program("hit('hot', 30_000); hit(`';--`, 7);", proxy.url));
  expect(stats).toMatchObject({ batches: 4, retries: 3, failed: 0 });
  expect(await totals()).toEqual({ hot: 30_000, "';--": 7 });
});

test('counts once when statements that timed out commit later', async () => {
  await postgres.query("INSERT INTO counters VALUES ('hot', 0)");
  const holder = await postgres.connect();
  await holder.query('BEGIN; SELECT * FROM counters FOR UPDATE');
  const running = project.run(program("hit('hot', 100);", `${postgres.url}&query_timeout=200`));
  const waiting = "SELECT pid FROM pg_stat_activity WHERE wait_event_type = 'Lock'";
  await eventually(async () => (await postgres.query(waiting)).length >= 3);
  await holder.end();
  expect([(await running).delivered, await totals()]).toEqual([100, { hot: 100 }]);
});

test('adds up the hits of several processes', async () => {
  for (let run = 0; run < 2; run++) await project.run(program("hit('hot', 5);"));
  expect(await totals()).toEqual({ hot: 10 });
});

test('refuses a name that Postgres would not take, or would take for another', async () => {
  const use = `for (const name of ['nul \\0', '😀'.slice(0, 1), '🎉'.slice(0, 1), '😀']) try { hits.add(name); } catch {}`;
  expect([(await project.run(program(use))).accepted, await totals()]).toEqual([1, { '😀': 1 }]);
});

test('parks a bad name alone, and counts both halves of its batch', async () => {
  const overlong = randomBytes(5000).toString('hex');
  await project.run(program(`hit('a', 4); hit('${overlong}', 1); hit('a', 3);`));
  expect([await totals(), project.parked()]).toEqual([{ a: 7 }, [overlong]]);
});

test('counts each hit once through a restart', async () => {
  const use = "hit('a', 5); await hits.flush(); await outage(hits); hit('a', 15_000); hit('b', 1);";
  await throughRestart(project, postgres, program(use));
  expect(await totals()).toEqual({ a: 15_005, b: 1 });
});
