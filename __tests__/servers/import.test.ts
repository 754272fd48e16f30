// The import that resumes, against PostgreSQL.

import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { samplesOf, useProject } from '../examples/samples.js';
import { range } from '../support/helpers.js';
import { eventually, usePostgres, withPool } from './fixtures.js';

const project = useProject();
const postgres = usePostgres();
const [recipe] = samplesOf('docs/recipes.md', 'An import that resumes');

const LINES = range(25_000, 1);
const BAD_LINE = 777;
const HELD_LINE = 12_345;

beforeEach(() => {
  rmSync(project.path('checkpoint'), { force: true });
  const lines = LINES.map((n) =>
    n === BAD_LINE ? '{broken' : JSON.stringify({ n, text: `'"\\` }),
  );
  writeFileSync(project.path('input.jsonl'), `${lines.join('\n')}\n`);
});

const count = async () => Number((await postgres.query('SELECT count(*) FROM lines'))[0].count);
const checkpoint = () =>
  existsSync(project.path('checkpoint'))
    ? Number(readFileSync(project.path('checkpoint'), 'utf8'))
    : 0;
/** Whether the checkpoint is just before the batch that holds `HELD_LINE`. */
const isAtHeldBatch = () => checkpoint() >= HELD_LINE - 500 && checkpoint() < HELD_LINE;

function start(source = recipe) {
  const running = project.start(withPool(postgres.url) + source);
  const exitCode = running.then(
    () => 0,
    ({ code, signal }) => code ?? signal,
  );
  return { running, child: running.child, exitCode };
}

/** Starts the import, and waits until a lock holds one batch up and all later ones have passed it. */
async function startHeld(source) {
  const holder = await postgres.connect();
  await holder.query(`BEGIN; INSERT INTO lines VALUES (${HELD_LINE}, 'null')`);
  const run = start(source);
  await eventually(async () => (await count()) >= LINES.length - 500 - 1 && isAtHeldBatch());
  return run;
}

/** It ends the lock, and the statement that waits for it, which therefore stores nothing. */
async function restart() {
  await postgres.stop();
  await postgres.start();
}

async function expectEveryLine() {
  const rows = await postgres.query("SELECT line FROM lines WHERE data->'n' = to_jsonb(line)");
  const stored = new Set(rows.map(({ line }) => line));
  expect(LINES.filter((line) => !stored.has(line))).toEqual([BAD_LINE]);
  // A second run that began at the first line would have parked it twice.
  expect(project.parked()).toEqual([{ line: BAD_LINE, text: '{broken' }]);
}

test('goes on through a restart of the database', async () => {
  const { running, exitCode } = await startHeld();
  await restart();
  expect(await exitCode).toBe(0);
  expect((await running).stdout).toMatch(/^(\d+ lines done\n)+25000 lines done\n$/);
  await expectEveryLine();
});

test.each([4, 64])('resumes after kill -9, at a concurrency of %i', async (concurrency) => {
  const source = recipe.replace('concurrency: 4', `concurrency: ${concurrency}`);
  const { child, exitCode } = await startHeld(source);
  child.kill('SIGKILL');
  expect(await exitCode).toBe('SIGKILL');
  await restart();
  expect(await start(source).exitCode).toBe(0);
  await expectEveryLine();
});

test('resumes after a close() that timed out', async () => {
  const { child, exitCode } = await startHeld();
  child.kill('SIGTERM');
  expect([await exitCode, isAtHeldBatch()]).toEqual([1, true]);
  await restart();
  expect(await start().exitCode).toBe(0);
  await expectEveryLine();
});

test('stops in an outage that outlasts its retries, and resumes', async () => {
  const { exitCode } = await startHeld(recipe.replace('attempts: 20', 'attempts: 2'));
  await postgres.stop();
  expect([await exitCode, isAtHeldBatch()]).toEqual([1, true]);
  await postgres.start();
  expect(await start().exitCode).toBe(0);
  await expectEveryLine();
});
