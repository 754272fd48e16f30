import { isError } from '../support/thrown.js';
import { AggregateBuilder } from './kpl.js';
import { putRecords, type Outcome } from './put.js';
import type { WireRecord } from './record.js';
import { ShardDirectory } from './shard-directory.js';
import { hashOf, toDecimal, type Hash, type ShardMap } from './shard-map.js';
import type { Target } from './target.js';

/** The reference producer's limit, which readers are known to cope with. */
const MAX_AGGREGATE_BYTES = 51_200;
/** An aggregate is routed by its explicit hash key, but must have a partition key too. */
const AGGREGATE_KEY = 'a';
/** After this many tries with a map, records go unaggregated, which is safe on any shard. */
const AGGREGATED_ROUNDS = 2;

/** A record and its position in the batch. */
interface Member {
  readonly record: WireRecord;
  readonly index: number;
  readonly hash: Hash;
}

/** Records that travel as one, and the shard that they are meant for. */
interface Pack {
  readonly members: Member[];
  readonly shardId?: string;
  readonly builder?: AggregateBuilder;
}

/**
 * Like `putRecords`, but packs the records of each shard together. The KCL silently discards an
 * aggregate that holds any record outside its shard's range, so one that lands on such a shard
 * does not count as stored, and its records are sent again.
 */
export function createAggregator(target: Target) {
  const directory = new ShardDirectory(target);
  const maxBytes = Math.min(MAX_AGGREGATE_BYTES, target.maxRecordBytes - AGGREGATE_KEY.length);

  return async (records: WireRecord[], signal?: AbortSignal): Promise<Outcome[]> => {
    const outcomes = new Array<Outcome>(records.length);
    let toSend = records.map((record, index) => ({ record, index, hash: hashOf(record) }));

    for (let round = 1; toSend.length > 0; round++) {
      const map = round <= AGGREGATED_ROUNDS ? await directory.current() : undefined;
      const packs = pack(toSend, map, maxBytes);
      const replies = await putRecords(target, packs.map(wrap), signal);
      const strayed = packs.map(({ shardId }, position) => {
        const reply = replies[position]!;
        return !!shardId && !isError(reply) && reply.shardId !== shardId;
      });
      const newMap = strayed.includes(true) ? await directory.replace(map!) : undefined;

      toSend = packs.flatMap(({ members }, position) => {
        const reply = replies[position]!;
        const aggregated = members.length > 1 && !isError(reply);
        if (aggregated && strayed[position]) {
          const hashes = members.map(({ hash }) => hash);
          if (!newMap?.covers(reply.shardId, hashes)) return members;
        }
        members.forEach(({ index }, subSequenceNumber) => {
          outcomes[index] = aggregated ? { ...reply, subSequenceNumber } : reply;
        });
        return [];
      });
    }
    return outcomes;
  };
}

/** Groups by shard, in order. A record with no known shard, or too large to share, goes alone. */
function pack(members: Member[], map: ShardMap | undefined, maxBytes: number): Pack[] {
  const packs: Pack[] = [];
  const open = new Map<string, Pack>();
  for (const member of members) {
    const shardId = map?.shardOf(member.hash);
    if (shardId === undefined) {
      packs.push({ members: [member] });
      continue;
    }
    let current = open.get(shardId);
    if (!current?.builder?.add(member.record)) {
      const builder = new AggregateBuilder(maxBytes);
      current = { members: [], shardId, builder: builder.add(member.record) ? builder : undefined };
      packs.push(current);
      open.set(shardId, current);
    }
    current.members.push(member);
  }
  return packs;
}

function wrap({ members, builder }: Pack): WireRecord {
  const { record, hash } = members[0]!;
  if (members.length === 1) return record;
  return { Data: builder!.build(), PartitionKey: AGGREGATE_KEY, ExplicitHashKey: toDecimal(hash) };
}
