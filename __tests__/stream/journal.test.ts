import { pipeline } from 'node:stream/promises';
import { toWritable } from 'batchline/stream';
import { logged, range, sleep } from '../support/helpers.js';
import { catchFaultWarnings, until, useJournal } from '../support/journal.js';

const disk = useJournal();
beforeEach(() => void catchFaultWarnings());

test('items that waited on disk are followed, and do not wait for a timer', async () => {
  await disk.leave(['a', 'b', 'c', 'd', 'e']);
  const options = { journal: await disk.open(), maxPending: 4, maxWaitMs: Infinity };
  const { batcher, batches } = logged(options, () => sleep(1));
  const onProgress = jest.fn();
  await pipeline(range(6), toWritable(batcher, { onProgress }));
  expect(batches.flat()).toEqual(['a', 'b', 'c', 'd', 'e', ...range(6)]);
  expect(onProgress).toHaveBeenLastCalledWith(6);
  await batcher.close();
  expect(await disk.drain()).toEqual([]);
});

test('a close() that leaves items in the journal destroys the stream', async () => {
  const { batcher } = logged({ journal: await disk.open(), maxPending: 2 });
  batcher.pause();
  const onProgress = jest.fn();
  const outcome = pipeline(range(5), toWritable(batcher, { onProgress })).catch((error) => error);
  await until(() => batcher.pending === 5);
  await batcher.close();
  expect([(await outcome).code, onProgress.mock.calls]).toEqual(['CLOSED', []]);
  expect(await disk.drain()).toEqual(range(5));
});
