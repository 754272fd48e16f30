// SQS and DynamoDB behind one interface, so that the same cases can run against both. An item has a
// number, its `id`. An `entry` is an item as it is on the wire.

import { CreateTableCommand, DescribeTableCommand, DynamoDBClient } from '@aws-sdk/client-dynamodb';
import {
  CreateQueueCommand,
  DeleteMessageBatchCommand,
  ReceiveMessageCommand,
  SQSClient,
} from '@aws-sdk/client-sqs';
import { DynamoDBDocumentClient, ScanCommand } from '@aws-sdk/lib-dynamodb';
import { dynamodbBatcher } from 'batchline/dynamodb';
import { sqsBatcher } from 'batchline/sqs';

/** With an endpoint, a region and credentials all given, the SDK looks nowhere else for them. */
const configFor = (endpoint) => ({
  endpoint,
  region: 'us-east-1',
  credentials: { accessKeyId: 'dummy', secretAccessKey: 'dummy' },
  defaultsMode: 'standard',
  maxAttempts: 1,
});

const unreadable = {
  get name() {
    throw new Error('secret');
  },
};

export const sqs = {
  name: 'sqs',
  batcher: sqsBatcher,
  maxSize: 10,
  connect: (endpoint, config) =>
    new SQSClient({ ...configFor(endpoint), useQueueUrlAsEndpoint: false, ...config }),

  /** Gives the options that name the new queue. */
  async create(client, name, { isFifo = false, attributes = {} } = {}) {
    const command = new CreateQueueCommand({
      QueueName: isFifo ? `${name}.fifo` : name,
      Attributes: { ...attributes, ...(isFifo && { FifoQueue: 'true' }) },
    });
    return { queueUrl: (await client.send(command)).QueueUrl };
  },
  missing: ({ queueUrl }) => ({ queueUrl: `${queueUrl}-missing` }),

  /** Empties the queue. */
  async read(client, { queueUrl: QueueUrl }) {
    const all = [];
    for (;;) {
      const { Messages = [] } = await client.send(
        new ReceiveMessageCommand({
          QueueUrl,
          MaxNumberOfMessages: 10,
          MessageAttributeNames: ['All'],
        }),
      );
      if (Messages.length === 0) return all;
      all.push(...Messages);
      const Entries = Messages.map(({ ReceiptHandle }, n) => ({ Id: `${n}`, ReceiptHandle }));
      await client.send(new DeleteMessageBatchCommand({ QueueUrl, Entries }));
    }
  },

  item: (id, text = '') => ({ body: `${id} ${text}` }),
  spoil: (item) => (item.body = 'secret \0'),
  /** Makes that item one that the serializer throws for, in the input of a command. */
  breakInput(input, id) {
    const entry = input.Entries.find((entry) => sqs.idOfEntry(entry) === id);
    if (entry) entry.MessageAttributes = unreadable;
  },
  idOfItem: ({ body }) => parseInt(body),
  idOfEntry: ({ MessageBody }) => parseInt(MessageBody),
  idOfStored: ({ Body }) => parseInt(Body),

  fields: [
    ...['body', 'groupId', 'deduplicationId', 'delaySeconds'],
    ...['messageAttributes', 'messageSystemAttributes'],
  ],
  /** Fields that are not ours, by the words that their refusal must hold. */
  slips: {
    body: ['Body', 'MessageBody'],
    groupId: ['GroupId', 'GroupID', 'MessageGroupId'],
    deduplicationId: ['DeduplicationId', 'MessageDeduplicationId', 'DedupId'],
    delaySeconds: ['DelaySeconds', 'Delay', 'DelayMs'],
    messageAttributes: ['MessageAttributes', 'MessageAttribute', 'Attributes'],
    messageSystemAttributes: ['MessageSystemAttributes', 'SystemAttributes', 'AWSTraceHeader'],
    queueUrl: ['QueueUrl'],
  },
  /** The slips that are not the SDK's names for a field of a request. */
  likenesses: [
    ...['Body', 'GroupId', 'GroupID', 'DeduplicationId', 'DedupId', 'Delay', 'DelayMs'],
    ...['MessageAttribute', 'Attributes', 'SystemAttributes', 'AWSTraceHeader'],
  ],

  errors: {
    missing: /QueueDoesNotExist|NonExistentQueue/,
    item: [400, 'InvalidParameterValue', 'Message must be shorter than 1024 bytes.'],
    throttled: [400, 'RequestThrottled'],
    destination: [
      [403, 'AccessDenied'],
      [400, 'KmsDisabled'],
      [404, 'InvalidAddress'],
      [400, 'InvalidParameterValue', 'Value x for parameter QueueUrl is invalid.'],
    ],
  },

  entriesOf: (body) => body.Entries,
  withEntries: (body, Entries) => ({ ...body, Entries }),
  withFailures: ({ Successful = [], Failed = [] }, _body, failed) => ({
    Successful: Successful.reverse(),
    Failed: [
      ...Failed,
      ...failed.map(({ Id }) => ({ Id, Code: 'InternalError', SenderFault: false })),
    ].reverse(),
  }),
};

const tableOf = (body) => Object.keys(body.RequestItems)[0];

export const dynamodb = {
  name: 'dynamodb',
  batcher: dynamodbBatcher,
  maxSize: 25,
  connect: (endpoint, { translateConfig, ...config } = {}) =>
    DynamoDBDocumentClient.from(
      new DynamoDBClient({ ...configFor(endpoint), ...config }),
      translateConfig,
    ),

  /** `types` has the type of each key attribute, by name. */
  async create(client, table, types = { id: 'N' }) {
    const keyAttributes = Object.keys(types);
    await client.send(
      new CreateTableCommand({
        TableName: table,
        BillingMode: 'PAY_PER_REQUEST',
        AttributeDefinitions: keyAttributes.map((name) => ({
          AttributeName: name,
          AttributeType: types[name],
        })),
        KeySchema: keyAttributes.map((name, n) => ({
          AttributeName: name,
          KeyType: n ? 'RANGE' : 'HASH',
        })),
      }),
    );
    const describe = () => client.send(new DescribeTableCommand({ TableName: table }));
    while ((await describe()).Table.TableStatus !== 'ACTIVE');
    return { table, keyAttributes };
  },
  missing: (target) => ({ ...target, table: 'missing' }),

  async read(client, { table }) {
    const all = [];
    let from;
    do {
      const page = await client.send(
        new ScanCommand({ TableName: table, ExclusiveStartKey: from }),
      );
      all.push(...page.Items);
      from = page.LastEvaluatedKey;
    } while (from);
    return all;
  },

  item: (id, text = '') => ({ put: { id, text } }),
  spoil: (item) => (item.put.text = new URL('http://127.0.0.1/secret')),
  breakInput(input, id) {
    const write = dynamodb.entriesOf(input).find(({ PutRequest }) => PutRequest.Item.id === id);
    // The document client takes this for bytes, and passes it on.
    if (write) write.PutRequest.Item.text = new Set([{ constructor: { name: 'Buffer' } }]);
  },
  idOfItem: ({ put }) => put.id,
  idOfEntry: ({ PutRequest }) => Number(PutRequest.Item.id.N),
  idOfStored: ({ id }) => id,

  fields: ['put', 'delete'],
  slips: {
    put: ['Put', 'PutRequest', 'PutItem'],
    delete: ['Delete', 'DeleteRequest', 'DeleteItem'],
    'no conditions or updates': [
      ...['Condition', 'ConditionExpression', 'ConditionalOperator', 'ConditionCheck'],
      ...['Update', 'UpdateExpression', 'AttributeUpdates'],
      ...['ExpressionAttributeNames', 'ExpressionAttributeValues'],
    ],
    'gives nothing back': [
      ...['ReturnValues', 'ReturnValuesOnConditionCheckFailure'],
      ...['ReturnConsumedCapacity', 'ReturnItemCollectionMetrics'],
    ],
    'option table': ['Table', 'TableName', 'RequestItems'],
  },
  likenesses: ['PutItem', 'DeleteItem', 'Condition', 'Table'],

  errors: {
    missing: /ResourceNotFoundException/,
    item: [
      400,
      'ValidationException',
      'One or more parameter values were invalid: Type mismatch for Index Key tableName',
    ],
    throttled: [400, 'ProvisionedThroughputExceededException'],
    destination: [
      [400, 'AccessDeniedException'],
      [400, 'UnrecognizedClientException'],
      [400, 'ValidationException', "Value 'x' at 'tableName' failed to satisfy constraint"],
    ],
  },

  entriesOf: (body) => body.RequestItems[tableOf(body)],
  withEntries: (body, entries) => ({ RequestItems: { [tableOf(body)]: entries } }),
  withFailures: (_reply, body, failed) => ({
    UnprocessedItems: failed.length > 0 ? { [tableOf(body)]: failed.toReversed() } : {},
  }),
};
