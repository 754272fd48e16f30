/** How much of what earlier rounds showed of size and noise is kept at each round. */
const MEMORY = 0.9;
/** Sizes that differ by less than this tell nothing of the effect of size. */
const MIN_SIZE_SPREAD = 0.01;
/** A difference counts if it is this many standard errors. */
const SIGNIFICANCE = 2;

/**
 * Says how much slower than unloaded a round of calls was, for their size. It fits a line to the
 * logarithms of size (x) and time (y), since noise in latency is in proportion to it.
 */
export class Slowdown {
  #round = { calls: 0, x: 0, y: 0, xx: 0, xy: 0, yy: 0 };
  /** Spreads about each round's own means, so that changes of load do not pass for those of size. */
  readonly #spread = { degrees: 0, xx: 0, xy: 0, yy: 0 };
  /** The quickest round, which stands for an unloaded destination. */
  #base: { readonly x: number; readonly y: number } | undefined;
  #variance = 0;

  get hasBase(): boolean {
    return this.#base !== undefined;
  }

  /** How many calls a round needs for its mean to be this precise, at the noise that has been seen. */
  callsFor(error: number): number {
    return this.#variance / error ** 2;
  }

  /** How many calls the round has so far. */
  get calls(): number {
    return this.#round.calls;
  }

  add(items: number, durationMs: number): void {
    // The extra millisecond keeps jitter in very quick calls from looking like load.
    const [x, y, round] = [Math.log(items), Math.log(durationMs + 1), this.#round];
    round.calls++;
    round.x += x;
    round.y += y;
    round.xx += x * x;
    round.xy += x * y;
    round.yy += y * y;
  }

  dropRound(): void {
    this.#round = { calls: 0, x: 0, y: 0, xx: 0, xy: 0, yy: 0 };
  }

  /** Gives the round's ratio to the base. A round with no load of ours is the base from now on. */
  endRound(wasUnloaded: boolean): number {
    const [{ calls, ...sums }, spread, base] = [this.#round, this.#spread, this.#base];
    const [x, y] = [sums.x / calls, sums.y / calls];
    this.dropRound();
    spread.degrees = spread.degrees * MEMORY + calls - 1;
    spread.xx = spread.xx * MEMORY + sums.xx - calls * x * x;
    spread.xy = spread.xy * MEMORY + sums.xy - calls * x * y;
    spread.yy = spread.yy * MEMORY + sums.yy - calls * y * y;

    // A call's time is somewhere between fixed (0) and in proportion to its size (1).
    const slope = spread.xx > MIN_SIZE_SPREAD ? Math.min(1, Math.max(0, spread.xy / spread.xx)) : 0;
    this.#variance = Math.max(0, spread.yy - slope * spread.xy) / spread.degrees;
    const doubt = SIGNIFICANCE * Math.sqrt(this.#variance / calls);
    const excess = base ? y - base.y - slope * (x - base.x) : -Infinity;
    // The quickest of many rounds was a lucky one, so the doubt is added back.
    if (excess < -doubt) this.#base = { x, y: y + doubt };
    else if (wasUnloaded && excess > doubt) this.#base = { x, y };
    return Math.exp(excess);
  }
}
