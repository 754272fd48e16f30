import { now } from '../../support/runtime.js';
import type { Hash, ShardMap } from './map.js';

/**
 * Tracks *strays*: records that Kinesis stored on an unexpected shard. A stray is *explained*, and
 * forgotten, when a later listing shows that the shard's range holds the record's hash.
 */
export class Strays {
  readonly #maxAgeMs: number;
  readonly #byShard = new Map<string, { readonly hash: Hash; readonly seenAt: number }>();
  readonly #explainedAt = new Map<string, number>();

  /**
   * `maxAgeMs` is how long to remember a record that was stored on an unexpected shard. If no
   * listing of the shards explains the record in that time, the stream that stored it has probably
   * been deleted.
   */
  constructor(maxAgeMs: number) {
    this.#maxAgeMs = maxAgeMs;
  }

  get isEmpty(): boolean {
    return this.#byShard.size === 0;
  }

  /**
   * Whether a recent listing of the shards showed that this shard was right to store a record that
   * was expected on another shard. The shard was right if its hash range contains the record's
   * hash.
   */
  isExplained(shardId: string): boolean {
    return now() - (this.#explainedAt.get(shardId) ?? -Infinity) < this.#maxAgeMs;
  }

  add(shardId: string, hash: Hash): void {
    if (!this.#byShard.has(shardId)) this.#byShard.set(shardId, { hash, seenAt: now() });
  }

  /**
   * Updates the strays (records that were stored on an unexpected shard) from a new shard map. A
   * stray is forgotten if it is too old, or if the map shows that it belongs on its shard, as after
   * a split or a merge.
   *
   * Returns true, and forgets all strays, if one of them proves that the stream ignores partition
   * keys. The proof is a hash outside its shard's range, in a map that was listed after the record
   * was stored. Only the `AUTO` distribution strategy stores records in that way.
   */
  showKeysIgnored(map: ShardMap): boolean {
    for (const [shardId, { hash, seenAt }] of this.#byShard) {
      const isCovered = map.covers(shardId, hash, hash);
      if (isCovered) this.#explainedAt.set(shardId, now());
      if (isCovered || now() - seenAt > this.#maxAgeMs) {
        this.#byShard.delete(shardId);
      } else if (map.knows(shardId) && map.listedAt >= seenAt) {
        this.#byShard.clear();
        return true;
      }
    }
    return false;
  }
}
