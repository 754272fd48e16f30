import type { MessageAttributeValue, SQSClient } from '@aws-sdk/client-sqs';
import type { AwsBatcherOptions } from '../aws/options.js';

/**
 * One message for a queue. The message is not copied, so do not change it until it is delivered or
 * has failed.
 */
export interface SqsMessage {
  /**
   * The message text, which must not be empty. The body and attributes together may be at most 1
   * MiB in UTF-8.
   */
  readonly body: string;
  /**
   * The message group. A FIFO queue requires a group, and keeps each group's messages in order. On
   * a standard queue, the group identifies a tenant (such as a customer) for SQS's fair queues.
   */
  readonly groupId?: string | undefined;
  /**
   * The id by which a FIFO queue detects duplicates. Required unless the queue has content-based
   * deduplication.
   */
  readonly deduplicationId?: string | undefined;
  /**
   * How many seconds SQS delays the message, from 0 to 900. A FIFO queue accepts only 0. Default:
   * the queue's own delay.
   */
  readonly delaySeconds?: number | undefined;
  /** At most 10 attributes, in the SDK's form: `{ name: { DataType: 'String', StringValue } }`. */
  readonly messageAttributes?: Readonly<Record<string, MessageAttributeValue>> | undefined;
  /**
   * An X-Ray trace header: `{ AWSTraceHeader: { DataType: 'String', StringValue } }`. The header
   * does not count toward the message's size.
   */
  readonly messageSystemAttributes?:
    { readonly AWSTraceHeader?: MessageAttributeValue | undefined } | undefined;
}

/** The identifiers that SQS gave to a stored message. */
export interface SqsReceipt {
  /** The id that receivers see. */
  readonly messageId: string;
  /** The message's position in its group. Only a FIFO queue returns this number. */
  readonly sequenceNumber?: string;
}

type Shared = AwsBatcherOptions<SqsMessage, SqsReceipt>;

/**
 * The options of `sqsBatcher`: the queue's options, and every `Batcher` option except `process`.
 */
export interface SqsBatcherOptions extends Shared {
  /** Your client. batchline neither configures nor destroys it. */
  readonly client: Pick<SQSClient, 'send'>;
  /** The queue's URL. A URL that ends in `.fifo` is treated as a FIFO queue. */
  readonly queueUrl: string;
  /**
   * The most messages in a batch, or a function that returns this limit for a partition. Default:
   * 10, which is also the most that SQS takes.
   */
  readonly maxSize?: Shared['maxSize'];
  /** The most bytes in a batch. Default: 1 MiB, which is also the most that SQS takes. */
  readonly maxBytes?: Shared['maxBytes'];
  /**
   * Returns a message's key, or `undefined` for a message that needs no order. Messages with the
   * same key are sent one at a time, in order. You cannot set this option together with
   * `partitionBy`, or for a FIFO queue. Default: none, or the `groupId` on a FIFO queue.
   */
  readonly orderingKey?: Shared['orderingKey'];
  /**
   * Return `true` if one bad message can cause this error. The batcher then sends each half of the
   * batch separately, and keeps halving until the bad messages fail alone. This option adds to
   * the default. Default: a call is halved if SQS refuses it because it is too large or has an
   * invalid message.
   */
  readonly bisect?: Shared['bisect'];
}
