import { hash } from 'node:crypto';
import type { Shard } from '@aws-sdk/client-kinesis';
import type { Route } from '../record.js';

/** A 128-bit hash key as 16 bytes in a string: these sort as the numbers do, and cost the least. */
export type Hash = string;

function fromDecimal(key: string): Hash {
  return Buffer.from(BigInt(key).toString(16).padStart(32, '0'), 'hex').toString('latin1');
}

export function toDecimal(key: Hash): string {
  return BigInt(`0x${Buffer.from(key, 'latin1').toString('hex')}`).toString();
}

/** The number by which the service routes a record. It is worked out once, and kept in the route. */
export function hashOf(route: Route): Hash {
  const { partitionKey, explicitHashKey } = route;
  route.hash ??=
    explicitHashKey === undefined
      ? hash('md5', partitionKey, 'binary')
      : fromDecimal(explicitHashKey);
  return route.hash;
}

/** False where MD5 is forbidden, as in FIPS mode. */
export function canHash(): boolean {
  try {
    return hash('md5', '') !== '';
  } catch {
    return false;
  }
}

interface Range {
  readonly id: string;
  readonly start: Hash;
  readonly end: Hash;
  readonly isOpen: boolean;
}

function rangeOf({ ShardId: id, HashKeyRange, SequenceNumberRange }: Shard): Range {
  const { StartingHashKey: start, EndingHashKey: end } = HashKeyRange ?? {};
  if (!id || !start || !end) throw new Error('ListShards gave a shard with no id or range');
  const isOpen = !SequenceNumberRange?.EndingSequenceNumber;
  return { id, start: fromDecimal(start), end: fromDecimal(end), isOpen };
}

/** A stream's shards at one moment. A shard's range never changes, so closed ones are kept too. */
export class ShardMap {
  readonly openIds: readonly string[];
  readonly #byId: Map<string, Range>;
  readonly #open: Range[];

  /** `listedAt` is when the listing was asked for. */
  constructor(
    shards: readonly Shard[],
    readonly listedAt: number,
  ) {
    const ranges = shards.map(rangeOf);
    this.#byId = new Map(ranges.map((range) => [range.id, range]));
    this.#open = ranges.filter(({ isOpen }) => isOpen).sort((a, b) => (a.end < b.end ? -1 : 1));
    this.openIds = this.#open.map(({ id }) => id);
  }

  /** The open shard for a hash. A listing taken in the midst of resharding may have none. */
  shardOf(key: Hash): string | undefined {
    let low = 0;
    let high = this.#open.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#open[middle]!.end < key) low = middle + 1;
      else high = middle;
    }
    const range = this.#open[low];
    return range && range.start <= key ? range.id : undefined;
  }

  knows(shardId: string): boolean {
    return this.#byId.has(shardId);
  }

  isClosed(shardId: string): boolean {
    return this.#byId.get(shardId)?.isOpen === false;
  }

  /** False for a shard that this map does not know. */
  covers(shardId: string, lowest: Hash, highest: Hash): boolean {
    const range = this.#byId.get(shardId);
    return !!range && range.start <= lowest && highest <= range.end;
  }
}
