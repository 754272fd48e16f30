import {
  BatchWriteCommand,
  type BatchWriteCommandOutput,
  type DynamoDBDocumentClient,
} from '@aws-sdk/lib-dynamodb';
import { batcherFor } from '../aws/batcher.js';
import { watch } from '../aws/call.js';
import { entryError } from '../aws/errors.js';
import { fieldCheck } from '../aws/fields.js';
import { clientRule } from '../aws/options.js';
import { isRecord } from '../aws/values.js';
import type { Batcher } from '../batcher/batcher.js';
import { checkFits } from '../queue/limits.js';
import { isName, rule } from '../support/api/checks.js';
import { copyOfItem } from './copy.js';
import { blamesWrite, withoutValues } from './errors.js';
import { sizeOfItem, type MarshallOptions } from './item.js';
import { PrimaryKey, type Attributes } from './key.js';
import type { DynamodbBatcherOptions, DynamodbWrite } from './types.js';

const MAX_WRITES = 25;
const MAX_ITEM_BYTES = 400 * 2 ** 10;
const MAX_CALL_BYTES = 16 * 2 ** 20;

/**
 * The most permissive `marshallOptions`. Writes are validated with these when the client is a
 * wrapper whose real options cannot be read, so that no write is refused needlessly. The client
 * still applies its real options when it sends.
 */
const LENIENT: Required<MarshallOptions> = {
  removeUndefinedValues: true,
  convertEmptyValues: true,
  convertClassInstanceToMap: true,
  allowImpreciseNumbers: true,
};

// The SDK's names `Item`, `Key` and `Expected` are refused only with a capital letter. In lower
// case, they are common names for a user's own fields.
const checkFields = fieldCheck(
  'A write',
  /^((Put|Delete)(Request)?|Item|Key|Expected|Condition(Expression|Check|alOperator)|Update(Expression)?|AttributeUpdates|ExpressionAttribute(Names|Values)|Return[A-Z]\w+|TableName|RequestItems)$/,
  { put: /^put(Request|Item)?$/i, delete: /^delete(Request|Item)?$/i },
  {
    'A write is { put: item } or { delete: key }': /^(Item|Key|Expected)$/,
    'BatchWriteItem has no conditions or updates':
      /^((condition|update)(s|Expression|Check|alOperator|Item)?|attributeUpdates|expression(Attribute(Names|Values))?)$/i,
    'A write gives nothing back':
      /^return(Values(OnConditionCheckFailure)?|ConsumedCapacity|ItemCollectionMetrics)$/i,
    'Every write goes to the option table': /^(table(Name|Arn)?|requestItems)$/i,
  },
);
const checkClient = clientRule('a DynamoDBDocumentClient');
const checkTable = rule("a table's name or ARN", isName);
const checkKeyAttributes = rule(
  "an array of the partition key's name, and then the sort key's if there is one",
  (names) =>
    Array.isArray(names) &&
    [1, 2].includes(names.length) &&
    [...(names as unknown[])].every(isName) &&
    names[0] !== names[1],
);

/**
 * Returns a `Batcher` that puts and deletes items in a DynamoDB table. The writes to each key are
 * made in order. `add()` throws for a write that could never be sent. `Item` is the type of the
 * table's items.
 *
 * By default, batches keep to the service's limits and wait 100 ms, up to 8 calls are in flight, an
 * attempt times out after 10 s, and a write gets 17 attempts.
 */
export function dynamodbBatcher<Item extends object = object>(
  options: DynamodbBatcherOptions<Item>,
): Batcher<DynamodbWrite<Item>> {
  const { client, table, keyAttributes, ...rest } = { ...options };
  checkClient(client, 'client');
  checkTable(table, 'table');
  checkKeyAttributes(keyAttributes, 'keyAttributes');
  const key = new PrimaryKey(keyAttributes);
  const sizeOf = (write: DynamodbWrite) =>
    sizeOfItem(attributesOf(write), marshallOptionsOf(client));

  function check(write: DynamodbWrite): void {
    const attributes = attributesOf(write);
    checkFields(write, table);
    key.check(attributes);
    if (write.delete) key.checkIsAlone(attributes);
    checkFits(sizeOf(write), "DynamoDB's limit", MAX_ITEM_BYTES);
  }

  async function send(writes: DynamodbWrite[], abortSignal: AbortSignal) {
    // Send copies of the writes, and later match the reply against those copies. The user may
    // change the original objects while the call is in flight.
    const sent = writes.map((write) => copyOfItem(attributesOf(write)));
    const requests = sent.map((attributes, index) =>
      writes[index]!.put
        ? { PutRequest: { Item: attributes } }
        : { DeleteRequest: { Key: attributes } },
    );
    const command = new BatchWriteCommand({ RequestItems: { [table]: requests } });
    // An empty `outputKeyNodes` stops the client from converting the reply to JavaScript values.
    // That conversion rounds some numbers and throws for others, and then the keys of the
    // unprocessed writes could not be matched to the writes that were sent.
    Object.assign(command, { outputKeyNodes: [] });
    const call = watch<BatchWriteCommandOutput>(command);
    try {
      return outcomesOf(sent, await client.send(command, { abortSignal }), key);
    } catch (thrown) {
      if (call.reply) return outcomesOf(sent, call.reply, key);
      throw withoutValues(thrown);
    }
  }

  return batcherFor<DynamodbWrite<Item>, void>(
    'dynamodbBatcher',
    {
      maxSize: MAX_WRITES,
      maxBytes: MAX_CALL_BYTES,
      sizeOf,
      orderingKey: (write) => key.orderingKeyOf(attributesOf(write)),
      check,
      send,
      blamesItem: blamesWrite,
    },
    rest,
  );
}

function attributesOf(write: DynamodbWrite): Attributes {
  const { put, delete: key } = write ?? {};
  const attributes = put ?? key;
  if (isRecord(attributes) && (put === undefined || key === undefined)) return attributes;
  throw new TypeError('A write must be either { put: item } or { delete: key }, with an object');
}

function marshallOptionsOf(client: object): MarshallOptions {
  const { config } = client as Partial<DynamoDBDocumentClient>;
  return config ? (config.translateConfig?.marshallOptions ?? {}) : LENIENT;
}

/**
 * Returns an error for each unprocessed write, and `undefined` for each stored write. If the reply
 * cannot be matched to the writes, all of them are retried. Repeating a stored write is safe,
 * because the next write to its key has not been sent yet.
 */
function outcomesOf(sent: Attributes[], reply: BatchWriteCommandOutput, key: PrimaryKey) {
  const copies = Object.values(reply.UnprocessedItems ?? {})
    .flat()
    .map(
      ({ PutRequest, DeleteRequest }): Attributes => PutRequest?.Item ?? DeleteRequest?.Key ?? {},
    );
  if (copies.length === 0) return sent.map(() => undefined);

  const error = entryError('UnprocessedItems', 'DynamoDB left this write unprocessed', true);
  const matches = copies.map((copy) => sent.filter((attributes) => key.matches(attributes, copy)));
  const unprocessed = new Set(matches.flat());
  const isUnclear = matches.some(({ length }) => length === 0) || unprocessed.size < copies.length;
  return sent.map((attributes) => (isUnclear || unprocessed.has(attributes) ? error : undefined));
}
