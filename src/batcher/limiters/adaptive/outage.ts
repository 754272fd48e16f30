// The numbered rules are listed in limiter.ts.

import type { Outcome } from './call.js';
import type { Estimates } from './estimates.js';
import { RARE_SHARE } from './failure-baseline.js';
import { MAX_GAP_MS, MAX_THROTTLED_GAP_MS, type Limit } from './limit.js';

/** If failures have been rare, this many failures in a row are treated as an outage. */
const OUTAGE_FAILURES = 3;
/**
 * Once this many calls in a row have been answered, failures count as rare whatever the recent
 * failure rate. That rate is an average, and stays high for a while after failures have stopped.
 */
const CLEAN_ANSWERS = 8;
/**
 * If failures have been common, it takes this many in a row to declare an outage, because fewer in
 * a row often happen by chance.
 */
const OUTAGE_FAILURES_IF_COMMON = 9;
/**
 * Failures count as an outage only if they last longer than this many times the mean call duration.
 * A shorter series may mean only that the destination is full. A full destination refuses every new
 * call until one of its running calls ends.
 */
const OUTAGE_LENGTH_IN_CALLS = 1.5;
/**
 * A few failures in a row may come from items that always fail, or from one partition that is down.
 * After this many in a row, the destination as a whole is suspected.
 */
export const LONG_RUN = 10;
/**
 * The limiter detects an outage by counting failures in a row. A failure normally adds 1 to the
 * count. It adds only this much if the previous failure was in a different partition, because a few
 * partitions can be down while the rest of the destination works.
 *
 * Every failure adds 1 again once `LONG_RUN` calls in a row have failed, provided that the limit is
 * at least `MIN_LIMIT_FOR_MANY_PARTITIONS`.
 */
const OTHER_PARTITION_WEIGHT = 1 / 8;
/**
 * With a concurrency limit below this value, a few partitions that are down can take up every call.
 * Many failures in a row then do not show that the whole destination is down.
 */
const MIN_LIMIT_FOR_MANY_PARTITIONS = 8;

/**
 * During an outage, only single trial calls (probes) are sent. The wait before the first probe is
 * this many times the usual time between calls, and it doubles after each probe that fails.
 */
const FIRST_PROBE_GAPS = 8;
/**
 * The wait before each trial call of an outage (a probe) is shortened at random by up to this
 * share. With regular waits, and a destination that goes up and down regularly, every probe could
 * arrive while it is down.
 */
const PROBE_JITTER = 0.5;
/**
 * If calls are slow, the wait between the trial calls of an outage (probes) may grow to this many
 * times a call's duration, even if that exceeds `MAX_GAP_MS`. Probes that overlap could keep a small
 * destination full, so that the outage would never end.
 */
const MAX_PROBE_GAP_IN_CALLS = 2;

/**
 * Two outages count as close together if fewer than this many calls were answered between them. The
 * load that resumed after the first outage may then have caused the second.
 */
const ANSWERS_BETWEEN_OUTAGES = 3;
/**
 * Two outages also count as close together if the number of calls answered between them is less
 * than this share of the limit with which sending resumed. A destination that had really recovered
 * would have answered nearly all of the calls that started together at that limit.
 */
const ANSWERED_SHARE_BETWEEN_OUTAGES = 0.75;
/**
 * When throttling causes repeated outages, the limiter must guess the destination's quota. It
 * assumes that the quota allows this many calls in the time between two trial calls (probes). For
 * example, if probes are 8 s apart, it assumes one call every 2 s.
 */
const QUOTA_CALLS_PER_PROBE = 4;
/** After an outage caused by load, the limit falls to this share of its value, to avoid another. */
const RELAPSE_SHARE = 0.5;

/**
 * The state from just before a series of failures. If the failures turn out to be an outage, this
 * state is restored when the outage ends.
 */
interface Snapshot {
  readonly limit: number;
  readonly recentFailures: number;
}

/**
 * A run is a series of failed calls that no answered call has interrupted. A run that is long
 * enough is an outage.
 */
interface Run {
  readonly startedAt: number;
  /**
   * The number of failures in the run. Calls that were under way at the same time count as one
   * failure.
   */
  failures: number;
  /** The latest failure that was counted. */
  last: Outcome | undefined;
  /** How many of the failed calls in the run were first attempts, and not retries. */
  firstTries: number;
  /**
   * Sets the wait between the single trial calls (probes) that are sent during an outage. The level
   * is 0 before the outage, and 1 when the outage starts. Each failed probe adds 1, which doubles
   * the wait.
   */
  backoffLevel: number;
}

/**
 * Rule 10: detects an outage from failures in a row. During the outage, this class sets the waits
 * between single trial calls (probes). When a probe is answered, it decides which limit to resume
 * with.
 */
export class Outage {
  readonly #estimates: Estimates;
  readonly #limit: Limit;
  #run: Run | undefined;
  /**
   * The limit and the failure rate as they were at the last answered call, before the current
   * failures began.
   */
  #before: Snapshot;
  /** When the newest of the answered calls started. */
  #answeredUpTo = -Infinity;
  #answersSinceOutage = Infinity;
  /** The limit just after the previous outage ended. */
  #resumedLimit = 0;
  /** True if the previous outage began soon after the outage before it. */
  #wasLastOutageClose = false;
  #failuresInRow = 0;
  /** How many calls in a row had been answered before the current failures began. */
  #answersInRow = 0;

  constructor(estimates: Estimates) {
    this.#estimates = estimates;
    this.#limit = estimates.limit;
    this.#before = this.#snapshot;
  }

  get isOn(): boolean {
    return this.#run !== undefined && this.#run.backoffLevel > 0;
  }

  /** How many calls have failed since the last answered call, including retries. */
  get failuresInRow(): number {
    return this.#failuresInRow;
  }

  /** How many calls have failed since the last answered call, not counting retries. */
  get failedFirstTries(): number {
    return this.#run?.firstTries ?? 0;
  }

  /** Rules 10 and 12: true if a call that started after this one has been answered. */
  wasOvertaken({ call }: Outcome): boolean {
    return call.startedAt < this.#answeredUpTo;
  }

  /**
   * Rule 10: returns the wait from the start of one trial call (a probe) to the start of the next.
   * Call this only during an outage.
   */
  drawProbeGapMs(): number {
    const { backoffLevel, last } = this.#run!;
    const gapMs = Math.max(1, this.#limit.gapMs) * FIRST_PROBE_GAPS * 2 ** (backoffLevel - 1);
    if (last!.isThrottled) return Math.min(gapMs, MAX_THROTTLED_GAP_MS);
    const maxGapMs = Math.max(MAX_GAP_MS, MAX_PROBE_GAP_IN_CALLS * this.#limit.callMs);
    return Math.min(gapMs, maxGapMs) * (1 - PROBE_JITTER * Math.random());
  }

  /**
   * Rule 10: adds a failure to the current run of consecutive failures. If the run is long enough,
   * this starts an outage, or lengthens the wait between the trial calls of an outage that has
   * already started.
   */
  noteFailure(outcome: Outcome): void {
    const { call, isRetry, isThrottled } = outcome;
    this.#failuresInRow++;
    if (this.wasOvertaken(outcome)) return;
    const run = (this.#run ??= newRun(call.startedAt));
    if (!isRetry) run.firstTries++;
    const overlapsLast = run.last !== undefined && overlaps(outcome, run.last);
    const mayBeBadItems = run.firstTries === 0 && !isThrottled && this.#failuresInRow < LONG_RUN;
    if (overlapsLast || mayBeBadItems) return;

    run.failures += this.#weightOf(outcome, run);
    run.last = outcome;
    if (this.#isOutage(run, outcome)) run.backoffLevel++;
  }

  /**
   * Rule 10: records an answered call. An answer ends the current series of failures (`#run`), and
   * any outage. A call that started before the series began ends neither.
   */
  noteAnswer({ call }: Outcome): void {
    this.#failuresInRow = 0;
    this.#answeredUpTo = Math.max(this.#answeredUpTo, call.startedAt);
    // A call from before the failures began says nothing of how the destination is now.
    if (this.#run && call.startedAt < this.#run.startedAt) return;
    if (this.isOn) this.#end(this.#run!);
    this.#answersSinceOutage++;
    this.#answersInRow = this.#run ? 1 : this.#answersInRow + 1;
    this.#before = this.#snapshot;
    this.#run = undefined;
  }

  get #snapshot(): Snapshot {
    const { limit, floor, failures } = this.#estimates;
    return { limit: Math.max(limit.value, floor.capacity), recentFailures: failures.recent };
  }

  get #wereFailuresRare(): boolean {
    return this.#before.recentFailures < RARE_SHARE || this.#answersInRow >= CLEAN_ANSWERS;
  }

  /** Rule 10: how much a failure counts toward an outage. */
  #weightOf({ partition, call }: Outcome, run: Run): number {
    const isSamePartition = partition === undefined || partition === run.last?.partition;
    const isWidespread =
      this.#failuresInRow >= LONG_RUN && call.limit >= MIN_LIMIT_FOR_MANY_PARTITIONS;
    return isSamePartition || isWidespread ? 1 : OTHER_PARTITION_WEIGHT;
  }

  /** Rule 10: true if the run of failures is long enough to be an outage. */
  #isOutage(run: Run, { endedAt }: Outcome): boolean {
    const failures = this.#wereFailuresRare ? OUTAGE_FAILURES : OUTAGE_FAILURES_IF_COMMON;
    const isLong = endedAt > run.startedAt + OUTAGE_LENGTH_IN_CALLS * this.#limit.callMs;
    return run.failures >= failures && isLong;
  }

  /**
   * Rule 10: sets the limit when an outage ends. A probe is a single trial call during the outage.
   *
   * - If outages keep following each other closely (a relapse), and a probe failed, the limit is
   *   lowered. Load is then the likely cause of the outages.
   * - If the outage was not a relapse, and its last failure was not throttling, the earlier limit
   *   is restored. This also requires that a probe failed, or that failures were rare beforehand.
   * - Otherwise the limit stays as it is.
   */
  #end(run: Run): void {
    const { isThrottled, isTimeout, endedAt } = run.last!;
    const isClose =
      this.#answersSinceOutage < ANSWERS_BETWEEN_OUTAGES ||
      this.#answersSinceOutage < ANSWERED_SHARE_BETWEEN_OUTAGES * this.#resumedLimit;
    // A destination that goes up and down by itself sometimes has two outages close together by
    // chance, so load is blamed only after three. Throttling and timeouts already suggest too much
    // load, so with those, two outages are enough.
    const isRelapse = isClose && (isThrottled || isTimeout || this.#wasLastOutageClose);
    this.#wasLastOutageClose = isClose;
    const hasProbeFailed = run.backoffLevel > 1;
    this.#answersSinceOutage = 0;
    if (!isThrottled && !isRelapse && (this.#wereFailuresRare || hasProbeFailed)) {
      this.#restore(this.#before);
    } else if (isRelapse && hasProbeFailed && isThrottled) {
      const limit = (QUOTA_CALLS_PER_PROBE * this.#limit.callMs) / this.drawProbeGapMs();
      this.#estimates.lowerForLoad(limit, 'throttling', endedAt);
    } else if (isRelapse && hasProbeFailed) {
      this.#lowerForRelapse(endedAt);
    }
    this.#resumedLimit = this.#limit.value;
  }

  /**
   * Rule 10: called when an outage ends. The first failures lowered the limit before the limiter
   * recognised them as an outage, so this restores the earlier limit and failure rate.
   */
  #restore({ limit, recentFailures }: Snapshot): void {
    this.#estimates.failures.restoreRecent(recentFailures);
    // A limit below 1 means one call at a time, with idle gaps. If the limit was that low before
    // the failures began, they more likely came from a used-up quota than from an outage. So do not
    // restore the earlier limit.
    if (limit < 1) return;
    this.#estimates.floor.forgetCalls();
    this.#limit.search(limit);
  }

  /**
   * Rule 10: halves the limit because load keeps bringing the destination down. If the new limit is
   * below 1, the estimate of how many concurrent calls the destination can serve was clearly far
   * too high. That estimate is reset to 0, so that the next measurement replaces it.
   */
  #lowerForRelapse(time: number): void {
    this.#estimates.lowerForLoad(RELAPSE_SHARE * this.#limit.value, 'failure', time);
    if (this.#limit.value < 1) this.#estimates.floor.lowerCapacityTo(0);
  }
}

/** Calls that start in the same instant overlap, even if they take no time. */
function overlaps({ call }: Outcome, earlier: Outcome): boolean {
  return call.startedAt < earlier.endedAt || call.startedAt === earlier.call.startedAt;
}

function newRun(startedAt: number): Run {
  return { startedAt, failures: 0, last: undefined, firstTries: 0, backoffLevel: 0 };
}
