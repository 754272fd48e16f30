import type { Outgoing } from '../record.js';
import { hashOf, type Hash, type ShardMap } from '../shards/map.js';
import type { Target } from '../target.js';
import { sizeOfFrame, sizeOfMember } from './kpl.js';
import { packAlone, ShardPack, type Pack } from './pack.js';

/** Records that may be under way together, in packs. With `ordered`, no two packs share a key. */
export class Round {
  readonly packs: Pack[] = [];
  /** The records that must wait for one of the packs. */
  readonly later: Outgoing[] = [];
  readonly #target: Target;
  readonly #map: ShardMap | undefined;
  readonly #open = new Map<string, ShardPack>();

  /** Without a map, each record goes alone. */
  constructor(records: readonly Outgoing[], target: Target, map: ShardMap | undefined) {
    this.#target = target;
    this.#map = map;
    if (target.ordered) for (const run of groupByKey(records)) this.#addRun(run);
    else for (const record of records) this.#add(record, 0);
  }

  /** Adds a record to its shard's open pack, if that has `room` bytes, or else to a new one. */
  #add(record: Outgoing, room: number): Pack {
    const hash = this.#map && hashOf(record.partitionKey, record.explicitHashKey);
    const shardId = hash && this.#map?.shardOf(hash);
    const open = shardId ? this.#open.get(shardId) : undefined;
    if (hash && open && (room === 0 || open.room >= room) && open.tryAdd(record, hash)) return open;

    const pack = hash && shardId ? this.#openPack(shardId, record, hash) : packAlone(record);
    this.packs.push(pack);
    return pack;
  }

  #openPack(shardId: string, record: Outgoing, hash: Hash): ShardPack {
    const pack = new ShardPack(shardId, record, hash, this.#target);
    this.#open.set(shardId, pack);
    return pack;
  }

  /** Puts as much of a key's run as it can in one pack. */
  #addRun(run: readonly [Outgoing, ...Outgoing[]]): void {
    const [first, ...rest] = run;
    const bytes = run.reduce(
      (sum, record) => sum + sizeOfMember(record),
      sizeOfFrame(first.partitionKey),
    );
    const pack = this.#add(first, bytes);
    const keyHash = this.#map && rest.length > 0 ? hashOf(first.partitionKey, undefined) : '';
    let isBroken = false;
    for (const record of rest) {
      const hash = record.explicitHashKey
        ? hashOf(record.partitionKey, record.explicitHashKey)
        : keyHash;
      isBroken ||= !this.#tryJoin(pack, record, hash);
      if (isBroken) this.later.push(record);
    }
  }

  #tryJoin(pack: Pack, record: Outgoing, hash: Hash): boolean {
    return (
      pack instanceof ShardPack &&
      this.#map?.shardOf(hash) === pack.shardId &&
      pack.tryAdd(record, hash)
    );
  }
}

function groupByKey(records: readonly Outgoing[]): Iterable<[Outgoing, ...Outgoing[]]> {
  const runs = new Map<string, [Outgoing, ...Outgoing[]]>();
  for (const record of records) {
    const run = runs.get(record.partitionKey);
    if (run) run.push(record);
    else runs.set(record.partitionKey, [record]);
  }
  return runs.values();
}
