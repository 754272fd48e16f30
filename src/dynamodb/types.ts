import type { DynamoDBDocumentClient } from '@aws-sdk/lib-dynamodb';
import type { AwsBatcherOptions } from '../aws/options.js';

/**
 * One write to a table: an item to put, or the key of an item to delete, in the document client's
 * format. The write is not copied, so do not change it until it is delivered or has failed.
 */
export type DynamodbWrite<Item extends object = object> =
  | { readonly put: Item; readonly delete?: undefined }
  | { readonly delete: Partial<Item>; readonly put?: undefined };

type Shared<Item extends object> = AwsBatcherOptions<DynamodbWrite<Item>>;

/**
 * The options of `dynamodbBatcher`: the table's options, and every `Batcher` option except
 * `process`, `orderingKey` and `partitionBy`.
 */
export interface DynamodbBatcherOptions<Item extends object = object> extends Omit<
  Shared<Item>,
  'orderingKey' | 'partitionBy'
> {
  /** Your client, whose `marshallOptions` apply. batchline neither configures nor destroys it. */
  readonly client: Pick<DynamoDBDocumentClient, 'send'>;
  /** The table's name or ARN. */
  readonly table: string;
  /**
   * The name of the table's partition key, followed by the name of its sort key if it has one. With
   * wrong names, DynamoDB may refuse the writes as invalid, and the writes then fail one by one.
   */
  readonly keyAttributes: readonly string[];
  /** The most writes in a batch. Default: 25, which is also the most that DynamoDB takes. */
  readonly maxSize?: Shared<Item>['maxSize'];
  /** The most bytes in a batch. Default: 16 MiB, which is also the most that DynamoDB takes. */
  readonly maxBytes?: Shared<Item>['maxBytes'];
  /**
   * Return `true` if one bad write can cause this error. The batcher then sends each half of the
   * batch separately, and keeps halving until the bad writes fail alone. This option adds to the
   * default. Default: a call is halved if DynamoDB refuses it because it is too large or has an
   * invalid write.
   */
  readonly bisect?: Shared<Item>['bisect'];
}
