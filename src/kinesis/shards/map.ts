import { hash } from 'node:crypto';
import type { Shard } from '@aws-sdk/client-kinesis';
import type { Route } from '../record.js';

/**
 * A 128-bit hash key, as a string of 16 one-byte characters. Such strings sort in the same order as
 * the numbers, and are cheaper to create than a `bigint`.
 */
export type Hash = string;

function fromDecimal(key: string): Hash {
  return Buffer.from(BigInt(key).toString(16).padStart(32, '0'), 'hex').toString('latin1');
}

export function toDecimal(key: Hash): string {
  return BigInt(`0x${Buffer.from(key, 'latin1').toString('hex')}`).toString();
}

/** The hash key by which Kinesis chooses a record's shard. The result is cached in `route`. */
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

interface ShardRange {
  readonly id: string;
  readonly start: Hash;
  readonly end: Hash;
  readonly isOpen: boolean;
}

function rangeOf({ ShardId: id, HashKeyRange, SequenceNumberRange }: Shard): ShardRange {
  const { StartingHashKey: start, EndingHashKey: end } = HashKeyRange ?? {};
  if (!id || !start || !end) throw new Error('ListShards gave a shard with no id or range');
  const isOpen = !SequenceNumberRange?.EndingSequenceNumber;
  return { id, start: fromDecimal(start), end: fromDecimal(end), isOpen };
}

/**
 * A stream's shards, as listed at one moment. Closed shards are included, because Kinesis may
 * report that it stored a record on a shard that has since closed. A shard's hash range never
 * changes, so the map can still check that the record belongs on that shard.
 */
export class ShardMap {
  readonly openIds: readonly string[];
  readonly #byId: Map<string, ShardRange>;
  readonly #open: ShardRange[];

  /** `listedAt` is the time at which the listing was requested. */
  constructor(
    shards: readonly Shard[],
    readonly listedAt: number,
  ) {
    const ranges = shards.map(rangeOf);
    this.#byId = new Map(ranges.map((range) => [range.id, range]));
    this.#open = ranges.filter(({ isOpen }) => isOpen).sort((a, b) => (a.end < b.end ? -1 : 1));
    this.openIds = this.#open.map(({ id }) => id);
  }

  /**
   * The open shard whose range holds `key`. A listing made during resharding may have no such
   * shard.
   */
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

  /** Whether the shard's range holds both hashes. False for a shard that is not in this map. */
  covers(shardId: string, lowest: Hash, highest: Hash): boolean {
    const range = this.#byId.get(shardId);
    return !!range && range.start <= lowest && highest <= range.end;
  }
}
