import { randomInt } from 'node:crypto';
import { isUint8Array } from 'node:util/types';
import { checkFits } from '../queue/limits.js';
import { unsendable } from './errors.js';
import type { KinesisRecord } from './types.js';

/** A record as the service takes it. */
export interface WireRecord {
  readonly Data: Uint8Array;
  readonly PartitionKey: string;
  readonly ExplicitHashKey?: string | undefined;
}

const MAX_KEY_LENGTH = 256;
const SPARE_KEY_LENGTH = 8;
const SPARE_KEYS = 36 ** SPARE_KEY_LENGTH;

let lastSpareKey: number | undefined;

/** A key for a record that has none. The service hashes it, so a counter spreads evenly. */
function spareKey(): string {
  lastSpareKey = ((lastSpareKey ?? randomInt(SPARE_KEYS)) + 1) % SPARE_KEYS;
  return lastSpareKey.toString(36).padStart(SPARE_KEY_LENGTH, '0');
}

/** What the service counts toward its limits: data and key, in UTF-8. */
export function sizeOfRecord({ data, partitionKey }: KinesisRecord): number {
  const keyBytes = partitionKey === undefined ? SPARE_KEY_LENGTH : Buffer.byteLength(partitionKey);
  return Buffer.byteLength(data) + keyBytes;
}

export function sizeOfWire({ Data, PartitionKey }: WireRecord): number {
  return sizeOfRecord({ data: Data, partitionKey: PartitionKey });
}

/** Throws if the service would refuse the record, and with it the whole call. */
export function checkRecord(record: KinesisRecord, maxRecordBytes: number): void {
  const flaw = flawOf(record);
  if (flaw) throw unsendable(new TypeError(`A record's ${flaw}`));
  checkFits(sizeOfRecord(record), 'maxRecordBytes', maxRecordBytes);
}

/** Says what is wrong in words that show no part of the record. */
function flawOf(
  record: Partial<Record<keyof KinesisRecord, unknown>> | undefined,
): string | undefined {
  const { data, partitionKey: key, explicitHashKey: hashKey } = record ?? {};
  if (typeof data !== 'string' && !isUint8Array(data)) {
    return `data must be a string or a Uint8Array; got ${typeof data}`;
  }
  if (key !== undefined && (typeof key !== 'string' || !key || key.length > MAX_KEY_LENGTH)) {
    const got = typeof key === 'string' ? `${key.length} characters` : typeof key;
    return `partitionKey must be a string of 1 to ${MAX_KEY_LENGTH} characters; got ${got}`;
  }
  if (hashKey !== undefined && !isHashKey(hashKey)) {
    return 'explicitHashKey must be a string of decimal digits, for a number below 2^128';
  }
  return undefined;
}

function isHashKey(key: unknown): boolean {
  return typeof key === 'string' && /^(0|[1-9]\d{0,38})$/.test(key) && BigInt(key) < 2n ** 128n;
}

export function toWire({ data, partitionKey, explicitHashKey }: KinesisRecord): WireRecord {
  return {
    Data: typeof data === 'string' ? Buffer.from(data) : data,
    PartitionKey: partitionKey ?? spareKey(),
    ExplicitHashKey: explicitHashKey,
  };
}
