import { now } from '../../support/runtime.js';
import type { Hash, ShardMap } from './map.js';

/** Receipts from shards that were not expected, until a listing explains them. */
export class Strays {
  readonly #maxAgeMs: number;
  readonly #byShard = new Map<string, { readonly hash: Hash; readonly seenAt: number }>();
  readonly #explainedAt = new Map<string, number>();

  /** After `maxAgeMs` a shard that no listing has is taken to be gone, with its stream. */
  constructor(maxAgeMs: number) {
    this.#maxAgeMs = maxAgeMs;
  }

  get isEmpty(): boolean {
    return this.#byShard.size === 0;
  }

  /** Whether a listing has lately explained a receipt from this shard. */
  isExplained(shardId: string): boolean {
    return now() - (this.#explainedAt.get(shardId) ?? -Infinity) < this.#maxAgeMs;
  }

  add(shardId: string, hash: Hash): void {
    if (!this.#byShard.has(shardId)) this.#byShard.set(shardId, { hash, seenAt: now() });
  }

  /**
   * Forgets those that a new map explains, as after a split or merge. True if a listing that came
   * after some receipt has its shard, with a range that lacks its hash: only `AUTO` does that.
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
