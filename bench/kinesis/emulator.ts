// The emulator and its proxy, in a process of their own so that they stay out of the producer's
// heap and event loop. The parent calls the functions of `api` through `startEmulator`.

import { ListShardsCommand } from '@aws-sdk/client-kinesis';
import { hash } from 'node:crypto';
import { readUserRecords, unpack } from '../../__tests__/support/records.js';
import { startProxy, THROTTLED } from '../../__tests__/support/proxy.js';
import { startLocalKinesis } from '../../examples/kinesis/local-kinesis.js';

const kinesis = await startLocalKinesis();
const proxy = await startProxy(kinesis.endpoint);
let calls = 0;
let faults = {};
/** For each record, how many copies were stored by calls that the producer got no answer to. */
const unanswered = new Map();

proxy.onCall = ({ operation, stored, answered }) => {
  if (operation.startsWith('PutRecord')) calls++;
  if (answered) return;
  for (const { text } of stored.flatMap(unpack))
    unanswered.set(text, (unanswered.get(text) ?? 0) + 1);
};

function seeded(seed) {
  let count = 0;
  return () => hash('md5', `${seed} ${count++}`, 'buffer').readUInt32BE() / 2 ** 32;
}

const api = {
  async withLimits(stream) {
    await kinesis.createStream(stream, 2);
    const { Shards } = await kinesis.client.send(new ListShardsCommand({ StreamName: stream }));
    const fail = proxy.limitsOf(Shards);
    proxy.script = () => ({ fail });
    return proxy.endpoint;
  },

  async withFaults(stream, seed) {
    await kinesis.createStream(stream, 4);
    const random = seeded(seed);
    const plans = [
      [0.2, 'some throttled', { fail: () => random() < 0.3 && THROTTLED }],
      [0.04, '500', { error: [500, 'InternalFailure'] }],
      [0.03, 'reset', { reset: true }],
      [0.02, 'stored, then reset', { end: 'reset' }],
      [0.01, 'stored, no answer', { end: 'silence' }],
    ];
    faults = {};
    proxy.script = ({ operation }) => {
      let roll = random();
      const [, name, plan] = plans.find(([share]) => (roll -= share) < 0) ?? [];
      if (!plan || operation !== 'PutRecords') return;
      faults[name] = (faults[name] ?? 0) + 1;
      return plan;
    };
    return proxy.endpoint;
  },

  calls: () => calls,

  /** Compares the stream with the records `${stream} 0` to `${stream} ${count - 1}`. */
  async audit(stream, count) {
    const copies = new Map();
    for (const { text, kept } of await readUserRecords(kinesis.client, stream)) {
      if (kept) copies.set(text, (copies.get(text) ?? 0) + 1);
    }
    const report = { lost: 0, duplicates: 0, unexplained: 0, faults };
    for (let id = 0; id < count; id++) {
      const extra = (copies.get(`${stream} ${id}`) ?? 0) - 1;
      if (extra < 0) report.lost++;
      else report.duplicates += extra;
      if (extra > (unanswered.get(`${stream} ${id}`) ?? 0)) report.unexplained++;
    }
    return report;
  },
};

process.on('message', async ([name, ...args]) => process.send(await api[name](...args)));
process.on('disconnect', () => process.exit());
process.send('ready');
