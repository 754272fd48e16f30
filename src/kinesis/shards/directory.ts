import { isPassing } from '../../aws/errors.js';
import { messageOf, propertyOf } from '../../support/errors/thrown.js';
import { warn } from '../../support/errors/warn.js';
import { afterUnlessExiting, now } from '../../support/runtime.js';
import type { Target } from '../target.js';
import { ignoresKeys, listShards } from './look-up.js';
import { canHash, type Hash, type ShardMap } from './map.js';
import { Strays } from './strays.js';
import type { TimeBudget } from './time-budget.js';

/** Receipts reveal a split or merge. Only age is sure to reveal a stream made anew. */
const REFRESH_AGE_MS = 60_000;
const MAX_AGE_MS = 120_000;

const FIRST_PASSING_DELAY_MS = 200;
const FIRST_REFUSED_DELAY_MS = 1000;
const MAX_DELAY_MS = 60_000;
/** An ordered producer fails its records meanwhile, so it must soon learn of a switch back. */
const AUTO_DELAY_MS = 15_000;

/** Before sending, waiting only saves capacity. After it, waiting may save a duplicate. */
const SHARE_BEFORE_SENDING = 0.2;
const SHARE_AFTER_SENDING = 0.75;
const MAX_LISTINGS_FOR_A_STRAY = 3;
const SUSPENSION_MS = 10_000;

const AUTO = new Error('its distribution strategy is AUTO, which ignores keys');

/** Knows a stream's shards, with one look-up at a time, and only while someone asks for them. */
export class ShardDirectory {
  readonly #target: Target;
  readonly #strays = new Strays(MAX_AGE_MS);
  readonly #warnedOf = new Set<string>();
  #latest: ShardMap | undefined;
  /** True from when `#latest` is put in doubt, or look-ups are refused, until there is a new map. */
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

  /** The last map, however old: good enough to pace by. */
  get latest(): ShardMap | undefined {
    return this.#canHash ? this.#latest : undefined;
  }

  /** A map that is good enough to aggregate by. */
  get trusted(): ShardMap | undefined {
    const map = this.latest;
    return map && !this.#isDistrusted && isInDate(map) ? map : undefined;
  }

  /** Whether the stream is known to have the `AUTO` strategy. */
  get ignoresKeys(): boolean {
    return this.#ignoresKeys;
  }

  /** The map to aggregate by, if there is to be one. It warns once of each reason for having none. */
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

  /** Runs some pacing or packing, whose failure must not fail a call. Gives nothing if it throws. */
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

  /** Starts a look-up if one is due, and does not wait for it. */
  refresh(closed: AbortSignal | undefined): void {
    const map = this.trusted;
    const isFresh = map
      ? now() - map.listedAt < REFRESH_AGE_MS
      : !this.#canHash && !this.#target.ordered;
    if (!isFresh && now() >= this.#retryAt) void this.#start(closed);
  }

  /**
   * To be called before each send. Gives a promise if that should wait a little for a map.
   * After one wait in vain, sends go straight on.
   */
  prepare(budget: TimeBudget): Promise<void> | undefined {
    if (!this.#target.aggregate && !this.#target.ordered) return undefined;
    // A look-up at once could only undo what receipts have shown, where the SDK knows nothing of AUTO.
    if (this.trusted || this.#ignoresKeys || !this.#isWorthWaitingFor)
      return void this.refresh(budget.closed);
    return this.#waitFor(budget, SHARE_BEFORE_SENDING).then(() => {
      this.#isWorthWaitingFor = this.trusted !== undefined;
    });
  }

  /**
   * Whether the latest map accounts for a record on this shard. Writes can land on a shard that is
   * listed as closed, but a stream made anew has the old ids too: only a new listing tells which it is.
   */
  explains(shardId: string, hash: Hash): boolean {
    const map = this.#latest;
    if (!map?.covers(shardId, hash, hash)) return false;
    return map.shardOf(hash) === shardId || this.#strays.isExplained(shardId);
  }

  /** A record with this hash has landed on a shard that was not expected. */
  noteStray(shardId: string, hash: Hash): void {
    if (this.#ignoresKeys || this.explains(shardId, hash)) return;
    this.#strays.add(shardId, hash);
    this.#isDistrusted = true;
  }

  /** For when the listing runs ahead of the writes, so that aggregates packed by it would stray again. */
  suspendPacking(): void {
    this.#packsFrom = now() + SUSPENSION_MS;
  }

  distrust(map = this.#latest): void {
    if (map === this.#latest) this.#isDistrusted = true;
  }

  /** Waits, within the budget, for a map that can be trusted. */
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

  /** Tries again after a passing failure for as long as anyone waits. Never rejects. */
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
        // Those who wait keep the process alive.
        await new Promise<void>((resolve) => afterUnlessExiting(delayMs, resolve));
      }
    } while (this.#waiters > 0);
  }

  /** The call has a small quota for the whole account, so it is made only where it matters. */
  async #describe(closed: AbortSignal | undefined): Promise<void> {
    const { aggregate, ordered } = this.#target;
    if (this.#ignoresKeys || now() - this.#describedAt >= REFRESH_AGE_MS) {
      // Where the stream cannot be described, receipts will tell again.
      let isAuto = false;
      try {
        if (aggregate || ordered) isAuto = await ignoresKeys(this.#target, closed);
        this.#describedAt = now();
      } catch (error) {
        const wasDescribed = this.#describedAt > -Infinity && isPassing(error);
        if (wasDescribed ? this.#ignoresKeys : aggregate) throw error;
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
    // The listing may lag behind the stream.
    this.#isDistrusted = !this.#strays.isEmpty;
    if (this.#isDistrusted) return void this.#backOff(this.#ceilingMs(true));
    this.#isWorthWaitingFor = true;
    this.#failures = 0;
    // Without MD5 no map is ever trusted, and only `ordered` still asks.
    this.#retryAt = this.#canHash ? 0 : now() + REFRESH_AGE_MS;
  }

  #ceilingMs(mayPass: boolean): number {
    const firstMs = mayPass ? FIRST_PASSING_DELAY_MS : FIRST_REFUSED_DELAY_MS;
    return Math.min(firstMs * 2 ** this.#failures++, MAX_DELAY_MS);
  }

  /** Gives the delay before the next look-up. It is random, so that a fleet's spread out. */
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
