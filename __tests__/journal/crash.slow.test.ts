import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { kinesisBatcher } from 'batchline/kinesis';
import { runScript } from '../support/child.js';
import { range } from '../support/helpers.js';
import { catchFaultWarnings, useJournal } from '../support/journal.js';
import { records, sortedData, useKinesis } from '../support/kinesis.js';
import { killAgainAndAgain, linesOf, MOMENTS } from './kills.js';

const disk = useJournal();
const kinesis = useKinesis();
beforeEach(() => void catchFaultWarnings());

test('killed at every kind of moment, it delivers each item whose add() returned', async () => {
  const acknowledged = await killAgainAndAgain(disk.directory, 2 * MOMENTS.length, 1);
  const delivered = new Set(linesOf(disk.directory, 'delivered'));
  expect(acknowledged.length).toBeGreaterThan(1000);
  expect(acknowledged.filter((id) => !delivered.has(`item ${id}`))).toEqual([]);
  expect(readdirSync(join(disk.directory, 'journal'))).toEqual([]);
}, 180_000);

test('after a kill, exactly the items that were pending come back', async () => {
  const killed = await runScript(`
    import { openJournal } from 'batchline/journal';
    const batcher = new Batcher({ journal: await openJournal('${disk.directory}'), maxSize: 10 });
    batcher.on('batch', async (items) => items.map((item) => item % 2 && new Error('again')));
    batcher.on('retry', () => process.kill(process.pid, 'SIGKILL'));
    for (let item = 0; item < 12; item++) batcher.add(item);`).catch((error) => error);
  expect([killed.signal, await disk.drain()]).toEqual(['SIGKILL', [1, 3, 5, 7, 9, 10, 11]]);
});

test('kinesisBatcher with a journal outlasts 17 attempts, and keeps order across a restart', async () => {
  const options = { ...kinesis.target, ordered: true, retry: { minDelayMs: 1, maxDelayMs: 1 } };
  const sent = records(5).map((record) => ({ ...record, partitionKey: 'one' }));
  await disk.leave(sent.slice(0, 3));
  kinesis.plan('PutRecords', ...range(20).map(() => ({ error: [500, 'InternalFailure'] })));
  const producer = kinesisBatcher({ ...options, journal: await disk.open() });
  sent.slice(3).forEach((record) => producer.add(record));
  await producer.close({ timeoutMs: 30_000 });
  expect((await kinesis.read()).map(({ text }) => text)).toEqual(sortedData(sent));
});
