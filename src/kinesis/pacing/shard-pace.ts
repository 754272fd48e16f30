// The unit here is a shard-second: what a shard can take in one second.

const RECORDS_A_SECOND = 1000;
const BYTES_A_SECOND = 1e6;

/** How often a shard's share is reconsidered. The service's limits are for spans of this length. */
const PERIOD_MS = 1000;
const MAX_BURST_SECONDS = 0.25;
const MIN_SHARE = 0.05;
/** Added in each period. It is also about the part of what is sent that gets throttled. */
const PROBE = 0.04;
/** While nothing is throttled, a share that has been cut comes back faster than by probing. */
const RECOVERY = 1.25;
const QUIET_MS = 60_000;

export function costOf(bytes: number, records: number): number {
  return Math.max(bytes / BYTES_A_SECOND, records / RECORDS_A_SECOND);
}

/**
 * A token bucket for one shard, filled at the share of it that this producer seems to have. The
 * share is cut by the part that was throttled and raised by a fixed step, so that producers which
 * know nothing of one another settle on equal shares.
 */
export class ShardPace {
  #share = 1;
  #credit = 0;
  #filledAt: number;
  #isShut = false;
  #neededAt: number;

  /** The first period is skipped: it tells only of the burst that came before the pacing. */
  #periodStart: number;
  #sent = 0;
  #throttled = 0;
  #wasShut = false;

  constructor(time: number) {
    this.#filledAt = time;
    this.#neededAt = time;
    this.#periodStart = time + PERIOD_MS;
  }

  /** Once it has refused, it refuses until `tryOpen`, so that no record passes another. */
  get isShut(): boolean {
    return this.#isShut;
  }

  /** It may go into debt, so that a record of any size can pass. */
  trySpend(cost: number, time: number): boolean {
    if (this.#isShut) return false;
    this.#fill(time);
    if (this.#credit > 0) {
      this.#credit -= cost;
      return true;
    }
    this.#isShut = true;
    this.#wasShut = true;
    this.#neededAt = time;
    return false;
  }

  tryOpen(time: number): boolean {
    this.#fill(time);
    if (this.#credit > 0) this.#isShut = false;
    return !this.#isShut;
  }

  /** Whether the shard has neither throttled nor been held back for a good while. */
  isNeedless(time: number): boolean {
    return !this.#isShut && time - this.#neededAt > QUIET_MS;
  }

  noteReply(cost: number, wasThrottled: boolean, time: number): void {
    if (wasThrottled) this.#neededAt = time;
    if (time < this.#periodStart) return;
    if (time - this.#periodStart >= PERIOD_MS) this.#adapt(time);
    this.#sent += cost;
    if (wasThrottled) this.#throttled += cost;
  }

  #fill(time: number): void {
    const earned = (this.#share * (time - this.#filledAt)) / 1000;
    this.#credit = Math.min(this.#credit + earned, this.#share * MAX_BURST_SECONDS);
    this.#filledAt = time;
  }

  #adapt(time: number): void {
    const share = this.#share;
    const kept = this.#throttled > 0 ? Math.max(0.5, 1 - this.#throttled / this.#sent) : 1;
    const base = kept === 1 && share < 1 ? Math.min(share * RECOVERY, 1) : share * kept;
    // Beyond the published limit, it probes only when it has had more to send.
    this.#share = Math.max(MIN_SHARE, this.#wasShut || base < 1 ? base + PROBE : base);
    this.#periodStart = time;
    this.#sent = 0;
    this.#throttled = 0;
    this.#wasShut = this.#isShut;
  }
}
