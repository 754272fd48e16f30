import type { Result } from './call.js';

/** Calls may be this much slower than unloaded: a short queue keeps the destination busy. */
const MAX_SLOWDOWN = 1.3;
/** How often a limit that latency holds down is halved for a round, to measure the base anew. */
const [CHECK_MS, CHECK_CALLS] = [10_000, 20];

/** Finds slow rounds of calls. Times are logarithms, since their noise is in proportion to them. */
export class Latency {
  /** A check is a round under a lower limit. However slow it is, it is the base from then on. */
  #round = { from: -Infinity, limit: Infinity, calls: 0, load: 0, time: 0 };
  /** The time of the quickest round, which stands for an unloaded destination. */
  #base = Infinity;
  /** Taken from the differences between neighbouring calls, so that a change of load adds little. */
  #noise = { variance: 0, last: NaN, calls: 0 };
  /** The load of the first slow round in a row. */
  #slowFrom = 0;
  #checkAt = Infinity;

  /** The limit of a check, or else `Infinity`. */
  get limit(): number {
    return this.#round.limit;
  }

  /** If the call ends a slow round, says when it began, if our load was the cause, and a limit. */
  note({ startedAt, endedAt, load }: Result, limit: number) {
    // The extra millisecond keeps jitter in very quick calls from looking like load.
    const [round, noise, time] = [this.#round, this.#noise, Math.log(endedAt - startedAt + 1)];
    const square = (time - noise.last) ** 2 / 2 || 0;
    noise.variance += (square - noise.variance) / Math.min(64, noise.calls++ || 1);
    noise.last = time;
    const isCheck = round.limit < Infinity;
    const isDue = endedAt >= this.#checkAt;
    if (isDue) this.#checkAt = Infinity;
    if (isDue && !isCheck) return this.#startRound(endedAt, limit / 2);
    if (startedAt < round.from) return;
    round.load += (load - round.load) / ++round.calls;
    round.time += (time - round.time) / round.calls;

    // A round goes on until its mean is precise, or it is plainly slow.
    const [excess, error] = [round.time - this.#base, Math.sqrt(noise.variance / round.calls)];
    const isPrecise = error < 0.08 || round.calls >= 60 || isCheck;
    const isPlain = this.#base === Infinity || excess > Math.log(1.5) + 3 * error;
    const calls = isPlain ? Math.min(4, 1 + round.load) : Math.max(10, limit / 2);
    if (round.calls < calls || !(isPlain || isPrecise)) return;
    const [slowdown, slowFrom] = [Math.exp(excess), this.#slowFrom || round.load];
    // The destination may only have frozen for a moment, so the next round must bear this out.
    const isSudden = this.#slowFrom === 0 && slowdown > 1.5;
    const isSlow = slowdown >= MAX_SLOWDOWN && excess > 3 * error;
    // A queue of our own needs two calls, and cannot take far longer than all the calls in it.
    const isOurs = !isCheck && round.load >= Math.max(1.5, slowdown / 3);
    // The quickest of many rounds was a lucky one, so its doubt is added back.
    if (excess < -2 * error) this.#base = round.time + 2 * error;
    else if (!isOurs && excess > 2 * error) this.#base = round.time;
    this.#slowFrom = isSlow && isOurs ? slowFrom : 0;
    if (slowdown > 3 && !isOurs) this.#checkAt = Infinity;
    this.#startRound(endedAt);
    if (!isSlow || !isOurs) return isSlow && { from: round.from, limit: slowFrom, isOurs };

    const waitMs = Math.max(CHECK_MS, CHECK_CALLS * Math.exp(round.time));
    this.#checkAt = Math.min(this.#checkAt, endedAt + waitMs);
    // By Little's law a queue's delay is in proportion to the load. Aim just below the most allowed.
    const lower = round.load * (isSudden ? 1 : Math.max(0.5, (0.95 * MAX_SLOWDOWN) / slowdown));
    // A fall must earn its keep, so one that nears half is a check.
    if (lower <= 0.6 * slowFrom) this.#startRound(endedAt, lower);
    return { from: round.from, limit: Math.max(1, lower), isOurs };
  }

  #startRound(from: number, limit = Infinity): undefined {
    this.#round = { from, limit: Math.max(1, limit), calls: 0, load: 0, time: 0 };
  }
}
