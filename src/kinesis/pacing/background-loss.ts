/**
 * This producer counts as having slowed down when its *share* is below this value. The share is the
 * fraction of a shard's capacity that the producer allows itself to use.
 */
const CUT_SHARE = 0.9;
/**
 * How many periods (of about a second each) form the baseline when this producer slows down. Later
 * periods are compared with the baseline, to see whether sending less has reduced the throttling.
 */
const FIRST_PERIODS = 2;
const MIN_LATER_PERIODS = 2;
const MAX_LATER_PERIODS = 4;
/**
 * After the producer slows down, the fraction of its data that Kinesis stores must rise by this
 * factor, for example from 60% to 75%. Such a rise shows that slowing down has helped. If the
 * producer slowed down only a little, `review` accepts a smaller rise.
 */
const CLEAR_GAIN = 1.25;
/**
 * How many periods (of about a second each) a measurement of background loss stays in force.
 * Background loss is throttling that sending less did not reduce, so the producer does not slow
 * down for it.
 */
const BACKGROUND_PERIODS = 30;
/**
 * After this many periods (of about a second each) of sending at a reduced rate, the producer tries
 * the shard's full rate again.
 */
const CUT_PERIODS = 60;

/**
 * Detects *background loss*: throttling that continues however little this producer sends. Another
 * producer's brief bursts can cause such loss. If this producer slowed down for background loss, it
 * would keep slowing down until it barely used the shard.
 *
 * While the producer is sending at a reduced rate, this class tracks the fraction of sent data that
 * is stored in each period of about a second. If that fraction does not improve, the producer
 * returns to the full rate and ignores that much throttling for a while.
 *
 * An outage that happens while the rate is reduced can be mistaken for background loss. The
 * producer then sends too much to a full shard, for up to `BACKGROUND_PERIODS` periods.
 */
export class BackgroundLoss {
  /**
   * For each period of about a second, the fraction of the sent data that Kinesis stored. The list
   * is cleared whenever this producer allows itself at least `CUT_SHARE` of the shard's capacity.
   */
  #storedParts: number[] = [];
  #loss = 0;
  #periodsLeft = 0;

  /** The fraction of sent data that is throttled no matter how little is sent. */
  get loss(): number {
    return this.#periodsLeft > 0 ? this.#loss : 0;
  }

  /**
   * Records one period of about a second. `share` is the fraction of the shard's capacity that the
   * producer allowed itself. `storedPart` is the fraction of the sent data that was stored.
   *
   * Returns true if the producer should go back to the shard's full rate. There are two cases:
   *
   * - The producer has sent at a reduced rate for more than `CUT_PERIODS` periods.
   * - Sending less did not reduce the throttling. This method then also sets `loss` to the fraction
   *   of the data that is still throttled.
   */
  review(share: number, storedPart: number): boolean {
    this.#periodsLeft--;
    if (share >= CUT_SHARE) this.#storedParts = [];
    const parts = this.#storedParts;
    parts.push(storedPart);
    if (parts.length < FIRST_PERIODS + MIN_LATER_PERIODS) return false;
    if (parts.length > CUT_PERIODS) return true;

    const first = Math.min(...parts.slice(0, FIRST_PERIODS));
    const later = Math.min(...parts.slice(FIRST_PERIODS).slice(-MAX_LATER_PERIODS));
    const expectedGain = Math.min(Math.sqrt(1 / share), CLEAR_GAIN);
    const hasCutHelped = later >= first * expectedGain || later === 1;
    if (hasCutHelped) return false;
    this.#loss = 1 - later;
    this.#periodsLeft = BACKGROUND_PERIODS;
    return true;
  }
}
