// npm start: sends the service a trickle and a burst of requests, then reads the stream back.

import { setTimeout as sleep } from 'node:timers/promises';
import { readStream, startLocalKinesis } from './local-kinesis.js';
import { startService } from './service.js';

const kinesis = await startLocalKinesis();
await kinesis.createStream('messages', 2);
const { url, batcher, stop } = await startService(kinesis.client, 'messages', { maxSize: 50 });
console.log(`Kinesis emulator at ${kinesis.endpoint}, service at ${url}`);

batcher.on('settled', ({ id, size, reason, waitMs }) => {
  console.log(`  batch ${id}: size ${size}, reason ${reason}, waited ${waitMs.toFixed(0)} ms`);
});

const sent: string[] = [];
async function request() {
  const text = `message ${sent.length}`;
  const userId = `user-${sent.push(text) % 50}`;
  const response = await fetch(`${url}/messages`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ userId, text }),
  });
  if (response.status !== 202) throw new Error(`The service answered ${response.status}`);
}

console.log('A trickle: 10 requests, 40 ms apart');
for (let count = 0; count < 10; count++) await request().then(() => sleep(40));
await sleep(150);

console.log('A burst: 1,000 requests from 50 callers');
await Promise.all(
  Array.from({ length: 50 }, async () => {
    for (let count = 0; count < 20; count++) await request();
  }),
);

console.log('Closing');
await stop();

const stored = new Set<string>();
for (const { record } of await readStream(kinesis.client, 'messages')) {
  stored.add((JSON.parse(Buffer.from(record.Data!).toString()) as { text: string }).text);
}
await kinesis.stop();
const found = sent.filter((text) => stored.has(text)).length;
console.log(`Read the stream back: ${found} of ${sent.length} messages are there`);
if (found < sent.length) process.exitCode = 1;
