import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runNode, startServer, postJson } from '../support/child.js';
import { range, sleep } from '../support/helpers.js';
import { until, useJournal } from '../support/journal.js';
import { useKinesis } from '../support/kinesis.js';
import { THROTTLED } from '../support/proxy.js';

const kinesis = useKinesis();
const disk = useJournal();

function startService(options = {}) {
  const program = `
    import { localClient } from './examples/kinesis/local-kinesis.ts';
    import { startService } from './examples/kinesis/service.ts';
    const client = localClient('${kinesis.proxy.endpoint}');
    console.log((await startService(client, '${kinesis.stream}', ${JSON.stringify(options)})).url);`;
  return startServer(['--input-type=module', '--eval', program]);
}

const post = (service, text) => postJson(`${service.url}/messages`, { userId: text, text });
const storedTexts = async () => (await kinesis.texts()).map((data) => JSON.parse(data).text);

test('the demo prints its batches and finds every message', async () => {
  const { stdout } = await runNode(['examples/kinesis/demo.ts']);
  expect(stdout).toMatch(/batch 1: size \d+, reason time, waited \d+ ms/);
  expect(stdout).toContain('1010 of 1010 messages are there');
  expect(stdout).toMatch(/recovered 200 messages[^]*1210 of 1210 messages are there/);
});

test('SIGTERM under traffic and throttling loses no acknowledged message', async () => {
  kinesis.plan(
    'PutRecords',
    ...range(3).map(() => ({ fail: (_, index) => index % 2 && THROTTLED })),
  );
  const service = await startService();
  const acknowledged = [];
  let stopped;
  const callers = range(10).map(async (caller) => {
    for (let count = 0; count < 5000; count++) {
      const response = await post(service, `${caller}-${count}`).catch(() => {});
      if (response?.status !== 202) return;
      if (acknowledged.push(`${caller}-${count}`) === 500) stopped = service.stop();
    }
  });
  await Promise.all(callers);
  expect(await stopped).toBe(0);
  expect(await storedTexts()).toEqual(expect.arrayContaining(acknowledged));
});

test('the service answers 503 while the batcher is full, and 400 to a bad message', async () => {
  let open = false;
  kinesis.proxy.script = async () => {
    while (!open) await sleep(5);
  };
  const service = await startService({ maxPending: 2 });
  const statuses = [];
  for (const text of ['a', '', 'b', 'c']) statuses.push((await post(service, text)).status);
  const health = await (await fetch(`${service.url}/health`)).json();
  open = true;
  expect(health).toMatchObject({ pending: 2, refused: 1, closed: false });
  expect([statuses, await service.stop()]).toEqual([[202, 400, 202, 503], 0]);
  expect(await storedTexts()).toEqual(['a', 'b']);
});

test('a message that is refused for good is stored, and leaves the journal', async () => {
  kinesis.plan('PutRecords', { error: [400, 'ValidationException'] });
  const service = await startService({ directory: disk.directory, maxSize: 1 });
  await post(service, 'refused');
  await until(() => disk.files('failed.jsonl').length > 0);
  await post(service, 'fine');
  expect([await service.stop(), await storedTexts()]).toEqual([0, ['fine']]);
  const { item, error } = JSON.parse(readFileSync(join(disk.directory, 'failed.jsonl'), 'utf8'));
  expect([JSON.parse(item.data).text, error, await disk.drain()]).toEqual([
    'refused',
    expect.stringContaining('ValidationException'),
    [],
  ]);
});
