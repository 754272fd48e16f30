// A Kinesis of 16 shards that stores nothing. It tells its parent its address.

import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

const SHARD_SPAN = 2n ** 124n;
const idOf = (index) => `shardId-${String(index).padStart(12, '0')}`;

const receiptOf = ({ ExplicitHashKey = 0 }) => ({
  ShardId: idOf(BigInt(ExplicitHashKey) / SHARD_SPAN),
  SequenceNumber: '4'.repeat(56),
});

const answers = {
  DescribeStreamSummary: () => ({ StreamDescriptionSummary: {} }),
  ListShards: () => ({
    Shards: Array.from({ length: 16 }, (_, index) => ({
      ShardId: idOf(index),
      HashKeyRange: {
        StartingHashKey: `${BigInt(index) * SHARD_SPAN}`,
        EndingHashKey: `${BigInt(index + 1) * SHARD_SPAN - 1n}`,
      },
    })),
  }),
  PutRecord: receiptOf,
  PutRecords: ({ Records }) => ({ FailedRecordCount: 0, Records: Records.map(receiptOf) }),
};

const server = createServer(async (request, response) => {
  const answer = answers[request.headers['x-amz-target'].split('.')[1]](await json(request));
  response.writeHead(200, { 'content-type': 'application/x-amz-json-1.1' });
  response.end(JSON.stringify(answer));
});
server.listen(0, '127.0.0.1', () => process.send(`http://127.0.0.1:${server.address().port}`));
process.on('disconnect', () => process.exit());
