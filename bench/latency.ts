// Sets `submit()` with `maxWaitMs: 0` beside one INSERT for each caller, on a real PostgreSQL.
// Usage: npm run bench:latency

import assert from 'node:assert/strict';
import pg from 'pg';
import { startPostgres } from '../__tests__/servers/servers.js';
import { Batcher } from './built.js';

const CALLERS = 256;
const ROUNDS = 40;
const ROUND_MS = 100;
/** A batch saves the cost of each statement and not that of each row, so the gain depends on the row. */
const TABLES = [
  { title: '5 bytes, no index', columns: 'text text', text: 'hello' },
  {
    title: '100 bytes, a primary key',
    columns: 'id bigserial PRIMARY KEY, text text',
    text: 'x'.repeat(100),
  },
];

const server = await startPostgres();
const pool = new pg.Pool({ connectionString: server.url, max: 10 });

const batcher = new Batcher({
  maxSize: 500,
  maxWaitMs: 0,
  async process(texts) {
    await pool.query('INSERT INTO messages (text) SELECT unnest($1::text[])', [texts]);
  },
});
const contenders = {
  direct: (text) => pool.query('INSERT INTO messages (text) VALUES ($1)', [text]),
  batched: (text) => batcher.submit(text),
};

/** Each caller inserts one row after another, for one round. */
async function measure(insert, callers) {
  await pool.query('TRUNCATE messages');
  const latencies = [];
  const startedAt = performance.now();
  async function call() {
    for (let at = performance.now(); at < startedAt + ROUND_MS; at = performance.now()) {
      await insert();
      latencies.push(performance.now() - at);
    }
  }
  await Promise.all(Array.from({ length: callers }, call));
  const seconds = (performance.now() - startedAt) / 1000;
  const { rows } = await pool.query('SELECT count(*)::int FROM messages');
  assert.equal(rows[0].count, latencies.length, 'The server and the callers disagree');
  return { latencyMs: median(latencies), rowsPerSecond: latencies.length / seconds };
}

function median(values) {
  return values.sort((a, b) => a - b)[values.length >> 1];
}

/** The contenders take turns, so that a busy machine slows both. The first round is a warm-up. */
async function compare(title, text, callers, figure, digits) {
  const rounds = { direct: [], batched: [] };
  for (let round = 0; round <= ROUNDS; round++) {
    for (const [name, insert] of Object.entries(contenders)) {
      const result = await measure(() => insert(text), callers);
      if (round > 0) rounds[name].push(result[figure]);
    }
  }
  const ratio = median(rounds.batched.map((value, round) => value / rounds.direct[round]));
  const [direct, batched] = [median(rounds.direct), median(rounds.batched)];
  const both = `direct ${direct.toFixed(digits)}, batched ${batched.toFixed(digits)}`;
  console.log(`  ${title}: ${both}, ratio ${ratio.toFixed(2)}`);
}

try {
  for (const { title, columns, text } of TABLES) {
    console.log(title);
    await pool.query(`DROP TABLE IF EXISTS messages; CREATE TABLE messages (${columns})`);
    await compare("A lone caller's median, ms", text, 1, 'latencyMs', 3);
    await compare(`Rows a second from ${CALLERS} callers`, text, CALLERS, 'rowsPerSecond', 0);
  }
} finally {
  await pool.end();
  await server.remove();
}
