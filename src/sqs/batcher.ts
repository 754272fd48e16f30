import { SendMessageBatchCommand, type SendMessageBatchResult } from '@aws-sdk/client-sqs';
import { batcherFor } from '../aws/batcher.js';
import { watch } from '../aws/call.js';
import { entryError } from '../aws/errors.js';
import { clientRule } from '../aws/options.js';
import type { Batcher } from '../batcher/batcher.js';
import { isName, rule } from '../support/api/checks.js';
import { isError, messageOf } from '../support/errors/thrown.js';
import { checkMessage, MAX_BYTES, sizeOfMessage, toEntry } from './message.js';
import type { SqsBatcherOptions, SqsMessage, SqsReceipt } from './types.js';

const MAX_ENTRIES = 10;
const FIFO_URL = /^[^?#]*\.fifo\/*([?#]|$)/;
/** A name can have a prefix or a suffix, by the protocol that the SDK speaks. */
const BAD_ENTRY =
  /InvalidParameterValue|MissingParameter|InvalidMessageContents|BatchRequestTooLong/;
/** The client throws this for the whole call, with the ids of the messages that it is about. */
const BAD_CHECKSUMS = /^Invalid MD5 checksum on messages: (.*)/;

const checkClient = clientRule('an SQSClient');
const checkUrl = rule("a queue's URL", isName);

/**
 * A `Batcher` that sends messages to a queue, each group in order if it is a FIFO queue. Its defaults: the
 * service's limits, a 100 ms wait, 8 calls in flight, a 10 s attempt timeout and 17 attempts.
 * `add()` throws for a message that can never be sent.
 */
export function sqsBatcher(options: SqsBatcherOptions): Batcher<SqsMessage, SqsReceipt> {
  const { client, queueUrl, ...rest } = { ...options };
  checkClient(client, 'client');
  checkUrl(queueUrl, 'queueUrl');
  const isFifo = FIFO_URL.test(queueUrl);

  async function send(messages: SqsMessage[], abortSignal: AbortSignal) {
    const entries = messages.map((message, index) => toEntry(message, `${index}`, isFifo));
    const command = new SendMessageBatchCommand({ QueueUrl: queueUrl, Entries: entries });
    const call = watch<SendMessageBatchResult>(command);
    try {
      const reply = await client.send(command, { abortSignal });
      return entries.map(({ Id }) => outcomeOf(Id, reply));
    } catch (thrown) {
      const { reply } = call;
      const damaged = BAD_CHECKSUMS.exec(messageOf(thrown))?.[1]?.split(', ') ?? [];
      if (!reply) throw thrown;
      return entries.map(({ Id }) => {
        const outcome = outcomeOf(Id, reply);
        if (isError(outcome) || !damaged.includes(outcome.messageId)) return outcome;
        // A FIFO queue would drop the next try as a duplicate, and report it as sent.
        return entryError(
          'InvalidChecksum',
          'The MD5 that SQS gave is not that of this body',
          !isFifo,
        );
      });
    }
  }

  return batcherFor<SqsMessage, SqsReceipt>(
    'sqsBatcher',
    {
      maxSize: MAX_ENTRIES,
      maxBytes: MAX_BYTES,
      sizeOf: sizeOfMessage,
      orderingKey: isFifo ? (message) => message.groupId : undefined,
      check: (message) => checkMessage(message, queueUrl, isFifo),
      send,
      blamesItem,
    },
    rest,
  );
}

/** A reply lists entries in any order. */
function outcomeOf(id: string | undefined, reply: SendMessageBatchResult): SqsReceipt | Error {
  const failed = reply.Failed?.find(({ Id }) => Id === id);
  if (failed)
    return entryError(failed.Code ?? 'InternalFailure', failed.Message, !failed.SenderFault);
  const { MessageId: messageId, SequenceNumber: sequenceNumber } =
    reply.Successful?.find(({ Id }) => Id === id) ?? {};
  if (!messageId)
    return entryError('InternalFailure', 'The reply of SQS did not mention this message');
  return sequenceNumber ? { messageId, sequenceNumber } : { messageId };
}

/** The queue's URL is a parameter too, and only the message tells it from those of an entry. */
function blamesItem(thrown: unknown): boolean {
  return isError(thrown) && BAD_ENTRY.test(thrown.name) && !/Queue ?Url/i.test(messageOf(thrown));
}
