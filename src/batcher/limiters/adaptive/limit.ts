import { Background } from './background.js';
import type { Result } from './call.js';
import { Latency } from './latency.js';

/** Steps up for each success. Near a known limit a step takes 40, so one call in 40 is refused. */
const [SEARCH_GAIN, LEAST_GAIN] = [0.7, 0.025];

/**
 * How many calls at once a destination takes. Below 1, it is the share of the time for which one is
 * under way. It rises with each success, and falls with each refusal and each slow round.
 */
export class AdaptiveLimit {
  readonly #background = new Background();
  readonly #latency = new Latency();
  readonly #ceiling: { readonly limit: number };
  /** Two calls at once show whether they slow each other, and flood nothing. */
  #limit = 2;
  #gain = SEARCH_GAIN;
  #callMs: number | undefined;
  /** Where a search from below one call goes back to. Each success but its first doubles that. */
  #fallback = { limit: 1, successes: 0 };
  #quietSince = -Infinity;

  constructor(ceiling: { readonly limit: number }) {
    this.#ceiling = ceiling;
  }

  get value(): number {
    return Math.min(this.#ceiling.limit, this.#limit, this.#latency.limit);
  }

  /** The mean time of a call, which is guessed until one has succeeded. */
  get callMs(): number {
    return this.#callMs ?? 100;
  }

  /**
   * The rule of recovery: whatever went before, a search starts at this time, unless throttling or
   * a slowdown puts it off. It starts from one call or more, and waits for no spacing.
   */
  get searchAt(): number {
    return this.#quietSince + 14_500 + 4 * this.callMs;
  }

  searchAtOnce(): void {
    this.#quietSince = -Infinity;
  }

  search(time: number): void {
    this.putOffSearch(time);
    this.#gain = SEARCH_GAIN;
    if (this.#limit < 1) [this.#limit, this.#fallback] = [1, { limit: this.#limit, successes: 0 }];
  }

  putOffSearch(from: number): void {
    this.#quietSince = Math.max(this.#quietSince, from);
  }

  noteOutage(isSlowQuota: boolean): void {
    this.#limit = this.#background.failTest(this.#limit) / (isSlowQuota ? 2 : 1);
  }

  /** `wasAwaited` says that the limit held another call back. True if this was refused for load. */
  note(result: Result, wasAwaited: boolean): boolean {
    const { startedAt, endedAt, isStored, isRetry, refused } = result;
    const [{ stage }, durationMs] = [this.#background, endedAt - startedAt];
    if (isStored) this.#callMs = (7 * (this.#callMs ?? durationMs) + durationMs) / 8;
    if (isStored && ++this.#fallback.successes > 1) this.#fallback.limit *= 2;
    const step = Math.min(1, this.#gain === SEARCH_GAIN ? this.#limit : this.#limit / 5);
    const isHeld = stage === 'high' || this.#latency.limit < Infinity;
    if (wasAwaited && !isHeld) this.#limit += (1 - refused) * step * this.#gain;
    // A retry has failed before, so it is no fair sample. That covers bad items and dead partitions.
    const isCut = (!isRetry || refused === 0) && !this.#background.tryExcuse(refused);
    if (isCut && stage !== 'high') this.#cut(result);
    const slow = isStored && this.#latency.note(result, this.value);
    if (slow && slow.isOurs) this.putOffSearch(slow.from);
    // Trouble that proves not to be ours has its fall taken back, and the limit may be far too low.
    if (slow) this.#limit = Math[slow.isOurs ? 'min' : 'max'](this.#limit, slow.limit);
    if (slow) this.#gain = slow.isOurs ? LEAST_GAIN : SEARCH_GAIN;
    const limit = Math.min(this.#limit, this.#ceiling.limit);
    this.#limit = this.#background.note(result, limit, this.callMs);
    if (stage === 'high') this.#gain = this.#limit === limit ? SEARCH_GAIN : LEAST_GAIN;
    return isCut;
  }

  /** Takes off one call, or a share of a small limit. A bunch of refusals takes a third at most. */
  #cut(result: Result): void {
    const [limit, back] = [this.#limit, this.#fallback.limit];
    const least = Math.min(limit, Math.min(result.load + 1, result.limit) * 0.65);
    const share = result.isThrottled ? 1 / 6 : 1 / 5; // Throttling comes in bunches.
    const lower = Math.max(least, limit - result.refused * Math.min(1, limit * share));
    this.#limit = back < 1 ? back : this.#background.hold(result, limit, lower, this.callMs);
    this.#gain = Math.max(LEAST_GAIN, back < 1 ? 0 : this.#gain / 5 ** result.refused);
    this.#fallback.limit = 1;
  }
}
