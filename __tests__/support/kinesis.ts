import { ListShardsCommand } from '@aws-sdk/client-kinesis';
import { localClient, startLocalKinesis } from '../../examples/kinesis/local-kinesis.js';
import { startProxy } from './proxy.js';
import { readUserRecords } from './records.js';

/** Gives each test a new stream of two shards, and a client that reaches it through a proxy. */
export function useKinesis() {
  const fixture = {
    /** The `PutRecords` calls that the proxy has finished with. */
    puts: () => fixture.calls.filter(({ operation }) => operation === 'PutRecords'),
    read: () => readUserRecords(fixture.direct, fixture.stream),
    /** What a KCL reader would get, sorted. */
    texts: async () =>
      (await fixture.read())
        .filter(({ kept }) => kept)
        .map(({ text }) => text)
        .sort(),
    shards: async () =>
      (await fixture.direct.send(new ListShardsCommand({ StreamName: fixture.stream }))).Shards,
    /** Follows each plan for one call of `operation`, in turn. */
    plan(operation, ...plans) {
      fixture.proxy.script = (call) => (call.operation === operation ? plans.shift() : undefined);
    },
  };
  let kinesis;
  let streams = 0;
  beforeAll(async () => {
    kinesis = await startLocalKinesis();
    fixture.direct = kinesis.client;
    fixture.emulator = kinesis;
  });
  beforeEach(async () => {
    fixture.stream = `stream-${++streams}`;
    await kinesis.createStream(fixture.stream, 2);
    const calls = (fixture.calls = []);
    fixture.proxy = await startProxy(kinesis.endpoint);
    fixture.proxy.onCall = (call) => calls.push(call);
    fixture.client = localClient(fixture.proxy.endpoint, { maxAttempts: 1 });
    fixture.target = { client: fixture.client, stream: fixture.stream };
  });
  afterEach(async () => {
    fixture.client.destroy();
    await fixture.proxy.stop();
  });
  afterAll(() => kinesis.stop());
  return fixture;
}

export const textOf = (record) => Buffer.from(record.Data, 'base64').toString();

export const records = (count, prefix = 'r') =>
  Array.from({ length: count }, (_, index) => ({
    data: prefix + index,
    partitionKey: `key-${index}`,
  }));

export const sortedData = (list) => list.map(({ data }) => data).sort();
