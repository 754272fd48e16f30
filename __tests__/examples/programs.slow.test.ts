import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { postJson, runNode, startServer } from '../support/child.js';
import { range } from '../support/helpers.js';

test('bulk inserts: only the caller whose row breaks a constraint is told', async () => {
  const { stdout } = await runNode(['examples/postgres-inserts.ts']);
  expect(stdout.match(/INSERT of \d+/g).map((line) => Number(line.at(-1)))).toEqual([
    8, 4, 4, 2, 1, 1, 2,
  ]);
  expect(stdout.match(/.*refused.*/g)).toEqual([
    expect.stringMatching(/^caller 5: .*check constraint/),
  ]);
  expect(new Set(stdout.match(/stored with id \d+/g)).size).toBe(7);
  expect(stdout).toContain('The table holds 7 rows');
});

test('the model server batches by model, and gives each caller its own answer', async () => {
  const server = await startServer(['examples/model-server.ts']);
  const predict = (model, text) => postJson(`${server.url}/predict`, { model, text });
  const answers = await Promise.all(
    range(24, 10).map(
      async (n) => (await (await predict(n % 2 ? 'shout' : 'reverse', `a${n}`)).json()).answer,
    ),
  );
  const unknown = await predict('toString', 'a');
  expect([await server.stop(), unknown.status]).toEqual([0, 400]);
  expect(answers).toEqual(
    range(24, 10).map((n) => (n % 2 ? `A${n}` : `${n % 10}${Math.floor(n / 10)}a`)),
  );
  const sizesOf = (model) =>
    server.lines.filter((line) => line.startsWith(model)).map((line) => Number(line.at(-1)));
  expect(Math.max(...sizesOf('reverse'))).toBe(4);
  expect(sizesOf('shout').length).toBeLessThan(12);
});

test('NDJSON over fetch: every event arrives, through 429, 413 and 500', async () => {
  const { stdout } = await runNode(['examples/ndjson-http.ts']);
  expect(new Set(stdout.match(/(?<=server: status )\d+/g))).toEqual(
    new Set(['429', '413', '500', '204']),
  );
  expect(stdout).toContain('Retrying 400 events in 1000 ms');
  expect(stdout).toContain('1000 of 1000 events arrived');
});

test('the telemetry example prints linked spans and counters', async () => {
  const { stdout } = await runNode(['examples/telemetry.ts']);
  expect(stdout.match(/links to \d+/g)).toEqual(['links to 4', 'links to 4', 'links to 2']);
  expect(stdout).toContain('batchline.items.delivered ({item}): 10');
  expect(stdout).toContain('batchline.concurrency.limit ({batch}): 1');
  expect(stdout).toContain("batch.size ({item}): mean 4 for 2 batches with reason 'size'");
});

describe('the JSON Lines import', () => {
  const program = 'examples/json-lines/import.ts';

  async function importBytes(bytes) {
    const folder = await mkdtemp(join(tmpdir(), 'batchline-'));
    await writeFile(join(folder, 'in.jsonl'), bytes);
    const result = await runNode([program, join(folder, 'in.jsonl')]).catch((failure) => failure);
    await rm(folder, { recursive: true });
    return result;
  }

  test('stores a large file in flat memory, with progress', async () => {
    const { stdout } = await runNode([program]);
    const heaps = [...stdout.matchAll(/line \d+, heap ([\d.]+) MB/g)].map((match) =>
      Number(match[1]),
    );
    expect(heaps).toHaveLength(10);
    // The file is 24 MB.
    expect(heaps.at(-1) - heaps[0]).toBeLessThan(3);
    expect(stdout).toContain('The table holds 200000 rows');
  });

  test('reads UTF-16 and CRLF, and stores the rows before a bad line, which it names', async () => {
    const text = '\ufeff{"a":"é \\" \\\\"}\r\n\r\nnull\r\n{broken\r\n{}\r\n';
    expect(await importBytes(Buffer.from(text, 'utf16le'))).toMatchObject({
      code: 1,
      stdout: 'The table holds 2 rows\n',
      stderr: expect.stringContaining('line 4 is not JSON'),
    });
  });

  test('refuses text in a legacy encoding', async () => {
    const { code, stderr } = await importBytes(Buffer.from('"café"\n', 'latin1'));
    expect([code, stderr]).toEqual([1, expect.stringContaining('not valid for encoding utf-8')]);
  });
});
