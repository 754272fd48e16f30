// A service that acknowledges each message at once and writes it to Kinesis in batches.
// Copy this file, and pass it your own client, stream and directory.

import type { KinesisClient } from '@aws-sdk/client-kinesis';
import { BatcherError } from 'batchline';
import { openJournal } from 'batchline/journal';
import { kinesisBatcher } from 'batchline/kinesis';
import Fastify from 'fastify';

interface Message {
  userId: string;
  text: string;
}

const body = {
  type: 'object',
  required: ['userId', 'text'],
  properties: {
    userId: { type: 'string', minLength: 1, maxLength: 128 },
    text: { type: 'string' },
  },
};

export async function startService(
  client: KinesisClient,
  stream: string,
  { port = 0, maxSize = 500, maxPending = 10_000, directory = '' } = {},
) {
  // With a directory, an acknowledged message outlives a crash. So does one that fails for good,
  // as long as no 'error' listener takes it.
  const journal = directory ? await openJournal(directory) : undefined;
  const batcher = kinesisBatcher({ client, stream, maxSize, maxPending, journal });

  // With this body limit, every message that is acknowledged fits in a record.
  const app = Fastify({ bodyLimit: 32 * 1024 });
  app.post<{ Body: Message }>('/messages', { schema: { body } }, (request, reply) => {
    try {
      batcher.add({ data: JSON.stringify(request.body), partitionKey: request.body.userId });
      return reply.code(202).send();
    } catch (error) {
      if (!(error instanceof BatcherError && error.code === 'FULL')) throw error;
      return reply.code(503).header('retry-after', 1).send();
    }
  });
  const url = await app.listen({ host: '127.0.0.1', port });

  // The server stops first, so that no handler meets a closed batcher.
  const stop = async () => {
    await app.close();
    await batcher.close({ timeoutMs: 20_000 });
  };
  process.once('SIGTERM', () => {
    stop().catch((error: unknown) => {
      console.error(error);
      process.exitCode = 1;
    });
  });
  return { url, batcher, stop };
}
