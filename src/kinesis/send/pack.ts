import { sizeOfData, toWire, type Outgoing, type WireRecord } from '../record.js';
import { hashOf, toDecimal, type Hash } from '../shards/map.js';
import type { Target } from '../target.js';
import { AggregateBuilder, MAX_AGGREGATE_BYTES } from './kpl.js';

/**
 * The partition key of every aggregate when the `ordered` option is on. AWS Lambda may read
 * aggregates with different partition keys in parallel, which would break the order of the records
 * inside. The key does not choose the shard, because each aggregate has an explicit hash key.
 */
const ORDERED_KEY = 'a';

/** One or more of the user's records that are sent as a single Kinesis record. */
export interface Pack {
  readonly members: readonly Outgoing[];
  readonly isAggregate: boolean;
  /** The hash key by which Kinesis chooses the pack's shard. */
  hash(): Hash;
  toWire(): WireRecord;
}

export class LonePack implements Pack {
  readonly members: readonly [Outgoing];
  readonly isAggregate = false;

  constructor(record: Outgoing) {
    this.members = [record];
  }

  hash(): Hash {
    return hashOf(this.members[0].route);
  }

  toWire(): WireRecord {
    return toWire(this.members[0]);
  }
}

/** The most bytes in an aggregate of an ordered producer. */
export function maxOrderedBytes({ maxRecordBytes }: Target): number {
  return Math.min(MAX_AGGREGATE_BYTES, maxRecordBytes - ORDERED_KEY.length);
}

/** Records for one shard, which are sent together as an aggregate. */
export class ShardPack implements Pack {
  readonly shardId: string;
  readonly members: Outgoing[];
  readonly #first: Outgoing;
  readonly #isOrdered: boolean;
  readonly #outerKey: string;
  /** Unset if the first record is too large to be put in an aggregate. */
  readonly #builder: AggregateBuilder | undefined;
  /** True if the first record is so large that no other record may join it. */
  readonly #isFull: boolean;
  #lowest: Hash;
  #highest: Hash;

  constructor(shardId: string, first: Outgoing, { ordered, maxRecordBytes }: Target) {
    this.shardId = shardId;
    this.members = [first];
    this.#first = first;
    this.#isOrdered = ordered;
    this.#outerKey = ordered ? ORDERED_KEY : first.route.partitionKey;
    this.#lowest = hashOf(first.route);
    this.#highest = this.#lowest;

    const maxBytes = maxRecordBytes - sizeOfData(this.#outerKey);
    const shared = builderWith(first, Math.min(maxBytes, MAX_AGGREGATE_BYTES));
    this.#isFull = !shared;
    this.#builder = shared ?? (ordered ? builderWith(first, maxBytes) : undefined);
  }

  /**
   * Whether the pack is sent in the aggregate format. Normally only a pack of two or more records
   * is aggregated. With the `ordered` option, a single record is aggregated too, so that it has the
   * same partition key (`ORDERED_KEY`) as the other aggregates.
   */
  get isAggregate(): boolean {
    return !!this.#builder && (this.#isOrdered || this.members.length > 1);
  }

  get room(): number {
    return this.#isFull ? 0 : (this.#builder?.room ?? 0);
  }

  get hashes(): readonly [lowest: Hash, highest: Hash] {
    return [this.#lowest, this.#highest];
  }

  tryAdd(record: Outgoing): boolean {
    const hash = hashOf(record.route);
    if (this.#isFull || !this.#builder?.add(record)) return false;
    this.members.push(record);
    if (hash < this.#lowest) this.#lowest = hash;
    else if (hash > this.#highest) this.#highest = hash;
    return true;
  }

  /**
   * The hash that decides the aggregate's shard: the highest hash among its records.
   *
   * The highest hash is used so that an outdated shard map is noticed. If the stream is recreated
   * with more shards, each shard id covers lower hashes than before. Some of the aggregate's
   * records may then be above their shard's range, and readers discard such records. In that case
   * the highest hash is above the range too, so Kinesis reports an unexpected shard id. With a
   * lower hash, Kinesis could report the expected id, and the loss would go unnoticed.
   */
  hash(): Hash {
    return this.#highest;
  }

  toWire(): WireRecord {
    if (!this.#builder || !this.isAggregate) return toWire(this.#first);
    const Data = this.#builder.build();
    return { Data, PartitionKey: this.#outerKey, ExplicitHashKey: toDecimal(this.#highest) };
  }
}

function builderWith(record: Outgoing, maxBytes: number): AggregateBuilder | undefined {
  const builder = new AggregateBuilder(maxBytes);
  return builder.add(record) ? builder : undefined;
}
