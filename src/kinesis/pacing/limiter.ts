import type { Throttling } from '../../aws/throttling.js';
import type { Demand, Refusal } from '../../batcher/extension/gate.js';
import type { CallLimits, Pacer, PacerTicket, Resource } from '../../batcher/extension/pacer.js';
import type { Entry } from '../../queue/entry.js';
import { now } from '../../support/runtime.js';
import { sizeOfFrame, sizeOfMember } from '../send/kpl.js';
import { maxOrderedBytes } from '../send/pack.js';
import { Writer } from '../send/writer.js';
import type { ShardDirectory } from '../shards/directory.js';
import { TimeBudget } from '../shards/time-budget.js';
import { MAX_RECORDS_PER_CALL, type Target } from '../target.js';
import type { KinesisRecord } from '../types.js';
import { LinkWindow } from './link-window.js';
import { PaceTiming } from './pace-timing.js';
import { ShardPaces } from './shard-paces.js';
import { KinesisTicket, type Issuer } from './ticket.js';

/**
 * The fraction of a call's byte limit that records may fill when they are aggregated. The rest is
 * left for the overhead of the aggregate format, so that one attempt needs only one call.
 */
const AGGREGATED_SHARE_OF_CALL = 0.95;

/** The options of `kinesisBatcher` that affect pacing. */
interface Choices {
  readonly regroups: boolean;
  readonly throttling: Throttling;
  readonly attemptTimeoutMs: number;
}

const PACING: Refusal = { waitingFor: 'pacing' };

/**
 * Tells a batcher how much it may send now, given the network's bandwidth and the rate of each
 * shard.
 *
 * Sometimes a shard's rate cannot be limited, for example because the shards cannot be listed. Only
 * the backoff between retries then slows the writes to that shard. Those retries use bandwidth, so
 * on a nearly saturated network a backlog may last a long time.
 */
export class KinesisLimiter implements Pacer<KinesisRecord> {
  readonly audience = 'process';
  readonly regroups: boolean;
  readonly #target: Target;
  readonly #directory: ShardDirectory;
  readonly #attemptTimeoutMs: number;
  readonly #link: LinkWindow;
  readonly #timing: PaceTiming;
  readonly #shards: ShardPaces;
  readonly #issuer: Issuer;
  readonly #closing = new AbortController();
  #wake: (freed: readonly Resource[]) => void = () => {};
  #isAwaitingMap = false;

  constructor(target: Target, directory: ShardDirectory, choices: Choices) {
    this.regroups = choices.regroups;
    this.#target = target;
    this.#directory = directory;
    this.#attemptTimeoutMs = choices.attemptTimeoutMs;
    this.#link = new LinkWindow(target.maxRequestBytes, choices.attemptTimeoutMs, () =>
      this.#wake([]),
    );
    this.#timing = new PaceTiming(choices.regroups, this.#link);
    this.#shards = new ShardPaces(directory, {
      throttling: choices.throttling,
      spareKey: target.spareKey,
      timing: this.#timing,
      wake: (freed) => this.#wake(freed),
    });
    this.#issuer = {
      writer: new Writer(target, directory),
      link: this.#link,
      shards: this.#shards,
      attemptTimeoutMs: choices.attemptTimeoutMs,
      closed: this.#closing.signal,
      wake: () => this.#wake([]),
    };
  }

  configure(limits: CallLimits): void {
    this.#timing.configure(limits);
  }

  start(wake: (freed: readonly Resource[]) => void): void {
    this.#wake = wake;
  }

  stop(): void {
    this.#link.stop();
    this.#shards.stop();
    this.#closing.abort();
  }

  ask(demand: Demand): KinesisTicket | Refusal {
    const room = this.#link.roomFor(demand.bytes);
    if (room <= 0 || this.#shards.awaitsTick || this.#awaitsMap()) return PACING;
    const { ordered, maxRequestBytes } = this.#target;
    const map = this.#directory.mapToPackBy();
    const maxBytes = map ? Math.min(room, maxRequestBytes * AGGREGATED_SHARE_OF_CALL) : room;
    const pacesShards = !this.#shards.isEmpty && this.#timing.isWorthPacing;
    return Object.assign(new KinesisTicket(this.#issuer, map), {
      maxItems: map ? Infinity : MAX_RECORDS_PER_CALL,
      maxBytes,
      claim: pacesShards ? this.#claimer(map !== undefined) : undefined,
      mayFollow: ordered && map ? followersWithin(maxOrderedBytes(this.#target)) : undefined,
    });
  }

  /**
   * Starts listing the stream's shards if that is needed, and returns true while sending must wait
   * for the list. The batcher is woken when the wait ends. The wait happens before an attempt
   * starts, so it does not count toward the attempt's timeout.
   */
  #awaitsMap(): boolean {
    if (this.#isAwaitingMap) return true;
    const { signal } = this.#closing;
    const wait = this.#directory.prepare(new TimeBudget(this.#attemptTimeoutMs, signal, signal));
    if (!wait) return false;
    this.#isAwaitingMap = true;
    void wait.then(() => {
      this.#isAwaitingMap = false;
      this.#wake([]);
    });
    return true;
  }

  #claimer(isAggregated: boolean): PacerTicket<KinesisRecord>['claim'] {
    const time = now();
    // `claim` can throw if the user changed the record after it was validated. `guard` catches the
    // error and returns `undefined`, which means that the record need not wait. `Writer` validates
    // the record again before sending, and reports the record as failed.
    return (entry) => this.#directory.guard(() => this.#shards.claim(entry, isAggregated, time));
  }
}

/**
 * Returns a function that decides whether a record may be sent in the same attempt as the earlier
 * records of its key. It may if all those records fit in one aggregate of `maxBytes`. The function
 * keeps running totals, so each attempt needs a new one.
 */
function followersWithin(maxBytes: number): PacerTicket<KinesisRecord>['mayFollow'] {
  const bytesByKey = new Map<unknown, number>();
  return ({ item, key, previousOfKey }: Entry<KinesisRecord>) => {
    try {
      const ahead =
        bytesByKey.get(key) ?? sizeOfFrame(`${key}`) + sizeOfMember(previousOfKey!.item);
      const bytes = ahead + sizeOfMember(item);
      bytesByKey.set(key, bytes);
      return bytes <= maxBytes;
    } catch {
      // The user changed the record after it was validated, so its size cannot be measured.
      return false;
    }
  };
}
