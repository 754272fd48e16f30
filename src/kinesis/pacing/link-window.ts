import { Timer } from '../../support/async/timer.js';
import { List } from '../../support/collections/list.js';
import { captureScope, now } from '../../support/runtime.js';

/** The size of a probe: a call so small that its duration is almost all latency. */
const PROBE_BYTES = 8 * 1024;
/** The timeout that the calculations assume when attempts have no timeout. */
const NOMINAL_TIMEOUT_MS = 10_000;
/**
 * The allowance for network jitter, as a fraction of the time that a call is allowed for
 * transferring its bytes (`#transferBudgetMs`). For example, if that time is 4 s, two call
 * durations may differ by 0.5 s by chance.
 */
const NOISE = 1 / 8;
/**
 * Bytes are assumed to cross the network at this fraction of the measured bandwidth. Sending a
 * little slower than the link allows keeps a queue from building up.
 */
const MARGIN = 0.95;
/**
 * The *window* is the most bytes that may be queued on the network. A large call waits until it
 * fits in the free part of the window, or until this fraction of the window is free.
 */
const FULL = 0.9;
/**
 * The limit on queued bytes is multiplied by this factor after a call that was late, meaning that
 * its bytes took longer to transfer than allowed. The step is small, because a single call may be
 * late by chance.
 */
const WINDOW_DECREASE = 0.9;
/**
 * The estimated bandwidth is multiplied by this factor after a call whose bytes took longer to
 * transfer than allowed.
 */
const BANDWIDTH_DECREASE = 0.8;
/**
 * To find out whether the link can carry more, the estimated bandwidth is raised by at most this
 * fraction in each round trip.
 */
const MAX_BANDWIDTH_INCREASE = 0.25;
/**
 * A call's transfer time is its duration minus the latency. If that time is less than this fraction
 * of the time allowed for a transfer, the network is assumed to have spare bandwidth.
 */
const SHORT_DELAY = 0.25;
/**
 * When the estimated bandwidth becomes too high, calls slow down only after about this many round
 * trips. The estimate keeps rising in the meantime, so `#adjust` divides each increase by this
 * number.
 */
const TRIPS_BEFORE_QUEUE_SHOWS = 3;
/**
 * The least time that a call is allowed for transferring its bytes. This minimum applies when
 * latency alone takes the whole timeout.
 */
const MIN_TRANSFER_BUDGET_MS = 0.5;

/**
 * How a call ended. `'failed'` is any error but a timeout. A failed call is not used to estimate
 * the network's latency or bandwidth.
 */
export type CallEnd = 'answered' | 'timed out' | 'failed';

interface Call {
  readonly startedAt: number;
  readonly bytes: number;
  /** The start time of the oldest call that was in flight when this call started. */
  readonly busySince: number;
  /** The total bytes of all the calls that had been answered when this call started. */
  readonly answeredBefore: number;
}

/**
 * Limits the bytes that are queued on the *link*, the network path between this process and
 * Kinesis. Without a limit, a slow link could make every call time out.
 *
 * - A call's duration is latency plus the time to transfer its bytes. Sending less shortens only
 *   the transfer.
 * - *Latency* is estimated as the duration of the quickest call.
 * - A call's *delay* is its duration minus the latency.
 * - Each answered call gives a lower bound on the *bandwidth*.
 * - The *transfer budget* is the longest delay that a call should have: `(timeout - latency) / 2`.
 * - A call is *late* if its delay exceeds the transfer budget.
 * - The *window* is the limit on queued bytes. It is the number of bytes that the link can carry
 *   within the transfer budget. A call's bytes are assumed to leave the queue at the estimated
 *   bandwidth, even before the call is answered.
 *
 * If the bandwidth is overestimated, some calls time out. This can happen on a saturated link whose
 * round trip takes about a second. The error corrects itself: after a timeout, latency and
 * bandwidth are measured again, starting with a small call.
 */
export class LinkWindow {
  readonly #maxCallBytes: number;
  readonly #timeoutMs: number;
  readonly #timer: Timer;
  #window: number;
  #bytesPerMs = 0;
  /** The duration of the quickest call. */
  #latencyMs = 0;
  /**
   * The size of the quickest call. It is `undefined` until a call is answered, and again after a
   * timeout has reset the measurements.
   */
  #quickestBytes: number | undefined;
  /** Whether a very small call has been made, which measures the latency. */
  #hasProbed = false;
  #isProbeOffered = false;

  readonly #calls = new List<Call>();
  #answeredBytes = 0;
  #unansweredBytes = 0;
  /** An estimate of how many bytes of the running calls were still unsent at the time `#queuedAt`. */
  #queuedBytes = 0;
  #queuedAt = 0;

  #refusedAt = -Infinity;
  #adjustedAt = -Infinity;
  #resetAt = -Infinity;
  /** The time and size of the last call that was answered promptly, with little delay. */
  #lastPrompt = { at: -Infinity, bytes: 0 };
  /** The size of the largest call that was answered promptly since the last timeout. */
  #provenBytes = 0;
  /** The size of the largest call that was answered promptly before the last timeout. */
  #provenBytesBeforeReset = 0;

  /**
   * `onRoom` is called by a timer, when enough bytes should have crossed the link for a new call.
   */
  constructor(maxCallBytes: number, attemptTimeoutMs: number, onRoom: () => void) {
    this.#maxCallBytes = maxCallBytes;
    this.#timeoutMs = attemptTimeoutMs < Infinity ? attemptTimeoutMs : NOMINAL_TIMEOUT_MS;
    this.#window = maxCallBytes;
    this.#timer = new Timer(captureScope(), onRoom);
  }

  /** The time of a round trip, as last measured. */
  get roundTripMs(): number {
    return this.#latencyMs;
  }

  /**
   * Returns how many bytes a new call may carry now, or 0 if the call must wait. There are three
   * cases:
   *
   * - If there is room for all `wanted` bytes or for a nearly full call, the result is the free
   *   room.
   * - Otherwise, if no very small call has been made yet, the result is `PROBE_BYTES`. That small
   *   call measures the latency.
   * - Otherwise the result is 0.
   */
  roomFor(wanted: number): number {
    const room = this.#window - this.#drain();
    const lacking = Math.min(this.#worthACall, Math.max(wanted, 1)) - room;
    // If no very small call has been made yet, allow one even without room. Its duration gives the
    // latency, which is needed to calculate the bandwidth from the duration of larger calls.
    this.#isProbeOffered = lacking > 0 && !this.#hasProbed;
    if (this.#isProbeOffered) return PROBE_BYTES;
    if (lacking <= 0) return room;
    this.#refusedAt = now();
    const waitMs = lacking / (this.#bytesPerMs * MARGIN);
    // Set a timer for when there should be room. No timer is needed if the wait exceeds the attempt
    // timeout, because a call in flight will end before then and free its room.
    if (waitMs < this.#timeoutMs) this.#timer.wakeAt(now() + waitMs + 1);
    return 0;
  }

  /**
   * Records the start of a call. Returns a function to call when the call ends. Only the first use
   * of that function has any effect.
   */
  begin(bytes: number): (ending: CallEnd) => void {
    const startedAt = now();
    const busySince = this.#calls.first?.startedAt ?? startedAt;
    const call = { startedAt, bytes, busySince, answeredBefore: this.#answeredBytes };
    const link = this.#calls.push(call);
    this.#hasProbed ||= bytes <= PROBE_BYTES || this.#isProbeOffered;
    this.#queuedBytes = this.#drain() + bytes;
    this.#unansweredBytes += bytes;
    let isOver = false;
    return (ending) => {
      if (isOver) return;
      isOver = true;
      this.#calls.remove(link);
      this.#unansweredBytes = this.#calls.isEmpty ? 0 : this.#unansweredBytes - bytes;
      if (this.#calls.isEmpty) this.#timer.stop();
      if (ending === 'answered') this.#answeredBytes += bytes;
      // A timeout resets the measurements. Learn nothing from a call that started before the last
      // reset, because that call was sent under the old estimates.
      if (startedAt < this.#resetAt) return;
      if (ending === 'answered') this.#learn(call, Math.max(now() - startedAt, 1));
      else if (ending === 'timed out' && !this.#wasLost(call)) this.#reset();
    };
  }

  stop(): void {
    this.#timer.stop();
  }

  /**
   * How many bytes must be free before a large call is sent. Waiting for this much room gives fewer
   * and larger calls, which take fewer of the `concurrency` slots.
   */
  get #worthACall(): number {
    return Math.min(this.#window * FULL, this.#maxCallBytes);
  }

  /**
   * Subtracts the bytes that should have crossed the link by now. Returns the bytes still queued.
   */
  #drain(): number {
    const time = now();
    const left = this.#queuedBytes - (time - this.#queuedAt) * this.#bytesPerMs * MARGIN;
    this.#queuedBytes = Math.max(0, Math.min(left, this.#unansweredBytes));
    this.#queuedAt = time;
    return this.#queuedBytes;
  }

  /** Updates the latency, the bandwidth and the window from a call that was answered in `ms`. */
  #learn({ startedAt, bytes, busySince, answeredBefore }: Call, ms: number): void {
    const quickestBytes = this.#noteLatency(bytes, ms);
    const budgetMs = Math.max(this.#transferBudgetMs(this.#latencyMs), MIN_TRANSFER_BUDGET_MS);
    const delayMs = ms - this.#latencyMs;

    // `#drain()` uses the bandwidth estimate to subtract the bytes sent so far from the queued
    // bytes. Call it before the estimate changes, because the old estimate applies to those bytes.
    this.#drain();
    // Calls share the link, so a small call can be answered quickly while large calls are still
    // queued. `hasOvertaken` detects that case: far fewer bytes were answered during this call than
    // are still unanswered. Such a call does not show spare bandwidth, so it is passed to `#adjust`
    // only if it was late.
    const hasOvertaken = this.#answeredBytes - answeredBefore < this.#unansweredBytes / 2;
    if (startedAt >= this.#adjustedAt && (delayMs > budgetMs || !hasOvertaken))
      this.#adjust(startedAt, delayMs / budgetMs, budgetMs / ms);
    this.#bytesPerMs = Math.max(
      this.#bytesPerMs,
      // The call's bytes crossed the link within the call's duration.
      bytes / ms,
      // Compared with the quickest call, this call carried extra bytes and took `delayMs` longer.
      // So the extra bytes crossed the link in that time, plus an allowance for jitter.
      (bytes - quickestBytes) / (delayMs + budgetMs * NOISE),
      // Every call that was answered during this call started at or after `busySince`. So all the
      // bytes of those calls have crossed the link since then.
      (this.#answeredBytes - answeredBefore) / Math.max(now() - busySince, 1),
    );
    const measured = Math.max(this.#bytesPerMs * budgetMs, PROBE_BYTES);
    if (delayMs > budgetMs) {
      // The call was late, so too many bytes were queued.
      this.#window = Math.max(measured, this.#window * WINDOW_DECREASE);
    } else if (delayMs > budgetMs / 2) {
      // The call used over half of its allowed transfer time, so a call twice as large would be
      // late. Raise the limit on queued bytes only as far as the measured bandwidth supports.
      this.#window = Math.max(measured, this.#window);
    } else {
      // The call was quick, and only a larger call can reveal more bandwidth. So raise the window
      // (the limit on queued bytes) to fit a call of twice this size. That size is divided by
      // `FULL`, because the next call may start with just that fraction of the window free.
      //
      // If a timeout has just shrunk the window, also make room for the largest call that was quick
      // before the timeout. Most timeouts come from an outage, and not from a slow network.
      const toTry = Math.min(
        Math.max((2 * bytes) / FULL + 1, this.#provenBytesBeforeReset),
        this.#maxCallBytes,
      );
      this.#window = Math.max(measured, this.#window, toTry);
      this.#lastPrompt = { at: now(), bytes };
      this.#provenBytes = Math.max(this.#provenBytes, bytes);
      this.#provenBytesBeforeReset = 0;
    }
  }

  /**
   * The time that a call is allowed for transferring its bytes: half of the timeout that remains
   * after a latency of `ms`. Using only half means that the call still ends in time if the
   * bandwidth halves.
   */
  #transferBudgetMs(ms: number): number {
    return (this.#timeoutMs - ms) / 2;
  }

  /**
   * Updates the latency after a call of size `bytes` was answered in `ms`. Returns the size of the
   * quickest call so far. `#learn` estimates the bandwidth by comparing larger calls with the
   * quickest call.
   *
   * If the new call is smaller than the quickest call and almost as quick, its size is recorded
   * instead. The small difference in duration could be only jitter.
   */
  #noteLatency(bytes: number, ms: number): number {
    const quickestMs = this.#quickestBytes === undefined ? Infinity : this.#latencyMs;
    const known = this.#quickestBytes ?? bytes;
    const isAsQuick = bytes < known && ms - quickestMs <= this.#transferBudgetMs(ms) * NOISE;
    this.#latencyMs = Math.min(ms, quickestMs);
    this.#quickestBytes = ms < quickestMs || isAsQuick ? bytes : known;
    return this.#quickestBytes;
  }

  /**
   * Lowers or raises the estimated bandwidth after a call is answered, at most once per round trip.
   * Both changes depend on the *budget*, the time in which a call should transfer its bytes.
   *
   * The estimate is lowered if the transfer took longer than the budget. The estimate is raised if
   * the call was quick while other calls were held back, because the network may be faster than has
   * been measured. The increase is small, so that calls still keep to the budget if the new
   * estimate is too high.
   *
   * `delay` is the call's duration beyond the latency, divided by the budget. `spare` is the budget
   * divided by the call's whole duration.
   */
  #adjust(startedAt: number, delay: number, spare: number): void {
    const hasHeldCallsBack = this.#refusedAt >= startedAt;
    if (delay > 1) {
      this.#bytesPerMs *= BANDWIDTH_DECREASE;
      this.#adjustedAt = now();
    } else if (delay < SHORT_DELAY && hasHeldCallsBack) {
      this.#bytesPerMs *= 1 + Math.min(spare / TRIPS_BEFORE_QUEUE_SHOWS, MAX_BANDWIDTH_INCREASE);
      this.#adjustedAt = now();
    }
  }

  /**
   * Whether a call timed out for a reason other than a slow link, such as a dropped connection.
   * That is assumed if another call, at least half as large, was recently answered with little
   * delay.
   */
  #wasLost({ startedAt, bytes }: Call): boolean {
    return (
      this.#lastPrompt.at > startedAt + this.#timeoutMs / 2 && this.#lastPrompt.bytes >= bytes / 2
    );
  }

  #reset(): void {
    this.#window = Math.min(this.#window, PROBE_BYTES);
    this.#resetAt = now();
    this.#bytesPerMs = 0;
    this.#quickestBytes = undefined;
    this.#provenBytesBeforeReset ||= this.#provenBytes;
    this.#provenBytes = 0;
  }
}
