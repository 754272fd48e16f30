// Real servers whose capacity is known by construction: every call that they accept sleeps for
// CALL_MS, so the processor is not what limits them. Each destination gives:
// - `callsPerSecond`, its capacity
// - `send(items, signal)`, a consumer's call, which resolves with the reply if it has one
// - `stored()`, the number of items that the server itself has counted
// - `remove()`

import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { startNginx, startPostgres } from '../../__tests__/servers/servers.js';

export const CALL_MS = 100;
const QUOTA = 120;
const CONNECTIONS = 12;
const POOL_SIZE = 8;

async function behindNginx(callsPerSecond, { zone, limit }) {
  let stored = 0;
  const upstream = createServer(async (request, response) => {
    const [items] = await Promise.all([json(request), sleep(CALL_MS)]);
    stored += items.length;
    response.writeHead(204).end();
  });
  await once(upstream.listen(0, '127.0.0.1').unref(), 'listening');
  const nginx = await startNginx({
    http: zone,
    server: `location / { ${limit} proxy_pass http://127.0.0.1:${upstream.address().port}; }`,
  });
  return {
    callsPerSecond,
    send: (items, signal) =>
      fetch(nginx.url, { method: 'POST', body: JSON.stringify(items), redirect: 'error', signal }),
    stored: () => stored,
    remove: () => nginx.remove().finally(() => upstream.close()),
  };
}

async function behindPool() {
  const postgres = await startPostgres();
  const pool = new pg.Pool({ connectionString: postgres.url, max: POOL_SIZE });
  // The server can stop before the pool's idle connections have closed.
  pool.on('error', () => {});
  await pool.query('CREATE TABLE items (n int)');
  const insert = 'INSERT INTO items SELECT n FROM unnest($1::int[]) AS n, (SELECT pg_sleep($2)) s';
  return {
    callsPerSecond: (POOL_SIZE * 1000) / CALL_MS,
    send: async (items) => void (await pool.query(insert, [items, CALL_MS / 1000])),
    stored: async () => Number((await pool.query('SELECT count(*) FROM items')).rows[0].count),
    remove: () => pool.end().finally(postgres.remove),
  };
}

export const destinations = {
  [`nginx, limit_req of ${QUOTA} calls a second`]: () =>
    behindNginx(QUOTA, {
      zone: `limit_req_zone $server_port zone=calls:1m rate=${QUOTA}r/s;`,
      limit: 'limit_req zone=calls burst=20 nodelay; limit_req_status 429;',
    }),
  [`nginx, limit_conn of ${CONNECTIONS}`]: () =>
    behindNginx((CONNECTIONS * 1000) / CALL_MS, {
      zone: 'limit_conn_zone $server_port zone=calls:1m;',
      limit: `limit_conn calls ${CONNECTIONS};`,
    }),
  [`PostgreSQL, behind a pool of ${POOL_SIZE}`]: behindPool,
};
