// The KCL silently discards an aggregate that holds any record outside its shard's range. So one
// counts as stored only if a map that is in date says that its shard covers it.

import type { Budget } from '../shards/budget.js';
import { isInDate, type ShardDirectory } from '../shards/directory.js';
import type { ShardMap } from '../shards/map.js';
import { ShardPack, type Pack } from './pack.js';

/** A pack, and the shard that stored it. */
export interface Landing {
  readonly pack: Pack;
  readonly shardId: string;
}

/** Of packs that were made by `map`, those that must be sent again. */
export async function findDiscarded(
  landings: readonly Landing[],
  map: ShardMap,
  directory: ShardDirectory,
  budget: Budget,
): Promise<Set<Pack>> {
  const strays = landings.filter(({ pack, shardId }) => pack.shardId && pack.shardId !== shardId);
  const newest =
    strays.length > 0 || !isInDate(map)
      ? await directory.replace(
          map,
          strays.map(({ shardId }) => shardId),
          budget,
        )
      : directory.trusted;

  const isDiscarded = ({ pack, shardId }: Landing) => {
    // A lone record is routed by its own hash.
    if (!(pack instanceof ShardPack) || pack.members.length === 1) return false;
    // A stream made anew has the old ids, so even a pack that landed as expected may be lost.
    if (newest?.knows(shardId)) return !newest.covers(shardId, ...pack.hashes);
    return pack.shardId !== shardId || !isInDate(map);
  };
  return new Set(landings.filter(isDiscarded).map(({ pack }) => pack));
}
