// The numbered rules are listed in limiter.ts.

import { Sample, type Call, type Outcome } from './call.js';
import { Mean } from './mean.js';

/**
 * A check first pauses all calls, and then runs at half the load. The second part lasts at least
 * this many times a call's duration, so that calls can both start and finish within it.
 */
const LENGTH_IN_CALLS = 1.5;
/**
 * However quick calls are, a check (a test at half load) lasts at least this long. All replicas
 * must be testing at the same time, and this length makes their tests overlap even if their clocks
 * differ a little.
 */
const MIN_LENGTH_MS = 400;
/**
 * If many calls have been failing, a check (a test at half load) lasts at least this long. It needs
 * the extra time because a failure rate takes more calls to measure than a duration does.
 */
const MIN_LENGTH_FOR_FAILURES_MS = 2500;
/**
 * If more than this share of recent calls have failed, a check lasts at least
 * `MIN_LENGTH_FOR_FAILURES_MS`.
 */
const NOTABLE_FAILURES = 0.12;
/**
 * When a check (a test at half load) ends, some of its calls may still be running. The check's
 * results are evaluated once those calls finish. Because a call may hang, that wait lasts at most
 * this many times a call's duration.
 */
const VERDICT_WAIT_IN_CALLS = 2;

/**
 * The state of the batcher and the destination just before a check, which is a short test at half
 * load.
 */
export interface Conditions {
  /** How many calls the batcher had under way, on average. */
  readonly load: number;
  readonly callMs: number;
  /** The share of recent calls that failed, not counting retries. */
  readonly failures: number;
  /** How long the destination's queue is thought to take to drain. */
  readonly pauseMs: number;
  /**
   * A call that the check waits for. A check (a test at half load) begins with a pause in which no
   * calls start. The pause continues until `call` ends. If `call` is still running at the time
   * `hangsAt`, the check stops waiting for it.
   */
  readonly awaited: { readonly call: Call; readonly hangsAt: number } | undefined;
}

/**
 * Rule 6: a check is a short experiment that shows whether load is what makes calls slow or fail.
 * It first pauses new calls, so that the destination's queue drains. It then sends calls at half
 * the earlier load, and records how they do.
 */
export class Check {
  /** The calls that started during the check. */
  readonly sample = new Sample();
  /** The logarithms of the durations of the calls that were under way when the check started. */
  readonly logTimesBefore = new Mean();
  #callMs: number;
  #resumesAt: number;
  #endsAt: number;
  #openCalls = 0;

  constructor(
    readonly startsAt: number,
    readonly before: Conditions,
  ) {
    this.#callMs = before.callMs;
    this.#resumesAt = Math.max(startsAt + before.pauseMs, before.awaited?.hangsAt ?? -Infinity);
    this.#endsAt = this.#resumesAt + this.#lengthMs;
  }

  get endsAt(): number {
    return this.#endsAt;
  }

  /** How long a call took before the check reduced the load. */
  get callMs(): number {
    return this.#callMs;
  }

  /**
   * Rule 6: true once the check's results can be evaluated. The check must be over. If some of its
   * calls are still running, the evaluation waits a limited time for them.
   */
  isReadyToJudge(time: number): boolean {
    const waitMs = this.#openCalls > 0 ? VERDICT_WAIT_IN_CALLS * this.#callMs : 0;
    return time >= this.#endsAt + waitMs;
  }

  /**
   * Rule 6: counts a call that starts during the check, so that the check's results are not
   * evaluated while that call is still running.
   */
  noteStart(): void {
    this.#openCalls++;
  }

  /**
   * Rule 6: counts the end of a call, and ends the pause if the pause was waiting for that call.
   */
  noteEnd(outcome: Outcome): void {
    const { call, endedAt } = outcome;
    if (call.isInCheck && call.startedAt >= this.startsAt) this.#openCalls--;
    if (call === this.before.awaited?.call && endedAt < this.#resumesAt) this.#endPause(outcome);
  }

  /**
   * Rule 6: records a call that has ended. A call made during this check (a test at half load) is
   * added to `sample`. A successful call that started before the check is added to
   * `logTimesBefore`, unless its batch was unusually small.
   */
  record(outcome: Outcome): void {
    const { call } = outcome;
    if (call.startedAt >= this.startsAt) {
      if (call.isInCheck) this.sample.add(outcome);
    } else if (outcome.isStored && outcome.isTypicalSize) {
      this.logTimesBefore.add(outcome.logTime);
    }
  }

  /**
   * Rule 6: returns when a wait between two calls ends. The wait began at `from`, and would
   * normally last `gapMs`. A check (a test at half load) makes it longer. The wait's countdown
   * stops during the pause that starts the check, and runs at half speed for the rest of the check.
   * This halves the rate of calls, even for a replica that makes only one call at a time.
   */
  endOfGap(from: number, gapMs: number): number {
    if (from >= this.#endsAt) return from + gapMs;
    const leftMs = from + gapMs - Math.max(from, this.startsAt);
    if (leftMs <= 0 && from < this.startsAt) return this.#resumesAt;
    const runsFrom = Math.max(from, this.#resumesAt);
    const delayMs = Math.min(leftMs, (this.#endsAt - runsFrom) / 2);
    return runsFrom + leftMs + delayMs;
  }

  get #lengthMs(): number {
    const measuresFailures = this.before.failures > NOTABLE_FAILURES;
    const leastMs = measuresFailures ? MIN_LENGTH_FOR_FAILURES_MS : MIN_LENGTH_MS;
    return Math.max(leastMs, LENGTH_IN_CALLS * this.#callMs);
  }

  /**
   * Rule 6: ends the pause with which the check began. The last call that started before the check
   * has now ended, so the destination's queue has drained.
   */
  #endPause({ endedAt, durationMs }: Outcome): void {
    // `#callMs` is a mean of earlier calls. If the destination's queue was growing, calls now take
    // longer than that mean. So use this call's duration if it is longer.
    this.#callMs = Math.max(this.#callMs, durationMs);
    const drainedAt = Math.max(endedAt, this.startsAt + this.before.pauseMs);
    this.#endsAt = drainedAt + this.#lengthMs;
    // Each replica waits a random extra time before it resumes. If all resumed at once, their first
    // calls would form a new queue.
    const gapMs = (2 * this.#callMs) / this.before.load;
    this.#resumesAt = drainedAt + Math.random() * Math.min(gapMs, this.#callMs);
  }
}
