import type { Result } from './call.js';
import type { AdaptiveLimit } from './limit.js';

/** Calls are at most this far apart. Probes as close as in an outage could use up a slow quota. */
const [MAX_GAP_MS, MAX_THROTTLED_GAP_MS] = [2000, 10_000];
const maxGapMs = (last?: Result) => (last?.isThrottled ? MAX_THROTTLED_GAP_MS : MAX_GAP_MS);
/** For this long after a cut calls are spread out, since a quota refuses a bunch of them. */
const SPREAD_FOR_MS = 10_000;
/** A timer is about this late. The next gap makes up for it, or quick calls would be held back. */
const TIMER_SLACK_MS = 2;

/** Says when a call may start: as often as the limit has it, but less with each failure in a row. */
export class Spacing {
  readonly #limit: AdaptiveLimit;
  #notBefore = -Infinity;
  #spreadUntil = -Infinity;
  #last: Result | undefined;
  /** How many calls in a row have failed that started after the one before them had failed. */
  #streak = 0;

  constructor(limit: AdaptiveLimit) {
    this.#limit = limit;
  }

  get notBefore(): number {
    return this.#notBefore;
  }

  /** In an outage the calls are probes. They widen the gap, and say nothing of the limit. */
  get isOutage(): boolean {
    return this.#streak >= 2;
  }

  isSpread(time: number): boolean {
    return time < this.#spreadUntil;
  }

  noteStart(time: number): void {
    // Spread calls are a little closer than their mean, so that they catch up after a slow one.
    const share = this.#limit.value < 1 || this.#streak > 0 ? 1 : this.isSpread(time) ? 0.85 : 0;
    const dueAt = Math.min(time, Math.max(this.#notBefore, time - TIMER_SLACK_MS));
    this.#notBefore = dueAt + share * this.#gapMs;
  }

  /** Any answer that is no sign of load shows that the destination is up. */
  noteAnswer({ number, startedAt, endedAt }: Result, isCut: boolean): void {
    if (isCut) this.#spreadUntil = endedAt + SPREAD_FOR_MS;
    if (this.#streak === 0 || number < this.#last!.number) return;
    // The cuts that an outage began with said nothing of the limit.
    if (this.isOutage && !this.#last!.isThrottled) this.#limit.searchAtOnce();
    this.#streak = 0;
    this.#notBefore = Math.min(this.#notBefore, startedAt + this.#gapMs);
  }

  /** A failure counts if it cut the limit or adds to a streak, unless it overlaps the last one. */
  noteFailure(failure: Result, isCut: boolean, isLongRun: boolean): void {
    const [last, { number, startedAt, endedAt, isThrottled, limit }] = [this.#last, failure];
    const follows = last && (isLongRun || number === last.number + 1);
    if ((isCut || this.#streak >= (isLongRun ? 1 : 2)) && !(follows && startedAt < last.endedAt)) {
      // A run of dead partitions is not an outage, unless it is a long one.
      const weight = failure.partition === last?.partition || (isLongRun && limit >= 8) ? 1 : 1 / 8;
      this.#streak = follows ? this.#streak + weight : 0;
      [this.#last, this.#spreadUntil] = [failure, endedAt + SPREAD_FOR_MS];
      if (isThrottled) this.#limit.putOffSearch(startedAt);
      // Throttling that goes on though calls are seconds apart comes from a slow quota.
      const isSlowQuota = this.#gapMs > MAX_GAP_MS && this.#gapMs < MAX_THROTTLED_GAP_MS;
      if (this.#streak >= (isThrottled ? 2 : 4)) this.#limit.noteOutage(isSlowQuota);
    } else if (follows) this.#last = { ...last, number };
    if (!isCut && this.#streak === 0 && this.#limit.value >= 1) return;
    // A refusal may have spent a slow quota, so that takes two gaps.
    const gaps = isThrottled && this.#limit.value < 1 && this.#streak === 0 ? 2 : 1;
    const until = Math.min(endedAt + gaps * this.#gapMs, startedAt + maxGapMs(this.#last));
    this.#notBefore = Math.max(this.#notBefore, until);
  }

  get #gapMs(): number {
    const { callMs, value } = this.#limit;
    const gapMs = 2 ** this.#streak * Math.max(callMs / value, this.#streak);
    // Without jitter, probes could fall in step with a destination that comes and goes.
    const jitter = this.isOutage && !this.#last!.isThrottled ? 1 - Math.random() / 2 : 1;
    return jitter * Math.min(gapMs, maxGapMs(this.#last));
  }
}
