// Reads a stream as its consumers would, with a reader that shares no code with the producer.

import aggregation from 'aws-kinesis-agg';
import { readStream } from '../../examples/kinesis/local-kinesis.js';
import { hashKeyOf, inRange } from './proxy.js';

/** The user records in a stored record, whose `Data` is bytes or base64. */
export function unpack({ Data, PartitionKey, SequenceNumber }) {
  const data = typeof Data === 'string' ? Data : Buffer.from(Data).toString('base64');
  let parts;
  const wire = { data, partitionKey: PartitionKey, sequenceNumber: SequenceNumber };
  aggregation.deaggregateSync(wire, true, (error, unpacked) => {
    if (error) throw error;
    parts = unpacked;
  });
  return parts.map((part) => ({ ...part, text: Buffer.from(part.data, 'base64').toString() }));
}

/** `kept` is false for each record of an aggregate that the KCL would discard. */
export async function readUserRecords(client, stream) {
  return (await readStream(client, stream)).flatMap(({ shard, record }) => {
    const parts = unpack(record);
    const kept = parts.every(
      (part) =>
        part.subSequenceNumber === undefined ||
        inRange(shard, hashKeyOf(part.partitionKey, part.explicitPartitionKey)),
    );
    return parts.map((part) => ({ ...part, shardId: shard.ShardId, kept }));
  });
}

/** The keys whose records, `${anything} ${number}`, did not first occur in rising order. */
export function keysOutOfOrder(stored) {
  const [seen, last, broken] = [new Set(), new Map(), new Set()];
  for (const { text, partitionKey, kept } of stored) {
    if (!kept || seen.has(text)) continue;
    seen.add(text);
    const number = Number(text.split(' ')[1]);
    if (number < last.get(partitionKey)) broken.add(partitionKey);
    last.set(partitionKey, number);
  }
  return [...broken];
}
