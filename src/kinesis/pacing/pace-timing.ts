import type { CallLimits } from '../../batcher/extension/pacer.js';

/** The shortest time for which a shard that has used up its rate is made to wait. */
const MIN_TICK_MS = 100;
const MAX_TICK_MS = 900;
/**
 * After a shard has been idle, the producer may send it a burst of data. The burst is normally
 * limited to this many milliseconds' worth of data at the shard's rate limit. The burst comes on
 * top of the steady rate, so a larger value would cause more throttling.
 */
const BURST_MS = 500;
/**
 * Applies only when whole batches must be sent in order. Per-shard rate limits are then turned off
 * if a call's round trip, or the time between calls, is at least this long.
 *
 * A shard's rate limit can split a batch into several calls, and every later batch waits for those
 * calls. With calls this slow, that wait would cost more time than throttling does.
 */
const MAX_SPLIT_MS = 450;
/**
 * When whole batches must be sent in order, each batch waits for its slowest shard, and the other
 * shards are idle. So that they can catch up, a shard may save up more unused sending time and
 * spend it in one burst. The extra time is this many network round trips.
 */
const IDLE_ROUND_TRIPS = 4;

/**
 * Calculates the intervals that are used to limit each shard's rate. They depend on how often the
 * `concurrency` and `rateLimit` options allow a call.
 */
export class PaceTiming {
  /** True if a record may leave its batch, and be sent with the records of other batches. */
  readonly #regroups: boolean;
  #limits: CallLimits = { concurrency: 1, rateLimit: undefined };
  readonly #link: { readonly roundTripMs: number };

  constructor(regroups: boolean, link: { readonly roundTripMs: number }) {
    this.#regroups = regroups;
    this.#link = link;
  }

  configure(limits: CallLimits): void {
    this.#limits = limits;
  }

  get isWorthPacing(): boolean {
    const splitMs = Math.max(this.#link.roundTripMs, this.#spacingMs);
    return this.#regroups || splitMs < MAX_SPLIT_MS;
  }

  /**
   * Whether calls must be spread over time. That is needed when `concurrency` or `rateLimit` allows
   * only a few calls a second. Making those calls all at once would leave a shard idle until more
   * calls are allowed.
   */
  get spreadsCalls(): boolean {
    return this.#regroups && this.#spacingMs > MIN_TICK_MS;
  }

  /**
   * How long a shard that has used up its rate waits before it is checked again. The wait is longer
   * when few calls are allowed, so that those calls are spread over time.
   */
  get tickMs(): number {
    return Math.min(Math.max(MIN_TICK_MS, this.#spacingMs), MAX_TICK_MS);
  }

  /**
   * How many milliseconds of unused sending time a shard can save up, and then spend in one burst.
   * This is the size of the shard's token bucket.
   */
  get savedMs(): number {
    const { rateLimit } = this.#limits;
    // If batches must be sent whole, each batch waits for its slowest shard. The other shards are
    // idle meanwhile, so they are allowed a larger burst to catch up.
    //
    // With `rateLimit`, bursts are kept small instead. Kinesis throttles bursts, and resending the
    // throttled records would use up the calls that `rateLimit` allows.
    const idleMs =
      this.#regroups || rateLimit ? 0 : BURST_MS + IDLE_ROUND_TRIPS * this.#link.roundTripMs;
    return Math.max(rateLimit ? BURST_MS / 2 : BURST_MS, this.#spacingMs, idleMs);
  }

  /** The average time between calls when `concurrency` or `rateLimit` is fully used. */
  get #spacingMs(): number {
    const { batches = Infinity, perMs = 0 } = this.#limits.rateLimit ?? {};
    return Math.max(this.#link.roundTripMs / this.#limits.concurrency, perMs / batches);
  }
}
