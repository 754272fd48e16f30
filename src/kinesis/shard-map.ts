import { hash } from 'node:crypto';
import type { Shard } from '@aws-sdk/client-kinesis';
import type { WireRecord } from './record.js';

/** A 128-bit hash key as 32 hex digits, which sort as the numbers do and cost less than a BigInt. */
export type Hash = string;

function fromDecimal(key: string): Hash {
  return BigInt(key).toString(16).padStart(32, '0');
}

export function toDecimal(key: Hash): string {
  return BigInt(`0x${key}`).toString();
}

/** The number by which the service routes a record. */
export function hashOf({ PartitionKey, ExplicitHashKey }: WireRecord): Hash {
  return ExplicitHashKey === undefined ? hash('md5', PartitionKey) : fromDecimal(ExplicitHashKey);
}

interface Range {
  readonly id: string;
  readonly start: Hash;
  readonly end: Hash;
}

/** A stream's shards at one moment. A shard's range never changes, so closed ones are kept too. */
export class ShardMap {
  readonly #byId = new Map<string, Range>();
  readonly #open: Range[] = [];

  constructor(shards: readonly Shard[]) {
    for (const { ShardId, HashKeyRange, SequenceNumberRange } of shards) {
      const start = fromDecimal(HashKeyRange!.StartingHashKey!);
      const range = { id: ShardId!, start, end: fromDecimal(HashKeyRange!.EndingHashKey!) };
      this.#byId.set(range.id, range);
      if (!SequenceNumberRange?.EndingSequenceNumber) this.#open.push(range);
    }
    this.#open.sort((a, b) => (a.end < b.end ? -1 : 1));
  }

  /** The open shard for a hash. A listing taken in the midst of resharding may have none. */
  shardOf(key: Hash): string | undefined {
    let low = 0;
    for (let high = this.#open.length; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.#open[middle]!.end < key) low = middle + 1;
      else high = middle;
    }
    const range = this.#open[low];
    return range && range.start <= key ? range.id : undefined;
  }

  /** False for a shard that this map does not know. */
  covers(shardId: string, keys: readonly Hash[]): boolean {
    const range = this.#byId.get(shardId);
    return !!range && keys.every((key) => range.start <= key && key <= range.end);
  }
}
