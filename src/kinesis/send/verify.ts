// The KCL silently discards an aggregate that holds any record outside its shard's range, even an
// aggregate of one. So one counts as stored only if a map that is in date says that its shard covers it.
// After a resend the KCL sees each record once, or twice if the shards could not be listed in time.
// A reader that does not filter by range sees it twice.

import { isInDate, type ShardDirectory } from '../shards/directory.js';
import type { ShardMap } from '../shards/map.js';
import type { TimeBudget } from '../shards/time-budget.js';
import { ShardPack } from './pack.js';
import { isReceipt, type Sent } from './put.js';

/** Checks where a call's records landed against `map`, and gives those that must be sent again. */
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
  // Records that were not packed by shard have not been hashed, and one is sample enough.
  for (const { sent, shardId } of landings.filter(
    ({ sent }, at) => at === 0 || sent.pack instanceof ShardPack,
  )) {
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
    // A stream made anew has the old ids, so even a pack that landed as expected may be lost.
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
