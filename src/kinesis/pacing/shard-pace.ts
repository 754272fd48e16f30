// The unit here is a shard-second: what a shard can take in one second.

import { BackgroundLoss } from './background-loss.js';

const RECORDS_A_SECOND = 1000;
const BYTES_A_SECOND = 1e6;

/** How often a shard's share is reconsidered. The service's limits are for spans of this length. */
const PERIOD_MS = 1000;
const MIN_SHARE = 0.05;
/** Added in each period. It is also about the part of what is sent that gets throttled. */
const PROBE = 0.04;
/** While nothing is throttled, a share that has been cut comes back faster than by probing. */
const RECOVERY = 1.25;
const MAX_STEPS = 3;
const QUIET_MS = 60_000;
const OVERDUE_DEBT_MS = 100;

export type ReplyKind = 'stored' | 'throttled' | 'failed';

export function costOf(bytes: number, records: number): number {
  return Math.max(bytes / BYTES_A_SECOND, records / RECORDS_A_SECOND);
}

/**
 * A token bucket for one shard, filled at the share of it that this producer seems to have. The
 * share is cut by the part that was throttled and raised by a fixed step, so that producers which
 * know nothing of one another settle on equal shares. One that does not pace itself takes more.
 *
 * A shard that stores nothing for a period or two is down, whatever its errors. It gets a trickle
 * until it stores a record again, and then the share that it had.
 */
export class ShardPace {
  readonly #savedMs: () => number;
  /** Unlimited until the shard throttles. */
  #share = Infinity;
  /** If throttling ends as soon as the share is cut, it was brief, and this one comes back. */
  #lastShare = 0;
  #isDown = false;
  #storedNothing = false;
  /** When what has been sent will have been earned. */
  #paidUntil: number;
  #neededAt: number;
  /** The `sequence` of the oldest record refused since it last opened. Unset while it is open. */
  #closedFrom: number | undefined;

  #adaptedAt: number;
  /** When the first reply came to what was sent since then. */
  #periodStart: number | undefined;
  #costs: Record<ReplyKind, number> = { stored: 0, throttled: 0, failed: 0 };
  readonly #background = new BackgroundLoss();
  #largestCost = 0;
  #wasClosed = false;

  /** `savedMs` gives how much unused time may be saved up for a burst. */
  constructor(savedMs: () => number, time: number) {
    this.#savedMs = savedMs;
    this.#paidUntil = time;
    this.#neededAt = time;
    // The first second tells only of the burst that came before the pacing.
    this.#adaptedAt = time + PERIOD_MS;
  }

  /** Once it has refused, it refuses until `tryOpen`, so that no record passes an older one. */
  get isClosed(): boolean {
    return this.#closedFrom !== undefined;
  }

  /**
   * It may go into debt, so that a record of any size can pass. A record that has `waitedForKey`
   * and is older than all that wait here has had its turn already, so it need not wait for `tryOpen`.
   */
  trySpend(cost: number, sequence: number, waitedForKey: boolean, time: number): boolean {
    const isOverdue = waitedForKey && sequence < (this.#closedFrom ?? 0);
    if (
      isOverdue
        ? this.#paidUntil < time + OVERDUE_DEBT_MS
        : !this.isClosed && this.#paidUntil <= time
    ) {
      // However small the share, a record takes no longer than a second, or than at the full limit.
      const seconds = Math.min(cost / (this.#isDown ? MIN_SHARE : this.#share), Math.max(cost, 1));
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

  /** Whether the shard has neither failed nor been held back for a good while. */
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
    // What was sent at an earlier share says nothing of this one.
    if (sentAt < this.#adaptedAt) return;
    this.#periodStart ??= time;
    this.#costs[reply] += cost;
    this.#largestCost = Math.max(this.#largestCost, cost);
  }

  #adapt(time: number): void {
    const { stored, throttled, failed } = this.#costs;
    if (stored > 0)
      this.#share = this.#nextShare(Math.min((time - this.#adaptedAt) / PERIOD_MS, MAX_STEPS));
    // One period's records may all have come at the end of the service's second.
    else this.#isDown = failed > 0 || (throttled > 0 && this.#storedNothing);
    this.#storedNothing = stored === 0;
    this.#adaptedAt = time;
    this.#periodStart = undefined;
    this.#largestCost = 0;
    this.#costs = { stored: 0, throttled: 0, failed: 0 };
    this.#wasClosed = this.isClosed;
  }

  /** `steps` is how many periods have passed, which is more than 1 where replies are far apart. */
  #nextShare(steps: number): number {
    const share = this.#share;
    const { stored, throttled } = this.#costs;
    if (this.#background.review(share, stored / (stored + throttled))) return 1;
    const background = (stored + throttled) * this.#background.loss;
    // Large records cannot fill a shard unless one of them is refused now and then.
    const excess = Math.max(0, throttled - background - Math.max(0, this.#largestCost - MIN_SHARE));
    // Throttling in a burst is no reason to go below what the shard did store.
    const cut = Math.max(
      share * Math.max(0.5, stored / (stored + excess)),
      Math.min(share, stored),
    );
    const recovered = Math.min(Math.max(share * RECOVERY ** steps, this.#lastShare), 1);
    const base = throttled <= background && share < 1 ? recovered : cut;
    this.#lastShare = share;
    // Beyond the published limit, it probes only when it has had more to send.
    return Math.max(MIN_SHARE, this.#wasClosed || base < 1 ? base + PROBE * steps : base);
  }
}
