// A stream's shards: routing, limits and resharding. Hash keys are cut to their top 48 bits.

import { hash } from 'node:crypto';
import { THROTTLED } from '../proxy.js';

// Under Jest each look-up of a global is slow.
const { performance } = globalThis;

export const MiB = 2 ** 20;
const HASH_KEYS = 2 ** 48;
const LOW_BITS = 80n;
/** What a shard can take at once in records of over 1 MiB. It refills at the shard's rate. */
const BURST_BYTES = 10 * MiB;

/** Kept, so that a test can take MD5 from the producer alone. */
const digest = hash;

export function hashKeyOf(partitionKey, explicitHashKey) {
  if (explicitHashKey !== undefined) return Number(BigInt(explicitHashKey) >> LOW_BITS);
  return parseInt(digest('md5', partitionKey).slice(0, 12), 16);
}

export const covers = (shard, key) => shard.start <= key && key < shard.end;

export class Stream {
  /** The open shards at first, and after each split or merge. Writes and the listing each move through these. */
  #shapes = [[]];
  #written = 0;
  #listed = 0;
  #made = 0;
  #isWindowed;
  #turn = 0;

  /** The service does not say how it counts a second: `limits` is 'window' or 'bucket'. */
  constructor(shards, limits, reshards) {
    this.#isWindowed = limits === 'window';
    const edge = (n) => Math.floor((HASH_KEYS * n) / shards);
    for (let n = 0; n < shards; n++) this.open.push(this.#newShard(edge(n), edge(n + 1)));
    const at = (time, change) => (time > 0 ? setTimeout(change, time) : change());
    for (const { kind, from, listedFrom = from } of reshards) {
      const last = this.#shapes.at(-1);
      this.#shapes.push(kind === 'split' ? this.#split(last) : this.#merge(last));
      at(from, () => this.#written++);
      at(listedFrom, () => this.#listed++);
    }
  }

  /** The shards that take writes. */
  get open() {
    return this.#shapes[this.#written];
  }

  #split([{ start, end }, ...rest]) {
    const middle = Math.floor((start + end) / 2);
    return [this.#newShard(start, middle), this.#newShard(middle, end), ...rest];
  }

  #merge([{ start }, { end }, ...rest]) {
    return [this.#newShard(start, end), ...rest];
  }

  shardOf(key) {
    return this.open.find((shard) => key < shard.end);
  }

  /** With the AUTO strategy. */
  nextShard() {
    return this.open[this.#turn++ % this.open.length];
  }

  /** Counts a record against the part of a shard's limits that is left for us, or gives an error code. */
  admit(shard, bytes, share) {
    const time = performance.now();
    const seconds = (time - shard.at) / 1000;
    const refill = this.#isWindowed
      ? Math.floor(time / 1000) - Math.floor(shard.at / 1000)
      : seconds;
    shard.at = time;
    shard.records = Math.min(share, shard.records + share * refill);
    shard.bytes = Math.min(share, shard.bytes + share * refill);
    shard.burst = Math.min(BURST_BYTES, shard.burst + share * seconds * MiB);
    if (bytes > MiB) {
      if (share === 0 || bytes > shard.burst) return THROTTLED;
      shard.burst -= bytes;
    } else {
      // A record goes in while any room is left, and the next pay for it.
      if (shard.records < 1e-9 || shard.bytes <= 0) return THROTTLED;
      shard.records -= 1 / 1000;
      shard.bytes -= bytes / MiB;
    }
  }

  /** As `ListShards` gives them. */
  list() {
    const shapes = this.#shapes.slice(0, this.#listed + 1);
    return [...new Set(shapes.flat())].map((shard) => ({
      ShardId: shard.id,
      HashKeyRange: {
        StartingHashKey: `${BigInt(shard.start) << LOW_BITS}`,
        EndingHashKey: `${(BigInt(shard.end) << LOW_BITS) - 1n}`,
      },
      SequenceNumberRange: shapes.at(-1).includes(shard) ? {} : { EndingSequenceNumber: '1' },
    }));
  }

  #newShard(start, end) {
    const id = `shardId-${`${this.#made++}`.padStart(12, '0')}`;
    return { id, start, end, at: 0, records: 1, bytes: 1, burst: BURST_BYTES };
  }
}
