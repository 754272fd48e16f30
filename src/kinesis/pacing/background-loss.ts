/** A share below this has been cut in earnest. */
const CUT_SHARE = 0.9;
/** The periods at the start of a descent that the later ones are compared with. */
const FIRST_PERIODS = 2;
const MIN_LATER_PERIODS = 2;
const MAX_LATER_PERIODS = 4;
/** Sending less has helped if the part that is stored rises by this much, however deep the cut. */
const CLEAR_GAIN = 1.25;
/** How many periods a finding stands: that cutting does not help, and that it does. */
const BACKGROUND_PERIODS = 30;
const CUT_PERIODS = 60;

/**
 * Finds throttling that sending less does not ease, as from a rival's brief bursts. Cutting for that
 * would go on until little of the shard is used. So it watches each descent of the share: if no more
 * of what is sent gets stored than at its start, that much loss is taken as background for a while.
 * An outage during a descent can pass for such loss, and a full shard is then sent too much until that expires.
 */
export class BackgroundLoss {
  /** The part that was stored in each period, from the last one with a full share. */
  #storedParts: number[] = [];
  #loss = 0;
  #periodsLeft = 0;

  /** The part of what is sent that is throttled whatever the share. */
  get loss(): number {
    return this.#periodsLeft > 0 ? this.#loss : 0;
  }

  /** Follows each period. True if the full share should be tried again. */
  review(share: number, storedPart: number): boolean {
    this.#periodsLeft--;
    if (share >= CUT_SHARE) this.#storedParts = [];
    const parts = this.#storedParts;
    parts.push(storedPart);
    if (parts.length < FIRST_PERIODS + MIN_LATER_PERIODS) return false;
    if (parts.length > CUT_PERIODS) return true;

    const first = Math.min(...parts.slice(0, FIRST_PERIODS));
    const later = Math.min(...parts.slice(FIRST_PERIODS).slice(-MAX_LATER_PERIODS));
    if (later >= first * Math.min(Math.sqrt(1 / share), CLEAR_GAIN) || later === 1) return false;
    this.#loss = 1 - later;
    this.#periodsLeft = BACKGROUND_PERIODS;
    return true;
  }
}
