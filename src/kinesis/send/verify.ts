// The Kinesis Client Library (KCL) silently discards an aggregate if any record in it is outside
// the shard's hash range. That applies even to an aggregate of one record. So an aggregate counts
// as stored only if a recent shard map shows that the shard's range holds all its records. Any
// other aggregate is sent again.
//
// After such a resend, the KCL sees each record once, or twice if the shards could not be listed in
// time. A reader that does not filter by hash range sees each record twice.

import { isInDate, type ShardDirectory } from '../shards/directory.js';
import type { ShardMap } from '../shards/map.js';
import type { TimeBudget } from '../shards/time-budget.js';
import { ShardPack } from './pack.js';
import { isReceipt, type Sent } from './put.js';

/** Checks which shards stored a call's records. Returns the aggregates that must be sent again. */
export async function findDiscarded(
  call: readonly Sent[],
  map: ShardMap,
  directory: ShardDirectory,
  budget: TimeBudget,
): Promise<Set<Sent>> {
  const landings = call.flatMap((sent) =>
    isReceipt(sent.reply) ? { sent, shardId: sent.reply.shardId } : [],
  );
  let hasStrays = false;
  // Check whether records reached the shards that the map predicted. The check needs a record's
  // hash. A `ShardPack` (records grouped by shard) already has a hash, so all of those are checked.
  // Other records would have to be hashed first, so they are skipped. The exception is the call's
  // first stored record, which is always checked as a sample.
  const checked = landings.filter(({ sent }, at) => at === 0 || sent.pack instanceof ShardPack);
  for (const { sent, shardId } of checked) {
    const hash = directory.guard(() => sent.pack.hash());
    if (hash === undefined || (map.shardOf(hash) ?? shardId) === shardId) continue;
    directory.noteStray(shardId, hash);
    hasStrays = true;
  }
  if (!isInDate(map)) directory.distrust(map);
  const hasAggregates = landings.some(({ sent }) => sent.pack.isAggregate);
  if (hasStrays || (hasAggregates && !isInDate(map))) await directory.replace(budget);

  const { latest = map } = directory;
  const discarded = new Set<Sent>();
  for (const { sent, shardId } of landings) {
    const { pack } = sent;
    if (!(pack instanceof ShardPack) || !pack.isAggregate) continue;
    // Readers keep an aggregate only if the hashes of all its records are in the shard's hash
    // range. If the latest map gives that range reliably (`canTell`), check the hashes. Otherwise
    // check only that the aggregate reached the expected shard id, and that `map` is still recent.
    // That check is weaker, because a recreated stream reuses the old ids with new ranges.
    const canTell =
      latest === map
        ? isInDate(map) && directory.explains(shardId, pack.hash())
        : latest.knows(shardId);
    const isKept = canTell
      ? latest.covers(shardId, ...pack.hashes)
      : pack.shardId === shardId && isInDate(map);
    if (isKept) continue;
    discarded.add(sent);
    if (latest.isClosed(shardId)) directory.suspendPacking();
  }
  return discarded;
}
