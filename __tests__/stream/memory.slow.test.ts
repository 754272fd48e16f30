import { runScript } from '../support/child.js';

test('a million rows of 1 kB go through a slow consumer under a 128 MB heap', async () => {
  const { stdout } = await runScript(
    `
    import { pipeline } from 'node:stream/promises';
    import { setTimeout as sleep } from 'node:timers/promises';
    import { toWritable } from 'batchline/stream';
    const seen = { bytes: 0, mostPending: 0, count: 0 };
    const batcher = new Batcher({
      maxSize: 1000,
      concurrency: 2,
      async process(rows) {
        await sleep(20);
        for (const { text } of rows) seen.bytes += text.length;
        seen.mostPending = Math.max(seen.mostPending, batcher.pending);
      },
    });
    function* rows() {
      // Decoding gives each row a string of its own on the heap, which repeat() would not.
      const bytes = Buffer.alloc(1000, 'x');
      for (let id = 0; id < 1e6; id++) yield { id, text: bytes.toString() };
    }
    await pipeline(rows(), toWritable(batcher, { onProgress: (count) => (seen.count = count) }));
    console.log(JSON.stringify(seen));`,
    { env: { NODE_OPTIONS: '--max-old-space-size=128' }, timeout: 170_000 },
  );
  expect(JSON.parse(stdout)).toEqual({ bytes: 1e9, mostPending: 3000, count: 1e6 });
}, 180_000);
