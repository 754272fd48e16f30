import type { DynamoDBDocumentClient } from '@aws-sdk/lib-dynamodb';
import type { BatcherOptions } from '../batcher/options/options.js';

/**
 * One write to a table: an item to put, or the key of one to delete, as the document client takes
 * them. It is not copied, so leave it unchanged until it has settled.
 */
export type DynamodbWrite<Item extends object = object> =
  | { readonly put: Item; readonly delete?: undefined }
  | { readonly delete: Partial<Item>; readonly put?: undefined };

/**
 * The options of `dynamodbBatcher`: the table's, and any of a `Batcher` but `process`, `orderingKey`
 * and `partitionBy`.
 */
export interface DynamodbBatcherOptions<Item extends object = object> extends Omit<
  BatcherOptions<DynamodbWrite<Item>>,
  'process' | 'orderingKey' | 'partitionBy'
> {
  /** Your client, whose `marshallOptions` apply. batchline neither configures nor destroys it. */
  readonly client: Pick<DynamoDBDocumentClient, 'send'>;
  /** The table's name or ARN. */
  readonly table: string;
  /**
   * The name of the table's partition key, and then of its sort key if it has one. Wrong names can
   * look to the service like bad writes, which then fail one by one.
   */
  readonly keyAttributes: readonly string[];
}
