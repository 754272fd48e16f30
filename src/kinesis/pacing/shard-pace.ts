// The *cost* of a record is the number of seconds that a shard needs to accept the record at the
// shard's full rate. For example, 1 MB of data has a cost of 1.
//
// The *share* is the fraction of a shard's capacity that this producer allows itself to use. A
// *period* is the time between two recalculations of the share, which is about a second.

import { BackgroundLoss } from './background-loss.js';

const RECORDS_A_SECOND = 1000;
const BYTES_A_SECOND = 1e6;

/** How often the share is recalculated. Kinesis also applies its limits per second. */
const PERIOD_MS = 1000;
const MIN_SHARE = 0.05;
/**
 * The producer's *share* is the fraction of a shard's capacity that it allows itself to use. To
 * test for spare capacity, the producer adds this amount to its share each second: 0.5 becomes
 * 0.54. A full shard throttles the extra data. So the test causes about 4% of the data that is sent
 * to a full shard to be throttled.
 */
const PROBE = 0.04;
/**
 * Speeds up the return to the shard's full rate. While the producer allows itself less than that
 * rate, its own rate is multiplied by this factor after each second with no throttling.
 */
const RECOVERY = 1.25;
/**
 * However much is throttled in one period, the producer keeps at least this fraction of its
 * previous sending rate.
 */
const DEEPEST_CUT = 0.5;
/**
 * The sending rate grows for each second since it was last calculated, but at most this many
 * seconds are counted. The rate is calculated only when a reply arrives. Without this limit, the
 * rate would jump after a long time with no replies.
 */
const MAX_STEPS = 3;
/** A shard is no longer paced after this long with no failure and no waiting record. */
const QUIET_MS = 60_000;
/**
 * A record with an ordering key may be sent up to this many milliseconds before the shard's rate
 * limit would allow it. The record may already have waited for an earlier record with the same key,
 * and sending it early makes up for that wait. This applies only if other records are waiting for
 * the shard, and all of them are newer.
 */
const OVERDUE_DEBT_MS = 100;

export type ReplyKind = 'stored' | 'throttled' | 'failed';

export function costOf(bytes: number, records: number): number {
  return Math.max(bytes / BYTES_A_SECOND, records / RECORDS_A_SECOND);
}

/**
 * A token bucket for one shard. The bucket fills at this producer's *share*: the fraction of the
 * shard's capacity that the producer estimates it can use. About once a second, the share is cut by
 * the fraction of the data that was throttled, and then raised by a fixed step (`PROBE`). Producers
 * that all do this end up with equal shares. A program that writes to the same shard without
 * slowing down gets more of the capacity than these producers do.
 *
 * A shard that stores nothing for a second or two counts as *down*, whatever its errors are. While
 * the shard is down, the bucket fills at only `MIN_SHARE`. The previous share applies again as soon
 * as the shard stores a record.
 */
export class ShardPace {
  readonly #savedMs: () => number;
  /** The fraction of the shard's capacity to use. Unlimited until the shard first throttles. */
  #share = Infinity;
  /**
   * The value of `#share` before its last recalculation. It is used to undo a cut that took
   * `#share` below 1. If nothing is throttled in the next period, `#share` goes back up to at least
   * `min(#lastShare, 1)`.
   */
  #lastShare = 0;
  #isDown = false;
  #storedNothing = false;
  /**
   * Each record that is sent takes tokens from the shard's token bucket, which may go below zero.
   * This is the time at which the refilling bucket is back at zero.
   */
  #paidUntil: number;
  #neededAt: number;
  /**
   * The sequence number, in order of acceptance, of the oldest record that is waiting for this
   * shard to have capacity. `undefined` if no record is waiting.
   */
  #closedFrom: number | undefined;

  #adaptedAt: number;
  /** When the first reply arrived for a call that was sent after `#adaptedAt`. */
  #periodStart: number | undefined;
  #costs: Record<ReplyKind, number> = { stored: 0, throttled: 0, failed: 0 };
  readonly #background = new BackgroundLoss();
  #largestCost = 0;
  #wasClosed = false;

  /**
   * `savedMs` returns the size of the token bucket, in milliseconds of sending time. An idle shard
   * can be sent that much in one burst.
   */
  constructor(savedMs: () => number, time: number) {
    this.#savedMs = savedMs;
    this.#paidUntil = time;
    this.#neededAt = time;
    // Do not adjust the rate from calls that are sent in the first second. Their replies still show
    // the effect of the burst that was sent before the rate was limited.
    this.#adaptedAt = time + PERIOD_MS;
  }

  /**
   * True while records are waiting because this shard's rate limit is used up. (This is not a
   * "closed shard" in the Kinesis sense.) Newer records are held back until `tryOpen` succeeds, so
   * that they do not overtake the waiting records.
   */
  get isClosed(): boolean {
    return this.#closedFrom !== undefined;
  }

  /**
   * If the record may be sent now, takes `cost` from the token bucket and returns true. Otherwise
   * returns false, and sets `isClosed` so that later records wait too. `cost` is the seconds that
   * the record takes at the shard's full rate. The bucket may go below zero, so that a record of
   * any size can be sent.
   *
   * `waitedForKey` is true if the record has an ordering key, and so may already have waited for an
   * earlier record. Such a record may be sent despite `isClosed`, if it is older than every record
   * that waits for this shard.
   */
  trySpend(cost: number, sequence: number, waitedForKey: boolean, time: number): boolean {
    const isOverdue = waitedForKey && sequence < (this.#closedFrom ?? 0);
    const maySend = isOverdue
      ? this.#paidUntil < time + OVERDUE_DEBT_MS
      : !this.isClosed && this.#paidUntil <= time;
    if (maySend) {
      const share = this.#isDown ? MIN_SHARE : this.#share;
      // `cost` is the seconds that this record takes at the shard's full rate. This producer uses
      // only the fraction `share` of that rate, so the record is charged `cost / share` seconds.
      // With a very small share, that charge could block the shard for a long time. So the charge
      // is capped at one second or at `cost`, whichever is more.
      const seconds = Math.min(cost / share, Math.max(cost, 1));
      this.#paidUntil = Math.max(this.#paidUntil, time - this.#savedMs()) + seconds * 1000;
      return true;
    }
    this.#closedFrom = Math.min(this.#closedFrom ?? Infinity, sequence);
    this.#wasClosed = true;
    this.#neededAt = time;
    return false;
  }

  tryOpen(time: number): boolean {
    if (this.#paidUntil <= time) this.#closedFrom = undefined;
    return !this.isClosed;
  }

  /**
   * Whether this shard's rate limit can be removed. That is so if, during the last `QUIET_MS`, no
   * record failed and no record had to wait.
   */
  isNeedless(time: number): boolean {
    return !this.isClosed && time - this.#neededAt > QUIET_MS;
  }

  noteReply(cost: number, reply: ReplyKind, sentAt: number, time: number): void {
    if (time - (this.#periodStart ?? time) >= PERIOD_MS) this.#adapt(time);
    if (reply === 'stored') this.#isDown = false;
    else this.#neededAt = time;
    if (reply === 'throttled' && this.#share === Infinity) {
      this.#share = 1;
      this.#paidUntil = Math.max(this.#paidUntil, time);
    }
    // Ignore a call that was sent before the sending rate (`#share`) was last recalculated.
    if (sentAt < this.#adaptedAt) return;
    this.#periodStart ??= time;
    this.#costs[reply] += cost;
    this.#largestCost = Math.max(this.#largestCost, cost);
  }

  #adapt(time: number): void {
    const { stored, throttled, failed } = this.#costs;
    if (stored > 0) {
      const steps = Math.min((time - this.#adaptedAt) / PERIOD_MS, MAX_STEPS);
      this.#share = this.#nextShare(steps);
    } else {
      // Throttling marks the shard as down only after two periods with nothing stored. In a single
      // period, every record may have arrived just after that second's quota was used up.
      this.#isDown = failed > 0 || (throttled > 0 && this.#storedNothing);
    }
    this.#storedNothing = stored === 0;
    this.#adaptedAt = time;
    this.#periodStart = undefined;
    this.#largestCost = 0;
    this.#costs = { stored: 0, throttled: 0, failed: 0 };
    this.#wasClosed = this.isClosed;
  }

  /** Calculates the new share. `steps` is the number of periods since the last calculation. */
  #nextShare(steps: number): number {
    const share = this.#share;
    const { stored, throttled } = this.#costs;
    if (this.#background.review(share, stored / (stored + throttled))) return 1;
    const background = (stored + throttled) * this.#background.loss;
    // If records are large, even a well-paced producer has a record throttled now and then. So one
    // throttled record is no reason to slow down. Ignore an amount of throttling that is slightly
    // less than the cost of the largest record since the rate was last calculated.
    const tolerated = Math.max(0, this.#largestCost - MIN_SHARE);
    const excess = Math.max(0, throttled - background - tolerated);
    // The share is the fraction of the shard's capacity that this producer may use. `cut` is the
    // share after a reduction in proportion to the throttling. `stored` is the fraction of its
    // capacity that the shard has just accepted from this producer, so the reduction stops there.
    const cut = Math.max(
      share * Math.max(DEEPEST_CUT, stored / (stored + excess)),
      Math.min(share, stored),
    );
    const recovered = Math.min(Math.max(share * RECOVERY ** steps, this.#lastShare), 1);
    const base = throttled <= background && share < 1 ? recovered : cut;
    this.#lastShare = share;
    // A share of 1 means sending at the shard's documented limit. Below 1, `PROBE` is always added,
    // to test for spare capacity. From 1 upward, `PROBE` is added only if records have had to wait
    // for the shard since the last calculation.
    return Math.max(MIN_SHARE, this.#wasClosed || base < 1 ? base + PROBE * steps : base);
  }
}
