import { addToGroup } from '../../support/collections/group.js';
import type { Outgoing } from '../record.js';
import { hashOf, type ShardMap } from '../shards/map.js';
import type { Target } from '../target.js';
import { sizeOfFrame, sizeOfMember } from './kpl.js';
import { LonePack, ShardPack, type Pack } from './pack.js';

/**
 * Groups the records of one call into *packs*. A pack is one or more of the user's records that are
 * sent as a single Kinesis record.
 */
export class Packer {
  readonly packs: Pack[] = [];
  /**
   * With `ordered`, all of a key's records in one call must be in the same aggregate, because
   * Kinesis does not keep the order of the records within a call. This list has the records that
   * did not fit, which must wait for a later call.
   */
  readonly leftOver: Outgoing[] = [];
  readonly #target: Target;
  readonly #map: ShardMap | undefined;
  readonly #open = new Map<string, ShardPack>();

  /** Without a `map`, records are not aggregated: each record gets a pack of its own. */
  constructor(records: readonly Outgoing[], target: Target, map: ShardMap | undefined) {
    this.#target = target;
    this.#map = map;
    if (target.ordered) for (const ofKey of groupByKey(records)) this.#addKey(ofKey);
    else for (const record of records) this.#add(record, 0);
  }

  /**
   * Adds a record to its shard's current pack, if that pack has `room` bytes free and the record
   * fits. Otherwise starts a new pack. Returns the pack that holds the record.
   */
  #add(record: Outgoing, room: number): Pack {
    const shardId = this.#map?.shardOf(hashOf(record.route));
    const open = shardId ? this.#open.get(shardId) : undefined;
    if (open && (room === 0 || open.room >= room) && open.tryAdd(record)) return open;

    const pack = shardId ? this.#openPack(shardId, record) : new LonePack(record);
    this.packs.push(pack);
    return pack;
  }

  #openPack(shardId: string, record: Outgoing): ShardPack {
    const pack = new ShardPack(shardId, record, this.#target);
    this.#open.set(shardId, pack);
    return pack;
  }

  /** Puts as many of one key's records as possible in a single pack. The rest go to `leftOver`. */
  #addKey(ofKey: readonly Outgoing[]): void {
    const [first, ...rest] = ofKey as [Outgoing, ...Outgoing[]];
    const bytes = ofKey.reduce(
      (sum, { data, route }) =>
        sum + sizeOfMember({ data, explicitHashKey: route.explicitHashKey }),
      sizeOfFrame(first.route.partitionKey),
    );
    const pack = this.#add(first, bytes);
    let isBroken = false;
    for (const record of rest) {
      const { route } = record;
      if (route.explicitHashKey === first.route.explicitHashKey) route.hash ??= first.route.hash;
      isBroken ||= !this.#tryJoin(pack, record);
      if (isBroken) this.leftOver.push(record);
    }
  }

  #tryJoin(pack: Pack, record: Outgoing): boolean {
    return (
      pack instanceof ShardPack &&
      this.#map?.shardOf(hashOf(record.route)) === pack.shardId &&
      pack.tryAdd(record)
    );
  }
}

function groupByKey(records: readonly Outgoing[]): Iterable<Outgoing[]> {
  const byKey = new Map<string | Outgoing, Outgoing[]>();
  for (const record of records) {
    // Records with no key are never grouped, even if they were given the same generated key.
    addToGroup(byKey, record.route.isKeyed ? record.route.partitionKey : record, record);
  }
  return byKey.values();
}
