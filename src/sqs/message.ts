// Checks, measures and converts SQS messages. An error never reveals a message's content.

import { isUint8Array } from 'node:util/types';
import type { MessageAttributeValue, SendMessageBatchRequestEntry } from '@aws-sdk/client-sqs';
import { fieldCheck } from '../aws/fields.js';
import { isRecord } from '../aws/values.js';
import { checkFits } from '../queue/limits.js';
import { kindOf } from '../support/errors/thrown.js';
import type { SqsMessage } from './types.js';

/** SQS's size limit, both for one message and for all the messages of one call. */
export const MAX_BYTES = 2 ** 20;
const MAX_DELAY_SECONDS = 900;
const MAX_ATTRIBUTES = 10;
const MAX_NAME_LENGTH = 256;

/**
 * Matches a character that SQS forbids in a message, following XML 1.0. Half of a surrogate pair is
 * forbidden, but a complete pair is allowed.
 */
const FORBIDDEN = /[^\t\n\r\x20-\uD7FF\uE000-\uFFFD\u{10000}-\u{10FFFF}]/u;
const ID = /^[!-~]{1,128}$/;
const ATTRIBUTE_NAME = /^(?!aws\.|amazon\.)[\w-]+(\.[\w-]+)*$/i;
const DATA_TYPE = /^(String|Number|Binary)(\.|$)/;

// A message is normally refused if it uses the SDK's name for a field, because that field would not
// be sent. The SDK's `Id` is allowed. `Id` only identifies an entry within one call, so nothing is
// lost by ignoring it.
const checkFields = fieldCheck(
  'A message',
  /^(Message(Body|GroupId|DeduplicationId|(System)?Attributes)|DelaySeconds|QueueUrl)$/,
  {
    body: /^(message)?body$/i,
    groupId: /^(message)?groupId$/i,
    deduplicationId: /^(message)?dedup(e|lication)?Id$/i,
    delaySeconds: /^delay(Seconds?|Secs?|Ms)?$/i,
    messageAttributes: /^(messageAttributes?|attributes)$/i,
    messageSystemAttributes: /^((message)?systemAttributes?|AWSTraceHeader)$/i,
  } satisfies Record<keyof SqsMessage, RegExp>,
  { 'Every message goes to the option queueUrl': /^queueUrl$/i },
);
const checkAttributeFields = fieldCheck(
  'A message attribute',
  /^(String|Binary)ListValues$/,
  { DataType: /^dataType$/i, StringValue: /^stringValue$/i, BinaryValue: /^binaryValue$/i },
  { 'SQS lacks StringListValues and BinaryListValues': /^(string|binary)ListValues$/i },
);

export function checkMessage(message: SqsMessage, queueUrl: string, isFifo: boolean): void {
  const { body, groupId, deduplicationId, delaySeconds, messageAttributes } = message ?? {};
  if (typeof body !== 'string') {
    refuse(`body must be a string; got ${kindOf(body)}. A message is { body, groupId }`);
  }
  checkFields(message, queueUrl);
  checkText(body, 'body');
  if (isFifo && groupId === undefined) refuse('groupId is required on a FIFO queue');
  if (groupId !== undefined) checkId(groupId, 'groupId');
  if (deduplicationId !== undefined) checkId(deduplicationId, 'deduplicationId');
  if (delaySeconds !== undefined) checkDelay(delaySeconds, isFifo);
  if (messageAttributes !== undefined) checkAttributes(messageAttributes);
  const { messageSystemAttributes } = message;
  if (messageSystemAttributes !== undefined) checkSystemAttributes(messageSystemAttributes);
  checkFits(sizeOfMessage(message), "SQS's limit", MAX_BYTES);
}

/**
 * The size that SQS counts: the body, and each attribute's name, type and value. System attributes
 * do not count.
 */
export function sizeOfMessage({ body, messageAttributes }: SqsMessage): number {
  let bytes = Buffer.byteLength(body);
  if (!messageAttributes) return bytes;
  for (const [name, value] of Object.entries(messageAttributes)) {
    const { DataType = '', StringValue = '', BinaryValue } = value;
    bytes += Buffer.byteLength(name + DataType + StringValue) + (BinaryValue?.length ?? 0);
  }
  return bytes;
}

export function toEntry(
  message: SqsMessage,
  id: string,
  isFifo: boolean,
): SendMessageBatchRequestEntry {
  const { body, groupId, deduplicationId, delaySeconds, messageAttributes } = message;
  const { AWSTraceHeader } = message.messageSystemAttributes ?? {};
  return {
    Id: id,
    MessageBody: body,
    MessageGroupId: groupId,
    MessageDeduplicationId: deduplicationId,
    // Omit the delay on a FIFO queue, where `checkDelay` allows only 0. AWS accepts an explicit 0,
    // but some SQS emulators do not.
    DelaySeconds: isFifo ? undefined : delaySeconds,
    MessageAttributes: messageAttributes && copyOfAttributes(messageAttributes),
    MessageSystemAttributes: AWSTraceHeader && copyOfAttributes({ AWSTraceHeader }),
  };
}

/**
 * Copies a message's attributes, because tracing middleware may add its own attributes to the
 * object that is sent. Bytes are copied into a `Buffer`, because the SDK would send a `Uint8Array`
 * from another realm (such as a `vm` context) as an ordinary object.
 */
function copyOfAttributes(attributes: NonNullable<SqsMessage['messageAttributes']>) {
  return Object.fromEntries(
    Object.entries(attributes).map(([name, { DataType, StringValue, BinaryValue }]) => [
      name,
      BinaryValue ? { DataType, BinaryValue: Buffer.from(BinaryValue) } : { DataType, StringValue },
    ]),
  );
}

function refuse(flaw: string): never {
  throw new TypeError(`A message's ${flaw}`);
}

function checkText(text: string, name: string): void {
  if (text === '') refuse(`${name} must not be empty`);
  if (!FORBIDDEN.test(text)) return;
  refuse(
    `${name} has a character that SQS forbids: a control character, U+FFFE, U+FFFF or half of a ` +
      'surrogate pair. Encode it, in base64 for example',
  );
}

function checkId(id: unknown, name: string): void {
  if (typeof id === 'string' && ID.test(id)) return;
  refuse(`${name} must be a string of 1 to 128 ASCII letters, digits and punctuation marks`);
}

function checkDelay(seconds: number, isFifo: boolean): void {
  if (isFifo && seconds !== 0)
    refuse('delaySeconds must be 0 on a FIFO queue. Delay the queue itself');
  if (Number.isInteger(seconds) && seconds >= 0 && seconds <= MAX_DELAY_SECONDS) return;
  refuse(`delaySeconds must be a whole number from 0 to ${MAX_DELAY_SECONDS}`);
}

function checkAttributes(attributes: unknown): void {
  if (!isRecord(attributes)) refuse('messageAttributes must be an object of attributes by name');
  const entries = Object.entries(attributes);
  if (entries.length > MAX_ATTRIBUTES) {
    refuse(`messageAttributes must be at most ${MAX_ATTRIBUTES}; got ${entries.length}`);
  }
  for (const [name, value] of entries) {
    if (name.length > MAX_NAME_LENGTH || !ATTRIBUTE_NAME.test(name)) {
      refuse(
        `messageAttributes must have names of 1 to ${MAX_NAME_LENGTH} letters, digits, _ and -, ` +
          'with single dots between them, that do not start with AWS. or Amazon.',
      );
    }
    checkAttribute(value ?? {}, 'messageAttributes');
  }
}

function checkSystemAttributes(attributes: unknown): void {
  const form =
    "messageSystemAttributes must be { AWSTraceHeader: { DataType: 'String', StringValue } }";
  if (!isRecord(attributes)) refuse(form);
  for (const [name, value] of Object.entries(attributes)) {
    if (value === undefined) continue;
    if (name !== 'AWSTraceHeader' || !isRecord(value) || value.DataType !== 'String') refuse(form);
    checkAttribute(value, 'messageSystemAttributes');
  }
}

function checkAttribute(
  value: { [K in keyof MessageAttributeValue]?: unknown },
  field: string,
): void {
  const { DataType: type, StringValue: text, BinaryValue: bytes } = value;
  if (typeof type !== 'string' || !DATA_TYPE.test(type)) {
    refuse(`${field} must each have a DataType of 'String', 'Number' or 'Binary'`);
  }
  checkAttributeFields(value);
  if (type.startsWith('Binary')) {
    if (isUint8Array(bytes) && bytes.length > 0 && text === undefined) return;
    refuse(`${field} of type Binary must have only a BinaryValue: a Uint8Array, not empty`);
  }
  if (typeof text !== 'string' || bytes !== undefined) {
    refuse(`${field} of type String or Number must have only a StringValue: a string`);
  }
  checkText(text, `StringValue in ${field}`);
}
