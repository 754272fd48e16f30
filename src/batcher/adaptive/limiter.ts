import { now } from '../../support/runtime.js';
import type { Ending, Limiter, Refusal, Ticket } from '../options/limiter.js';
import { statusOf } from '../replies/read-error.js';
import { AdaptiveLimit } from './limit.js';
import { OwnFaults } from './own-faults.js';

/** Taken as the time of a call until one has succeeded. */
const FIRST_CALL_MS = 100;
/** For this long after a refusal calls are spread out, since a quota refuses a bunch of them. */
const SPREAD_FOR_MS = 10_000;
/** Spread calls are this part of their mean gap apart, which lets them catch up after a slow one. */
const SPREAD = 0.85;
/** A timer is about this late. The next gap makes up for it, or quick calls would be held back. */
const TIMER_SLACK_MS = 2;
/** In an outage, probes are at most this far apart, so that its end is soon seen. */
const MAX_PROBE_GAP_MS = 2000;
/** A 429 is no outage, and probes that close could use up a slow quota by themselves. */
const MAX_QUOTA_GAP_MS = 10_000;
/** This many failures in a row are no accident. */
const OUTAGE_FAILURES = 3;
/** Most probes are new batches, which spares the retries' attempts. One in so many is a retry. */
const RETRY_PROBES = 8;
/** A call that stores this part of the most that any has was too large, and did not come too soon. */
const NEARLY_ALL = 0.9;

interface Call {
  readonly number: number;
  readonly startedAt: number;
  readonly items: number;
  /** How many calls were under way, with this one. */
  readonly load: number;
  readonly limit: number;
  /** How many had succeeded before it. */
  readonly successes: number;
  readonly hasWaited: boolean;
}

/** The limiter of `adaptive`. It keeps calls to a limit, spaces them, and says what lowers the limit. */
export class AdaptiveLimiter implements Limiter<unknown> {
  readonly #limit: AdaptiveLimit;
  readonly #ownFaults = new OwnFaults();
  #callMs: number | undefined;
  #calls = 0;
  #load = 0;
  #successes = 0;
  /** The most items that a call has stored. */
  #mostStored = 0;
  #notBefore = -Infinity;
  #spreadUntil = -Infinity;
  /** The number of the last call that something had to wait behind. */
  #awaited = -1;
  #lastFailed = { number: -1, at: -Infinity };
  #failuresSinceSuccess = 0;
  /** How many calls in a row have failed that started after the one before them had failed. */
  #streak = 0;
  #maxGapMs = MAX_PROBE_GAP_MS;
  #closing = { halfway: Infinity, successes: 0 };

  constructor(ceiling: { readonly limit: number }) {
    this.#limit = new AdaptiveLimit(ceiling);
  }

  /** The most calls under way. Spread calls can use a fraction of one, since their gap holds them to it. */
  limitAt(time: number): number {
    return Math.max(1, Math.floor(this.#limit.allowed + (time < this.#spreadUntil ? 0.5 : 0)));
  }

  /** New batches make better probes: a few that always fail must not pass for an outage. */
  get prefersNew(): boolean {
    const failures = this.#failuresSinceSuccess;
    const isProbing = failures >= OUTAGE_FAILURES && failures % RETRY_PROBES !== 0;
    return (isProbing || this.#ownFaults.needsFirstTries) && this.#closing.halfway === Infinity;
  }

  ask(): Ticket<unknown> | Refusal {
    const time = now();
    const isFailing =
      this.#streak > 0 ||
      (this.#failuresSinceSuccess > 0 && this.#successes === this.#closing.successes);
    const liftsAt = isFailing ? this.#closing.halfway : Infinity;
    const isFull = this.#load >= this.limitAt(time);
    const until = Math.min(isFull ? Infinity : this.#notBefore, liftsAt);
    if (time < until) {
      this.#awaited = this.#calls;
      return { waitingFor: isFull ? 'attempt' : 'pacing', until };
    }
    let call: Call;
    return {
      start: ({ length }) => (call = this.#start(time, length)),
      end: (ending, durationMs) => this.#end(call, ending, durationMs),
    };
  }

  /** If calls are failing halfway to the deadline of `close()`, every batch may have a last try. */
  limitTo(deadline: number): void {
    const halfway = (now() + deadline) / 2;
    if (halfway < Math.min(deadline, this.#closing.halfway))
      this.#closing = { halfway, successes: this.#successes };
  }

  /** The mean time between the starts of calls, at the limit. */
  get #gapMs(): number {
    return (this.#callMs ?? FIRST_CALL_MS) / this.#limit.value;
  }

  get #probeGapMs(): number {
    return Math.min(this.#maxGapMs, 2 ** this.#streak * Math.max(this.#gapMs, this.#streak));
  }

  #start(startedAt: number, items: number): Call {
    const limit = this.#limit.value;
    let gapMs = 0;
    if (this.#streak > 0) gapMs = this.#probeGapMs;
    else if (limit < 1) gapMs = this.#gapMs;
    else if (startedAt < this.#spreadUntil) gapMs = this.#gapMs * SPREAD;
    this.#notBefore =
      Math.min(startedAt, Math.max(this.#notBefore, startedAt - TIMER_SLACK_MS)) + gapMs;
    const hasWaited = this.#awaited === this.#calls;
    const [number, load] = [++this.#calls, ++this.#load];
    return { number, startedAt, items, load, limit, successes: this.#successes, hasWaited };
  }

  #end(call: Call, { isStored, failedItems, transient, batch }: Ending, durationMs: number): void {
    this.#load--;
    const stored = call.items - failedItems;
    // A limit below one call is low enough to forget, little by little, what it once took.
    this.#mostStored = Math.max(stored, this.#mostStored * (call.limit < 1 ? 0.99 : 1));
    const isRefused = !!transient && !(isStored && stored >= NEARLY_ALL * this.#mostStored);
    if (isStored) {
      this.#callMs = (this.#callMs ?? durationMs) * (7 / 8) + durationMs / 8;
      this.#successes++;
      this.#failuresSinceSuccess = 0;
      if (this.#streak > 0 && call.number > this.#lastFailed.number) {
        this.#streak = 0;
        this.#notBefore = Math.min(this.#notBefore, call.startedAt + this.#gapMs);
      }
      if (!isRefused && (call.hasWaited || this.#awaited >= call.number)) this.#limit.raise();
      this.#ownFaults.noteStored(batch);
      this.#limit.noteLatency(call.startedAt, durationMs, stored, call.load);
    }
    if (isRefused) this.#noteFailure(call, statusOf(transient.error), batch!, !isStored);
  }

  #noteFailure(call: Call, status: unknown, batch: object, isWhole: boolean): void {
    const time = now();
    const followsFailure = call.number === this.#lastFailed.number + 1;
    if (this.#ownFaults.judge(batch, call.successes, status === 429)) {
      if (followsFailure) this.#lastFailed.number++;
      return;
    }
    const wasLong = this.#probeGapMs === this.#maxGapMs;
    if (isWhole) this.#failuresSinceSuccess++;
    if (!followsFailure || !isWhole) this.#streak = 0;
    else if (call.startedAt >= this.#lastFailed.at) this.#streak++;
    this.#lastFailed = { number: call.number, at: time };
    if (status === 500 && this.#streak === 0 && this.#failuresSinceSuccess < OUTAGE_FAILURES)
      return;

    // An outage widens the gap between probes, and says nothing of the limit. After a long one, the
    // cuts made at its start must soon be won back. Until then, 429s far apart mean a slow quota.
    this.#maxGapMs = status === 429 ? MAX_QUOTA_GAP_MS : MAX_PROBE_GAP_MS;
    const isOutage = this.#streak + 1 >= OUTAGE_FAILURES;
    if (isOutage && wasLong) this.#limit.searchAgain();
    else if (!isOutage || (status === 429 && this.#probeGapMs >= MAX_PROBE_GAP_MS)) {
      const undo = this.#limit.cut(Math.min(call.load + 1, call.limit), status !== 429);
      this.#ownFaults.noteCut(batch, undo);
    }
    this.#spreadUntil = time + SPREAD_FOR_MS;
    const until = Math.min(time + this.#probeGapMs, call.startedAt + this.#maxGapMs);
    this.#notBefore = this.#streak > 0 ? until : Math.max(this.#notBefore, until);
  }
}
