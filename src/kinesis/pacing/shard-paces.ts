import type { Throttling } from '../../aws/throttling.js';
import { isThrottling } from '../../batcher/consumers/replies/read-error.js';
import type { Resource } from '../../batcher/extension/pacer.js';
import type { Verdict } from '../../batcher/outcome.js';
import type { Entry } from '../../queue/entry.js';
import { Timer } from '../../support/async/timer.js';
import { propertyOf } from '../../support/errors/thrown.js';
import { captureScope, now } from '../../support/runtime.js';
import { isCallError, SHARD_THROTTLED } from '../errors.js';
import { routeOf, sizeOfRecord, sizeOfWire, type Route } from '../record.js';
import { isReceipt, type PutResult, type Sent } from '../send/put.js';
import type { ShardDirectory } from '../shards/directory.js';
import { hashOf, type ShardMap } from '../shards/map.js';
import type { KinesisRecord } from '../types.js';
import type { PaceTiming } from './pace-timing.js';
import { costOf, ShardPace, type ReplyKind } from './shard-pace.js';

/** The approximate number of bytes that the aggregate format adds to each record. */
const MEMBER_OVERHEAD_BYTES = 7;
/**
 * The size above which a record is "large". Kinesis counts large records against a separate burst
 * allowance of the shard, so batchline keeps a separate rate limit for them.
 */
const MAX_ORDINARY_BYTES = 2 ** 20;
/**
 * A record without a partition key can go to any shard. The producer generates keys for the record
 * until a key leads to a shard with spare capacity. The producer also remembers the last key that
 * it generated for each shard. After this many new keys have led to full shards, it tries the
 * remembered keys.
 */
const FIRST_KEY_DRAWS = 4;
/**
 * The most partition keys that are generated for one record without a key, in the search for a
 * shard with spare capacity.
 */
const MAX_KEY_DRAWS = 32;

/**
 * What pacing remembers about a queued record: the keys that decide the record's shard (`route`),
 * and the shard that last had no capacity for the record (`refusedBy`).
 */
export interface Note {
  route: Route | undefined;
  refusedBy?: { readonly isClosed: boolean } | undefined;
}

type Verdicts = Map<Error, Verdict>;

interface PacingOptions {
  readonly throttling: Throttling;
  readonly spareKey: () => string;
  readonly timing: PaceTiming;
  readonly wake: (freed: readonly Resource[]) => void;
}

/**
 * Limits the rate of each shard that has throttled or failed this producer's records. Other shards
 * are not tracked. A shard is *closed* while it has used up its rate. A timer, the *tick*, reopens
 * closed shards.
 */
export class ShardPaces {
  readonly #directory: ShardDirectory;
  readonly #with: PacingOptions;
  readonly #timer = new Timer(captureScope(), () => this.#tick());
  readonly #lastSpareRoutes = new Map<string | undefined, Route>();
  readonly #paces = new Map<string, ShardPace>();
  /**
   * Stands for "any shard". A record with no partition key can go to any shard, so when no shard
   * has capacity, the record waits for this object instead of for one shard.
   */
  readonly #anyShard = { isClosed: false };
  /**
   * A record with no partition key that is larger than `MAX_ORDINARY_BYTES` waits for this object
   * instead of for `#anyShard`. Such large records have a separate rate limit.
   */
  readonly #anyBurst = { isClosed: false };
  #hasClosedSinceTick = false;

  constructor(directory: ShardDirectory, options: PacingOptions) {
    this.#directory = directory;
    this.#with = options;
  }

  get isEmpty(): boolean {
    return this.#paces.size === 0;
  }

  /**
   * Whether all calls must wait for the next tick. The tick is a timer that resumes sending to
   * shards that have used up their rate. The wait is needed only when `concurrency` or `rateLimit`
   * allows few calls a second. Records for other shards could otherwise use all those calls, and
   * leave none for the waiting shards.
   */
  get awaitsTick(): boolean {
    return this.#hasClosedSinceTick && this.#with.timing.spreadsCalls;
  }

  /**
   * Decides whether a record may be sent now. If it may, charges the record to its shard's rate
   * limit (if there is one) and returns `undefined`. Otherwise returns an object that stands for
   * the full shard. That object is passed to `wake` when the shard has capacity again.
   */
  claim(entry: Entry<KinesisRecord>, isAggregated: boolean, time: number): Resource | undefined {
    const map = this.#directory.latest;
    if (!map) return undefined;
    const { item, sequence, key } = entry;
    const known = entry.note as Note | undefined;
    if (known?.refusedBy?.isClosed && key === undefined) return known.refusedBy;

    const bytes = sizeOfRecord(item);
    const cost = isAggregated ? costOf(bytes + MEMBER_OVERHEAD_BYTES, 0) : costOf(bytes, 1);
    const note: Note = { route: known?.route, refusedBy: undefined };
    entry.note = note;
    const tryRoute = (route: Route): ShardPace | undefined => {
      note.route = route;
      const pace = this.#paces.get(paceIdOf(map.shardOf(hashOf(route)), bytes));
      if (!pace || pace.trySpend(cost, sequence, key !== undefined, time)) return undefined;
      this.#timer.wakeAt(time + this.#with.timing.tickMs);
      this.#hasClosedSinceTick = true;
      return pace;
    };
    const mayUseAnyShard = (item.partitionKey ?? item.explicitHashKey) === undefined;
    note.refusedBy = mayUseAnyShard
      ? this.#claimAnyShard(this.#spareRoutes(item, map), bytes, tryRoute)
      : tryRoute(routeOf(item, note.route, this.#with.spareKey));
    return note.refusedBy;
  }

  #claimAnyShard(routes: Iterable<Route>, bytes: number, tryRoute: (route: Route) => unknown) {
    const anyShard = bytes > MAX_ORDINARY_BYTES ? this.#anyBurst : this.#anyShard;
    if (anyShard.isClosed) return anyShard;
    for (const route of routes) if (!tryRoute(route)) return undefined;
    anyShard.isClosed = true;
    return anyShard;
  }

  /**
   * For a record with no partition key, yields generated keys to try until one leads to a shard
   * with spare capacity. New keys lead to random shards, and may all miss the only shard that has
   * capacity. So the last generated key that led to each shard is tried too.
   */
  *#spareRoutes(record: KinesisRecord, map: ShardMap): Generator<Route> {
    for (let draws = 0; draws < MAX_KEY_DRAWS; draws++) {
      if (draws === FIRST_KEY_DRAWS)
        yield* map.openIds.flatMap((id) => this.#lastSpareRoutes.get(id) ?? []);
      const route = routeOf(record, undefined, this.#with.spareKey);
      this.#lastSpareRoutes.set(map.shardOf(hashOf(route)), route);
      yield route;
    }
  }

  /**
   * Updates the shards' rates from a call's replies. For each error in the replies, also records in
   * `verdicts` how the failed records are to be retried.
   */
  noteReplies(
    call: readonly Sent[],
    sentAt: number,
    closed: AbortSignal,
    verdicts: Verdicts,
  ): void {
    const time = now();
    const { throttling } = this.#with;
    let lastShardId: string | undefined;
    for (const { reply } of call) {
      if (!isReceipt(reply) || reply.shardId === lastShardId) continue;
      lastShardId = reply.shardId;
      throttling.noteStored(lastShardId);
    }
    // Decide whether each failed try counts against `retry.attempts`. This loop skips throttling by
    // a shard, which `#noteReply` handles. Other throttling comes from AWS KMS, an account limit or
    // a proxy, and is not tied to one shard. So call `isFree` without a shard id. It then checks
    // whether a write to any shard succeeded recently.
    for (const { reply } of call) {
      if (isReceipt(reply) || reply.name === SHARD_THROTTLED || verdicts.has(reply)) continue;
      verdicts.set(reply, { isUncounted: isThrottling(reply) && throttling.isFree() });
    }
    if (this.isEmpty && !call.some(({ reply }) => !isReceipt(reply) && kindOf(reply))) return;

    const map = this.#directory.ignoresKeys ? undefined : this.#directory.latest;
    const misrouted = new Set<string>();
    for (const sent of call) this.#noteReply(sent, map, misrouted, verdicts, sentAt, time);
    for (const [id, pace] of this.#paces) {
      if (map && !misrouted.has(id) && !pace.isNeedless(time)) continue;
      this.#paces.delete(id);
      pace.tryOpen(Infinity);
      this.#open([pace]);
    }
    this.#directory.refresh(closed);
  }

  stop(): void {
    this.#timer.stop();
  }

  /**
   * Updates one shard's rate limit from the reply for one record.
   *
   * Kinesis may have stored the record on another shard than `map` predicted. The predicted shard's
   * limit is then slowing down records that go elsewhere. This method adds that limit's id to
   * `misrouted`, and the caller removes the limit.
   */
  #noteReply(
    sent: Sent,
    map: ShardMap | undefined,
    misrouted: Set<string>,
    verdicts: Verdicts,
    sentAt: number,
    time: number,
  ): void {
    const { pack, wire, reply } = sent;
    const kind = kindOf(reply);
    if (!kind) return;
    const shardId = map?.shardOf(pack.hash());
    const bytes = sizeOfWire(wire);
    const id = paceIdOf(shardId, bytes);
    if (isReceipt(reply)) {
      if (reply.shardId !== shardId) misrouted.add(id);
      if (map && !map.knows(reply.shardId)) this.#directory.noteStray(reply.shardId, pack.hash());
    } else {
      if (shardId !== undefined && !this.#paces.has(id))
        this.#paces.set(id, new ShardPace(() => this.#with.timing.savedMs, time));
      verdicts.set(reply, this.#verdictOn(kind, shardId, verdicts.get(reply)));
    }
    this.#paces.get(id)?.noteReply(costOf(bytes, 1), kind, sentAt, time);
  }

  /**
   * Decides how the records that failed with one error are retried. Records of several shards can
   * share an error object, so the result is merged with `earlier`, the decision already made for
   * that error.
   */
  #verdictOn(kind: ReplyKind, shardId: string | undefined, earlier: Verdict = {}): Verdict {
    const { timing, throttling } = this.#with;
    return {
      // If the producer limits this shard's rate, a failed batch frees its `concurrency` slot while
      // it waits to retry. Otherwise the batch keeps its slot. That delays new batches, which is
      // then the only thing that slows the producer down.
      freesSlot: earlier.freesSlot || (shardId !== undefined && timing.isWorthPacing),
      isUncounted: earlier.isUncounted || (kind === 'throttled' && throttling.isFree(shardId)),
    };
  }

  #open(paces: readonly ShardPace[]): void {
    this.#anyShard.isClosed = false;
    this.#anyBurst.isClosed = false;
    this.#with.wake([...paces, this.#anyShard, this.#anyBurst]);
  }

  /**
   * Resumes sending to the shards that have capacity again. All shards use the same timer, so that
   * their waiting records are released together and can share calls.
   */
  #tick(): void {
    const time = now();
    const opened: ShardPace[] = [];
    for (const pace of this.#paces.values()) {
      if (!pace.isClosed) continue;
      if (pace.tryOpen(time)) opened.push(pace);
      else this.#timer.wakeAt(time + this.#with.timing.tickMs);
    }
    this.#hasClosedSinceTick = false;
    if (opened.length > 0) this.#open(opened);
    else this.#with.wake([]);
  }
}

function paceIdOf(shardId = '', bytes: number): string {
  return bytes > MAX_ORDINARY_BYTES ? `${shardId} burst` : shardId;
}

/**
 * Classifies a reply for pacing. Returns `undefined` if the whole call failed or the error is
 * permanent, because neither case shows the state of the shard.
 */
function kindOf(reply: PutResult): ReplyKind | undefined {
  if (isReceipt(reply)) return 'stored';
  if (reply.name === SHARD_THROTTLED) return 'throttled';
  return !isCallError(reply) && propertyOf(reply, 'retryable') ? 'failed' : undefined;
}
