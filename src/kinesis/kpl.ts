// The Kinesis Producer Library's aggregate: four magic bytes, a protobuf message, and its MD5.
//
//   message Aggregate { repeated string keys = 1; repeated string hashKeys = 2; repeated Record records = 3; }
//   message Record { uint64 keyIndex = 1; optional uint64 hashKeyIndex = 2; bytes data = 3; }

import { hash } from 'node:crypto';
import type { WireRecord } from './record.js';

const MAGIC = Uint8Array.of(0xf3, 0x89, 0x9a, 0xc2);
const DIGEST_BYTES = 16;

function varint(value: number): number[] {
  const bytes = [];
  for (; value > 127; value >>>= 7) bytes.push((value & 127) | 128);
  return [...bytes, value];
}

const numberField = (field: number, value: number) => [field << 3, ...varint(value)];
const bytesHeader = (field: number, length: number) => [(field << 3) | 2, ...varint(length)];

type Chunk = ArrayLike<number>;

function stringField(field: number, text: string): Chunk[] {
  const bytes = Buffer.from(text);
  return [bytesHeader(field, bytes.length), bytes];
}

/** Builds one aggregate. Protobuf lets fields interleave, so each key goes just before its first use. */
export class AggregateBuilder {
  readonly #maxBytes: number;
  readonly #keys = new Map<string, number>();
  readonly #hashKeys = new Map<string, number>();
  readonly #chunks: Chunk[] = [MAGIC];
  #bytes = MAGIC.length + DIGEST_BYTES;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** False, with nothing added, if the record would take the aggregate over its limit. */
  add({ Data: data, PartitionKey: key, ExplicitHashKey: hashKey }: WireRecord): boolean {
    const chunks: Chunk[] = [];
    const indexIn = (table: Map<string, number>, field: number, text: string) => {
      if (!table.has(text)) chunks.push(...stringField(field, text));
      return table.get(text) ?? table.size;
    };
    const keyIndex = indexIn(this.#keys, 1, key);
    const hashKeyIndex = hashKey === undefined ? undefined : indexIn(this.#hashKeys, 2, hashKey);
    const head = numberField(1, keyIndex);
    if (hashKeyIndex !== undefined) head.push(...numberField(2, hashKeyIndex));
    head.push(...bytesHeader(3, data.length));
    chunks.push(bytesHeader(3, head.length + data.length), head, data);

    const bytes = chunks.reduce((sum, chunk) => sum + chunk.length, this.#bytes);
    if (bytes > this.#maxBytes) return false;
    this.#bytes = bytes;
    this.#chunks.push(...chunks);
    this.#keys.set(key, keyIndex);
    if (hashKey !== undefined) this.#hashKeys.set(hashKey, hashKeyIndex!);
    return true;
  }

  build(): Uint8Array {
    const aggregate = Buffer.alloc(this.#bytes);
    let end = 0;
    for (const chunk of this.#chunks) {
      aggregate.set(chunk, end);
      end += chunk.length;
    }
    aggregate.set(hash('md5', aggregate.subarray(MAGIC.length, end), 'buffer'), end);
    return aggregate;
  }
}
