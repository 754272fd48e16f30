import type { Result } from './call.js';

/** The part of the best rate of success at which a fall is tested. Throttling is trusted more. */
const [FLOOR, THROTTLED_FLOOR] = [0.7, 0.2];
/** Batchers that share a quota are each throttled at up to these odds, whatever one of them does. */
const SHARED_ODDS = 0.2;
/** A test raises the limit by the first factor, and passes if successes rise by the second. */
const [RAISE, REWARD] = [1.65, 1.2];
/** This many times the usual failures are excused, and this many more in a bunch. */
const [SPARE, BUNCH] = [1.2, 3];

/** The calls of one stage. They count from its first success, since failures come back sooner. */
const NO_CALLS = { since: Infinity, successes: 0, failures: 0, hasCut: false, isThrottled: false };
const tallyOf = (stage: Stage, from = 0, limit = 0) => ({ stage, from, limit, ...NO_CALLS });
type Stage = 'usual' | 'low' | 'high';

/**
 * The failures that do not depend on load, and so must not lower the limit. A fall must earn its
 * keep, so at a floor it is held (`low`). If failures still come among the successes, the limit is
 * raised (`high`). If that brings more successes, failures at the same odds are excused.
 */
export class Background {
  /** Failures for each success. */
  #odds = 0;
  #excuses = 0;
  /** Successes in a millisecond: the most since the `low` stage of the last test. */
  #bestRate = 0;
  #hasFailedTest = false;
  #tally = tallyOf('usual');

  get stage(): Stage {
    return this.#tally.stage;
  }

  tryExcuse(refused: number): boolean {
    const most = this.#odds > 0.01 ? BUNCH * (1 + 2 * this.#odds) : 0;
    this.#excuses = Math.min(most, this.#excuses + SPARE * this.#odds * (1 - refused));
    const isExcused = refused <= this.#excuses;
    if (isExcused) this.#excuses -= refused;
    else this.#tally.hasCut = true;
    return isExcused;
  }

  /** Gives the limit after a cut, which goes no further than the floor. That starts a test. */
  hold({ isThrottled, endedAt }: Result, before: number, after: number, callMs: number): number {
    // Until a test has failed, only throttling takes the limit below one call.
    const least = isThrottled || this.#hasFailedTest ? 0 : 1;
    const share = isThrottled ? THROTTLED_FLOOR : FLOOR;
    const floor = Math.min(before, Math.max(least, share * this.#bestRate * callMs));
    if (after <= floor && this.stage === 'usual') this.#tally = tallyOf('low', endedAt, floor);
    return Math.max(after, floor);
  }

  /** Ends any test, with the verdict that the failures are load. Gives the limit to go on with. */
  failTest(limit: number): number {
    const tally = this.#tally;
    this.#tally = tallyOf('usual');
    if (tally.stage === 'low') this.#bestRate /= 2;
    if (tally.stage !== 'usual') [this.#odds, this.#hasFailedTest] = [0, true];
    return tally.stage === 'high' ? tally.limit : limit;
  }

  /** Gives the limit from now on. */
  note(result: Result, limit: number, callMs: number): number {
    const [tally, { stage }, { endedAt, isStored, refused }] = [this.#tally, this, result];
    if (stage !== 'usual' && tally.failures > 8 + 4 * tally.successes) return this.failTest(limit);
    if (tally.since < Infinity) {
      tally.successes += 1 - refused;
      tally.failures += refused;
    } else if (isStored && result.startedAt >= tally.from) tally.since = endedAt;
    tally.isThrottled ||= result.isThrottled;
    const isLow = stage === 'low' && (limit < 1.3 * tally.limit || tally.failures >= 3);
    const isLong = endedAt - tally.since >= Math.max(1000, callMs) * (stage === 'usual' ? 3 : 1);
    const isEnough = isLow ? Math.min(tally.failures, tally.successes) >= 3 : tally.successes >= 8;
    if (!isStored || !isLong || !isEnough) return limit;

    const rate = tally.successes / (endedAt - tally.since);
    const odds = tally.failures / tally.successes;
    if (stage === 'high' && rate < REWARD * this.#bestRate) return this.failTest(limit);
    this.#bestRate = isLow ? rate : Math.max(rate, this.#bestRate);
    if (isLow && (odds >= SHARED_ODDS || !tally.isThrottled)) {
      [this.#odds, this.#excuses, this.#tally] = [odds, BUNCH, tallyOf('high', endedAt, limit)];
      return limit * RAISE;
    }
    // No guess lasts: the odds halve while they do not explain every failure, until a new test.
    if (stage === 'usual' && tally.hasCut) this.#odds = Math.min(this.#odds, odds) / 2;
    this.#tally = tallyOf('usual');
    return limit;
  }
}
