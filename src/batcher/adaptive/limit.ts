import { Slowdown } from './slowdown.js';

/** Two calls at once show whether they slow each other, and flood nothing. */
const FIRST_LIMIT = 2;
/** A call in every thousand call-times: one in 5 s, for calls of 5 ms. */
const LEAST_LIMIT = 0.001;
/** Steps up for each success. The most adds half of the limit in a round trip, to find it quickly. */
const MOST_GAIN = 0.5;
/** Near a known limit, a step up takes 40 successes, so about one call in 40 is refused. */
const LEAST_GAIN = 0.025;
/** With no bad news the gain grows by this in each round, to find room that has come free. */
const GAIN_GROWTH = 0.15;
/** Calls may be this much slower than unloaded: a short queue keeps the destination busy. */
const MAX_SLOWDOWN = 1.3;
/** A round's mean is to be this precise, so that noise seldom passes for that slowdown. */
const ROUND_ERROR = 0.08;
/** The fewest calls in a round. The first is short, as the ramp waits for it. */
const ROUND = 10;
const FIRST_ROUND = 4;
/** How often a limit that latency holds down is halved for a round, to measure the base anew. */
const REMEASURE_MS = 10_000;
/** That costs a few calls' time, so with slow calls it waits for this many. */
const REMEASURE_CALLS = 20;
/** What the least gain was raised by fades by this with each success: to half in some 3,500. */
const FADE = 0.9998;

const NO_FALL = { from: 0, cuts: 0, raises: 0, raisesAtCut: 0 };

/**
 * How many calls at once a destination takes. Below 1, it is the share of the time for which one is
 * under way. It rises with each success, and falls with each refusal and each slow round.
 */
export class AdaptiveLimit {
  readonly #ceiling: { readonly limit: number };
  readonly #slowdown = new Slowdown();
  #limit = FIRST_LIMIT;
  #gain = MOST_GAIN;
  /** Raised while refusals come at random, which would otherwise wear the limit down to nothing. */
  #leastGain = LEAST_GAIN;
  /** The highest that the limit has lately been, and what has happened since. */
  #fall = { ...NO_FALL };
  /** Calls that started before this ran under an earlier limit, and are left out of the round. */
  #roundFrom = 0;
  /** The sum, over the round's calls, of how many were under way. */
  #roundLoad = 0;
  #remeasureAt = Infinity;
  #isRemeasuring = false;

  constructor(ceiling: { readonly limit: number }) {
    this.#ceiling = ceiling;
  }

  get value(): number {
    return Math.min(this.#limit, this.#ceiling.limit);
  }

  /** What may be under way now, which is less while the base is measured. */
  get allowed(): number {
    return this.#isRemeasuring ? this.value / 2 : this.value;
  }

  /**
   * A call was refused. The calls that went under one limit can only halve it, however many of them
   * fail. Gives a way to take the cut back.
   */
  cut(limitThen: number, mayBeRandom: boolean): () => void {
    const [limit, gain] = [this.value, this.#gain];
    this.#set(Math.max(limit - this.#step, Math.min(limit, limitThen / 2)));
    if (mayBeRandom) this.#noteFall(limit);
    this.#gain = Math.max(this.#leastGain, gain / 4);
    const [cut, lostGain] = [limit - this.value, gain - this.#gain];
    return () => {
      this.#set(this.value + cut);
      this.#gain = Math.min(MOST_GAIN, this.#gain + lostGain);
    };
  }

  /** What was known of the destination no longer holds. */
  searchAgain(): void {
    this.#gain = MOST_GAIN;
  }

  /** A call succeeded while others had to wait for the limit. */
  raise(): void {
    if (this.#isRemeasuring || !this.#slowdown.hasBase) return;
    const { value } = this;
    this.#fall.raises++;
    this.#leastGain = Math.max(LEAST_GAIN, this.#leastGain * FADE);
    this.#set(value + this.#gain * (this.#gain === MOST_GAIN ? Math.min(1, value) : this.#step));
    this.#gain = Math.min(MOST_GAIN, this.#gain * (1 + GAIN_GROWTH / Math.max(value, ROUND)));
  }

  noteLatency(startedAt: number, durationMs: number, items: number, load: number): void {
    const [time, slowdown] = [startedAt + durationMs, this.#slowdown];
    if (time >= this.#remeasureAt) {
      slowdown.dropRound();
      this.#remeasureAt = Infinity;
      this.#startRound(time, true);
    }
    if (startedAt < this.#roundFrom) return;
    slowdown.add(items, durationMs);
    this.#roundLoad += load;
    const calls = slowdown.hasBase ? Math.max(ROUND, slowdown.callsFor(ROUND_ERROR)) : FIRST_ROUND;
    if (slowdown.calls >= Math.max(calls, this.value / 2)) this.#endRound(time, durationMs);
  }

  #endRound(time: number, callMs: number): void {
    const load = this.#roundLoad / this.#slowdown.calls;
    const wasUnloaded = this.#isRemeasuring || load === 1;
    const slowdown = this.#slowdown.endRound(wasUnloaded);
    this.#startRound(time, false);
    if (slowdown < MAX_SLOWDOWN) return;
    // If calls are slow even without our load, the destination has changed: search again.
    this.#gain = wasUnloaded ? MOST_GAIN : LEAST_GAIN;
    if (wasUnloaded) return;
    // By Little's law a queue's delay is in proportion to the load. Aim just below the most allowed.
    const share = Math.max(0.5, (0.95 * MAX_SLOWDOWN) / slowdown);
    this.#set(Math.min(this.value, Math.max(1, load * share)));
    // By the wall clock, so that batchers which share a destination step back together.
    const periodMs = REMEASURE_MS * Math.ceil((callMs * REMEASURE_CALLS) / REMEASURE_MS || 1);
    this.#remeasureAt = Math.min(this.#remeasureAt, time + periodMs - (Date.now() % REMEASURE_MS));
  }

  /**
   * A limit that is too high is refused in bunches, or nearly every other call. If it has halved by
   * lone refusals among many successes, they come at random, and the gain must outweigh them.
   */
  #noteFall(limit: number): void {
    const fall = this.#fall;
    if (limit >= fall.from || fall.raises === fall.raisesAtCut) {
      this.#fall = { ...NO_FALL, from: limit };
      return;
    }
    fall.raisesAtCut = fall.raises;
    const needed = (1.5 * ++fall.cuts) / fall.raises;
    if (this.value >= fall.from / 2) return;
    if (needed < MOST_GAIN) this.#leastGain = Math.max(this.#leastGain, needed);
    fall.from = 0;
  }

  #startRound(time: number, isRemeasuring: boolean): void {
    this.#roundFrom = time;
    this.#roundLoad = 0;
    this.#isRemeasuring = isRemeasuring;
  }

  /** One call, or a fifth of a small limit. */
  get #step(): number {
    return Math.min(1, this.value / 5);
  }

  #set(limit: number): void {
    this.#limit = Math.min(this.#ceiling.limit, Math.max(LEAST_LIMIT, limit));
  }
}
