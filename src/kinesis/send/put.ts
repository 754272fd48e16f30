import { PutRecordsCommand } from '@aws-sdk/client-kinesis';
import { entryError } from '../../aws/errors.js';
import { callError } from '../errors.js';
import { sizeOfWire, type WireRecord } from '../record.js';
import { MAX_RECORDS_PER_CALL, type Target } from '../target.js';
import type { KinesisReceipt } from '../types.js';
import type { Pack } from './pack.js';

export type PutResult = KinesisReceipt | Error;

/**
 * One record of a `PutRecords` call, with Kinesis's reply to the record.
 *
 * Using a class here, and not an object literal, saves memory. V8 may allocate object literals
 * directly in the old generation of its heap, where they would keep every reply alive until a full
 * garbage collection.
 */
export class Sent {
  constructor(
    readonly pack: Pack,
    readonly wire: WireRecord,
    readonly reply: PutResult,
  ) {}
}

export function isReceipt(outcome: PutResult): outcome is KinesisReceipt {
  return 'sequenceNumber' in outcome;
}

/** Stores records in as few calls as the limits allow, one after another. Never rejects. */
export async function putRecords(
  target: Target,
  records: WireRecord[],
  signal?: AbortSignal,
): Promise<PutResult[]> {
  const outcomes: PutResult[] = [];
  for (const call of splitIntoCalls(records, target.maxRequestBytes)) {
    outcomes.push(...(await putOnce(target, call, signal)));
  }
  return outcomes;
}

function* splitIntoCalls(records: WireRecord[], maxBytes: number): Generator<WireRecord[]> {
  let call: WireRecord[] = [];
  let bytes = 0;
  for (const record of records) {
    const size = sizeOfWire(record);
    if (call.length === MAX_RECORDS_PER_CALL || bytes + size > maxBytes) {
      yield call;
      call = [];
      bytes = 0;
    }
    call.push(record);
    bytes += size;
  }
  if (call.length > 0) yield call;
}

async function putOnce(
  { client, stream }: Target,
  records: WireRecord[],
  abortSignal?: AbortSignal,
): Promise<PutResult[]> {
  try {
    abortSignal?.throwIfAborted();
    const command = new PutRecordsCommand({ ...stream, Records: records });
    const { Records: entries = [] } = await client.send(command, { abortSignal });
    if (entries.length !== records.length) {
      throw new Error(`Kinesis answered for ${entries.length} of ${records.length} records`);
    }
    // Records with the same error code and message share one `Error` object. Creating an `Error` is
    // slow, and a throttled call can have hundreds of failed records.
    const errors = new Map<string, Error>();
    return entries.map(({ ShardId, SequenceNumber, ErrorCode, ErrorMessage }) => {
      if (!ErrorCode && ShardId && SequenceNumber) {
        return { shardId: ShardId, sequenceNumber: SequenceNumber };
      }
      const key = `${ErrorCode} ${ErrorMessage}`;
      const error = errors.get(key) ?? entryError(ErrorCode ?? 'InternalFailure', ErrorMessage);
      errors.set(key, error);
      return error;
    });
  } catch (thrown) {
    const error = callError(thrown);
    return records.map(() => error);
  }
}
