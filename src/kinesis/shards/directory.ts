import { isPassing } from '../../aws/errors.js';
import { messageOf, propertyOf } from '../../support/errors/thrown.js';
import { warn } from '../../support/errors/warn.js';
import { afterUnlessExiting, now } from '../../support/runtime.js';
import type { Target } from '../target.js';
import { ignoresKeys, listShards } from './look-up.js';
import { canHash, type Hash, type ShardMap } from './map.js';
import { Strays } from './strays.js';
import type { TimeBudget } from './time-budget.js';

/**
 * The shards are listed again when the shard map is this old, even if nothing seems to have
 * changed. The shard ids in Kinesis's replies reveal a split or a merge, but may not reveal that
 * the stream was deleted and created again.
 */
const REFRESH_AGE_MS = 60_000;
/** Once the map of the stream's shards is this old, it is no longer used to aggregate records. */
const MAX_AGE_MS = 120_000;

/** The first delay before listing the shards is retried after a temporary error. */
const FIRST_PASSING_DELAY_MS = 200;
/**
 * If listing the shards fails with a lasting error, such as denied access, this is the delay before
 * the first retry.
 */
const FIRST_REFUSED_DELAY_MS = 1000;
const MAX_DELAY_MS = 60_000;
/**
 * How often to check whether a stream still has the `AUTO` distribution strategy, which ignores
 * partition keys. A producer with the `ordered` option fails its keyed records while the strategy
 * is `AUTO`, so it must soon notice when the strategy changes.
 */
const AUTO_DELAY_MS = 15_000;

/**
 * The fraction of an attempt's timeout that may be spent waiting for a shard map before sending.
 * The wait is short, because records can be sent without a map. They are then not aggregated, which
 * uses more of the shards' capacity.
 */
const SHARE_BEFORE_SENDING = 0.2;
/**
 * After sending, an attempt may need a new shard map to confirm that its aggregates reached the
 * right shards. The attempt waits for that map until this fraction of its timeout has passed. The
 * wait is long, because unconfirmed aggregates are sent again, which can cause duplicates.
 */
const SHARE_AFTER_SENDING = 0.75;
const MAX_LISTINGS_FOR_A_STRAY = 3;
const SUSPENSION_MS = 10_000;

const AUTO = new Error('its distribution strategy is AUTO, which ignores keys');

/** Keeps a map of a stream's shards. Look-ups run one at a time, and only when a map is needed. */
export class ShardDirectory {
  readonly #target: Target;
  readonly #strays = new Strays(MAX_AGE_MS);
  readonly #warnedOf = new Set<string>();
  #latest: ShardMap | undefined;
  /**
   * True if the latest shard map may be wrong, or if listing the shards failed with a lasting
   * error, such as denied access. It becomes false when a new map matches the shards on which
   * Kinesis really stored the records.
   */
  #isDistrusted = false;
  #ignoresKeys = false;
  #describedAt = -Infinity;
  #canHash = true;
  #packsFrom = -Infinity;

  #lookUp: Promise<void> | undefined;
  #waiters = 0;
  #isWorthWaitingFor = true;
  #failures = 0;
  #failure: unknown;
  #retryAt = 0;

  constructor(target: Target) {
    this.#target = target;
  }

  /** The most recent map, however old. Pacing can use an old map, but aggregation cannot. */
  get latest(): ShardMap | undefined {
    return this.#canHash ? this.#latest : undefined;
  }

  /** The most recent map, if it is fresh and reliable enough for aggregation. */
  get trusted(): ShardMap | undefined {
    const map = this.latest;
    return map && !this.#isDistrusted && isInDate(map) ? map : undefined;
  }

  /** Whether the stream is known to have the `AUTO` distribution strategy, which ignores keys. */
  get ignoresKeys(): boolean {
    return this.#ignoresKeys;
  }

  /**
   * The map to use for aggregation, or `undefined` if records must be sent unaggregated. Warns once
   * if look-ups fail, and once if the stream's strategy is `AUTO`.
   */
  mapToPackBy(): ShardMap | undefined {
    if (!this.#target.aggregate) return undefined;
    const map = now() < this.#packsFrom ? undefined : this.trusted;
    const failure = this.#failure;
    if (this.trusted || !failure || !this.#canHash) return map;
    this.#warnOnce(
      failure === AUTO ? 'AUTO' : 'look-up',
      'unaggregated. Aggregation needs kinesis:ListShards, kinesis:DescribeStreamSummary and a stream that routes by key',
      failure,
    );
    return undefined;
  }

  /**
   * Runs pacing or aggregation code, and returns `undefined` if `work` throws, so that the records
   * can still be sent. Both features need MD5 to find a record's shard. If MD5 turns out to be
   * forbidden, as in FIPS mode, both are turned off.
   */
  guard<V>(work: () => V): V | undefined {
    try {
      return work();
    } catch (error) {
      this.#canHash &&= canHash();
      if (!this.#canHash)
        this.#warnOnce('MD5', 'unpaced and unaggregated, since MD5 is not allowed', error);
      return undefined;
    }
  }

  /**
   * Starts listing the shards in the background if the map is missing, old or unreliable. Does
   * nothing during the backoff after a failed look-up.
   */
  refresh(closed: AbortSignal | undefined): void {
    const map = this.trusted;
    const isFresh = map
      ? now() - map.listedAt < REFRESH_AGE_MS
      : !this.#canHash && !this.#target.ordered;
    if (!isFresh && now() >= this.#retryAt) void this.#start(closed);
  }

  /**
   * Call this before sending records. With `aggregate` or `ordered`, it starts listing the shards
   * if the shard map is missing or old. Returns a promise if the caller should wait briefly for the
   * map, and otherwise `undefined`. If a wait ends without a map, later callers skip the wait.
   * Callers wait again only after the shards have been listed successfully.
   */
  prepare(budget: TimeBudget): Promise<void> | undefined {
    if (!this.#target.aggregate && !this.#target.ordered) return undefined;
    // Do not wait if there is a usable map, if the stream ignores partition keys (the `AUTO`
    // strategy), or if the last wait brought no map.
    //
    // In those cases call `refresh`, which leaves a delay between look-ups. `#waitFor` would start
    // a look-up at once. The delay matters for an `AUTO` stream with an old SDK, which cannot
    // report `AUTO`. The producer then detects `AUTO` only when Kinesis stores records on
    // unexpected shards. The next look-up wrongly sets `#ignoresKeys` back to false, so look-ups
    // must be rare.
    if (this.trusted || this.#ignoresKeys || !this.#isWorthWaitingFor) {
      this.refresh(budget.closed);
      return undefined;
    }
    return this.#waitFor(budget, SHARE_BEFORE_SENDING).then(() => {
      this.#isWorthWaitingFor = this.trusted !== undefined;
    });
  }

  /**
   * Kinesis stored a record with this hash on `shardId`. Returns true if the latest shard map
   * agrees that the record belongs there.
   *
   * The map may show that shard as closed by a split or a merge. There are two possible reasons why
   * Kinesis still used it:
   *
   * - Writes are still reaching the closed shard.
   * - The stream was recreated, and the id now names a shard with another hash range.
   *
   * To rule out a recreated stream, the result for a closed shard is true only after a new listing
   * has confirmed the shard's hash range.
   */
  explains(shardId: string, hash: Hash): boolean {
    const map = this.#latest;
    if (!map?.covers(shardId, hash, hash)) return false;
    return map.shardOf(hash) === shardId || this.#strays.isExplained(shardId);
  }

  /**
   * Reports that Kinesis stored a record with this hash on an unexpected shard. The shard map is
   * then no longer used for aggregation. Nothing changes if the latest map agrees with that shard,
   * or if the stream ignores partition keys.
   */
  noteStray(shardId: string, hash: Hash): void {
    if (this.#ignoresKeys || this.explains(shardId, hash)) return;
    this.#strays.add(shardId, hash);
    this.#isDistrusted = true;
  }

  /**
   * Pauses aggregation for `SUSPENSION_MS`. During a split or a merge, Kinesis may list the new
   * shards while it still stores records on the old ones. Aggregates that were built for the new
   * shards would then land on the wrong shards.
   */
  suspendPacking(): void {
    this.#packsFrom = now() + SUSPENSION_MS;
  }

  distrust(map = this.#latest): void {
    if (map === this.#latest) this.#isDistrusted = true;
  }

  /** Lists the shards again until the map is reliable, for as long as `budget` allows. */
  async replace(budget: TimeBudget): Promise<void> {
    for (let listings = 0; listings < MAX_LISTINGS_FOR_A_STRAY; listings++) {
      if (this.trusted || this.#ignoresKeys) return;
      if (!(await this.#waitFor(budget, SHARE_AFTER_SENDING)) || this.#failure) return;
    }
  }

  async #waitFor(budget: TimeBudget, share: number): Promise<boolean> {
    this.#waiters++;
    const hasEnded = await budget.wait(this.#start(budget.closed), share);
    this.#waiters--;
    return hasEnded;
  }

  #start(closed: AbortSignal | undefined): Promise<void> {
    this.#lookUp ??= this.#run(closed).finally(() => (this.#lookUp = undefined));
    return this.#lookUp;
  }

  /**
   * Looks up the shards. After a temporary error, tries again for as long as any records are
   * waiting for the shard map. Never rejects.
   */
  async #run(closed: AbortSignal | undefined): Promise<void> {
    do {
      try {
        if (this.#strays.isEmpty) await this.#describe(closed);
        this.#keep(await listShards(this.#target, closed));
        return;
      } catch (error) {
        if (closed?.aborted) return;
        const mayPass = error !== AUTO && isPassing(error);
        this.#failure = error;
        this.#isDistrusted ||= !mayPass;
        const delayMs = this.#backOff(error === AUTO ? AUTO_DELAY_MS : this.#ceilingMs(mayPass));
        if (!mayPass || this.#waiters === 0) return;
        // This delay does not keep the Node.js process alive. Each caller that is waiting for the
        // shard map has a timer in `TimeBudget.wait`, which does keep the process alive.
        await new Promise<void>((resolve) => afterUnlessExiting(delayMs, resolve));
      }
    } while (this.#waiters > 0);
  }

  /**
   * Throws the error `AUTO` if the stream ignores partition keys when it chooses a shard. Finding
   * that out takes a `DescribeStreamSummary` call, which has a small quota for the whole account.
   * So the call is made only if the `aggregate` or `ordered` option is on.
   */
  async #describe(closed: AbortSignal | undefined): Promise<void> {
    const { aggregate, ordered } = this.#target;
    if (this.#ignoresKeys || now() - this.#describedAt >= REFRESH_AGE_MS) {
      // `isAuto` stays false if the call below is skipped, or if its error is not rethrown. The
      // producer then assumes that partition keys decide the shard. If that assumption is wrong,
      // Kinesis's replies will name unexpected shards, and the producer will notice.
      let isAuto = false;
      try {
        if (aggregate || ordered) isAuto = await ignoresKeys(this.#target, closed);
        this.#describedAt = now();
      } catch (error) {
        const wasDescribed = this.#describedAt > -Infinity && isPassing(error);
        // The stream's distribution strategy could not be read. The strategy says whether Kinesis
        // chooses shards by partition key, or ignores the keys (`AUTO`). Rethrowing the error fails
        // the whole look-up of the shards.
        //
        // - If the error is temporary and the strategy was read before, use the earlier answer.
        //   Rethrow only if that answer was `AUTO`.
        // - Otherwise the strategy is unknown, so aggregation is unsafe. Rethrow if `aggregate` is
        //   on.
        const failsLookUp = wasDescribed ? this.#ignoresKeys : aggregate;
        if (failsLookUp) throw error;
      }
      this.#ignoresKeys = isAuto;
    }
    if (this.#ignoresKeys) throw AUTO;
  }

  #keep(map: ShardMap): void {
    this.#latest = map;
    this.#ignoresKeys = this.#strays.showKeysIgnored(map);
    if (this.#ignoresKeys) throw AUTO;
    this.#failure = undefined;
    // If Kinesis stored some records on shards that this map does not account for, the listing may
    // be out of date. Distrust the map, and list the shards again later.
    this.#isDistrusted = !this.#strays.isEmpty;
    if (this.#isDistrusted) {
      this.#backOff(this.#ceilingMs(true));
      return;
    }
    this.#isWorthWaitingFor = true;
    this.#failures = 0;
    // Finding a record's shard needs MD5. If MD5 is forbidden (`#canHash` is false), the shard map
    // is useless. A producer with `ordered` must still look up the stream, to learn whether it
    // ignores partition keys. Delay the next look-up, so that such look-ups are rare.
    this.#retryAt = this.#canHash ? 0 : now() + REFRESH_AGE_MS;
  }

  #ceilingMs(mayPass: boolean): number {
    const firstMs = mayPass ? FIRST_PASSING_DELAY_MS : FIRST_REFUSED_DELAY_MS;
    return Math.min(firstMs * 2 ** this.#failures++, MAX_DELAY_MS);
  }

  /**
   * Sets the time of the next look-up, and returns the delay until then. The delay is partly
   * random, so that many producers do not all retry at once.
   */
  #backOff(ceilingMs: number): number {
    const delayMs = ceilingMs * (0.5 + Math.random() / 2);
    this.#retryAt = now() + delayMs;
    return delayMs;
  }

  #warnOnce(reason: string, how: string, cause: unknown): void {
    if (this.#warnedOf.has(reason)) return;
    this.#warnedOf.add(reason);
    const [stream] = Object.values(this.#target.stream);
    const name = propertyOf(cause, 'name');
    warn(
      `Sending records to ${stream} ${how}. ${typeof name === 'string' ? name : 'Error'}: ${messageOf(cause)}`,
    );
  }
}

export function isInDate(map: ShardMap): boolean {
  return now() - map.listedAt < MAX_AGE_MS;
}
