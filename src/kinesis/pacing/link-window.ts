import { Timer } from '../../support/async/timer.js';
import { List } from '../../support/collections/list.js';
import { captureScope, now } from '../../support/runtime.js';

/** A call this small takes next to nothing but latency. */
const PROBE_BYTES = 8 * 1024;
/** Used when attempts have no timeout. */
const NOMINAL_TIMEOUT_MS = 10_000;
/** A delay below this part of the time for bytes could be jitter, and is no measurement. */
const NOISE = 1 / 8;
/** Bytes count as leaving a little more slowly than measured, so that no queue builds up. */
const MARGIN = 0.95;
/** A call waits for this part of the window, if it has that much to send. */
const FULL = 0.9;

/** How a call ended. One that failed for another reason says nothing of the link. */
export type CallEnd = 'answered' | 'timed out' | 'failed';

interface Call {
  readonly startedAt: number;
  readonly bytes: number;
  /** When the oldest call beside it started, and how many bytes had been answered before it. */
  readonly busySince: number;
  readonly answeredBefore: number;
}

/**
 * Limits the bytes that are queued for the link, so that a slow one does not make every call time out.
 *
 * A call's time is latency, which sending less cannot shorten, plus time for bytes. The quickest call
 * stands for latency, and the others give lower bounds on the bandwidth. The window is what the link
 * carries in half of the time that latency leaves. Bytes leave it at that bandwidth, answered or not.
 *
 * After a timeout both are measured anew, starting with a small call. So an estimate that is too high,
 * as on a full link with a round trip near a second, costs some timeouts and then corrects itself.
 */
export class LinkWindow {
  readonly #maxCallBytes: number;
  readonly #timeoutMs: number;
  readonly #timer: Timer;
  #window: number;
  #bytesPerMs = 0;
  /** The time of the quickest call, and its size, which is unset until a call is answered after a reset. */
  #latencyMs = 0;
  #quickestBytes: number | undefined;
  /** Whether a call has been as small as one can be. */
  #hasProbed = false;
  #isProbeOffered = false;

  readonly #calls = new List<Call>();
  /** In bytes. Those queued are the unanswered ones that had not crossed the link at `#queuedAt`. */
  #answered = 0;
  #unanswered = 0;
  #queued = 0;
  #queuedAt = 0;

  #refusedAt = -Infinity;
  #adjustedAt = -Infinity;
  #resetAt = -Infinity;
  /** When a call was last answered with no delay, and its size. */
  #lastPrompt = { at: -Infinity, bytes: 0 };
  /** The largest such call: since the last timeout, and before it. */
  #proven = 0;
  #provenBefore = 0;

  /** `onRoom` is called when time alone has made room. */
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

  /** The bytes that may start now: 0 until that is `wanted`, or enough to be worth a call. */
  roomFor(wanted: number): number {
    const room = this.#window - this.#drain();
    const lacking = Math.min(this.#worthACall, Math.max(wanted, 1)) - room;
    // Only beside a small call do large ones show the bandwidth.
    this.#isProbeOffered = lacking > 0 && !this.#hasProbed;
    if (this.#isProbeOffered) return PROBE_BYTES;
    if (lacking <= 0) return room;
    this.#refusedAt = now();
    const waitMs = lacking / (this.#bytesPerMs * MARGIN);
    // By the timeout some call has ended, which makes room too.
    if (waitMs < this.#timeoutMs) this.#timer.wakeAt(now() + waitMs + 1);
    return 0;
  }

  /** Gives a function to call when the call has ended. Only its first call counts. */
  begin(bytes: number): (ending: CallEnd) => void {
    const startedAt = now();
    const busySince = this.#calls.first?.startedAt ?? startedAt;
    const call = { startedAt, bytes, busySince, answeredBefore: this.#answered };
    const link = this.#calls.push(call);
    this.#hasProbed ||= bytes <= PROBE_BYTES || this.#isProbeOffered;
    this.#queued = this.#drain() + bytes;
    this.#unanswered += bytes;
    let isOver = false;
    return (ending) => {
      if (isOver) return;
      isOver = true;
      this.#calls.remove(link);
      this.#unanswered = this.#calls.isEmpty ? 0 : this.#unanswered - bytes;
      if (this.#calls.isEmpty) this.#timer.stop();
      if (ending === 'answered') this.#answered += bytes;
      // A call from before the last timeout would only say the same again.
      if (startedAt < this.#resetAt) return;
      if (ending === 'answered') this.#learn(call, Math.max(now() - startedAt, 1));
      else if (ending === 'timed out' && !this.#wasLost(call)) this.#reset();
    };
  }

  stop(): void {
    this.#timer.stop();
  }

  /** Waiting for this much room keeps calls large, and so spares slots. */
  get #worthACall(): number {
    return Math.min(this.#window * FULL, this.#maxCallBytes);
  }

  /** Takes off what has crossed the link by now, and gives what is left. */
  #drain(): number {
    const time = now();
    const left = this.#queued - (time - this.#queuedAt) * this.#bytesPerMs * MARGIN;
    this.#queued = Math.max(0, Math.min(left, this.#unanswered));
    this.#queuedAt = time;
    return this.#queued;
  }

  #learn({ startedAt, bytes, busySince, answeredBefore }: Call, ms: number): void {
    const quickestBytes = this.#noteLatency(bytes, ms);
    const msForBytes = Math.max(this.#msForBytesAfter(this.#latencyMs), 0.5);
    const delayMs = ms - this.#latencyMs;

    // Before the bandwidth changes, since what has left so far went at the old one.
    this.#drain();
    // Calls share the link, so a small one is quick even while large ones queue.
    const hasOvertaken = this.#answered - answeredBefore < this.#unanswered / 2;
    if (startedAt >= this.#adjustedAt && (delayMs > msForBytes || !hasOvertaken))
      this.#adjust(startedAt, delayMs / msForBytes, msForBytes / ms);
    this.#bytesPerMs = Math.max(
      this.#bytesPerMs,
      // The call crossed in no more than its whole time.
      bytes / ms,
      // What it had beyond the quickest call crossed in its delay, give or take jitter.
      (bytes - quickestBytes) / (delayMs + msForBytes * NOISE),
      // All that was answered while it was out had crossed since the oldest of those calls began.
      (this.#answered - answeredBefore) / Math.max(now() - busySince, 1),
    );
    const measured = Math.max(this.#bytesPerMs * msForBytes, PROBE_BYTES);
    if (delayMs > msForBytes) {
      // Too much was queued. One call may be late by chance, so each takes off only a tenth.
      this.#window = Math.max(measured, this.#window * 0.9);
    } else if (delayMs > msForBytes / 2) {
      // Twice as much would be late.
      this.#window = Math.max(measured, this.#window);
    } else {
      // Only a larger call can show more, so the next has room for twice as much even when it goes
      // at `FULL`. Most timeouts come from an outage, so the size that went before one is tried again.
      const toTry = Math.min(
        Math.max((2 * bytes) / FULL + 1, this.#provenBefore),
        this.#maxCallBytes,
      );
      this.#window = Math.max(measured, this.#window, toTry);
      this.#lastPrompt = { at: now(), bytes };
      this.#proven = Math.max(this.#proven, bytes);
      this.#provenBefore = 0;
    }
  }

  /** Half of what is left of the timeout, so that a call still ends in time if the bandwidth halves. */
  #msForBytesAfter(ms: number): number {
    return (this.#timeoutMs - ms) / 2;
  }

  /** Gives the quickest call's size. A smaller call that is as quick but for jitter takes its place. */
  #noteLatency(bytes: number, ms: number): number {
    const quickestMs = this.#quickestBytes === undefined ? Infinity : this.#latencyMs;
    const known = this.#quickestBytes ?? bytes;
    const isAsQuick = bytes < known && ms - quickestMs <= this.#msForBytesAfter(ms) * NOISE;
    this.#latencyMs = Math.min(ms, quickestMs);
    return (this.#quickestBytes = ms < quickestMs || isAsQuick ? bytes : known);
  }

  /**
   * The bounds may be well below the bandwidth, so once a round trip a rate that holds calls back is
   * raised: by so little that the queue it may build fits in the `spare` part of a trip. A long queue lowers it.
   * `delay` is a part of the time for bytes. A third of `spare` allows for the trips before a queue shows.
   */
  #adjust(startedAt: number, delay: number, spare: number): void {
    if (delay > 1) this.#bytesPerMs *= 0.8;
    else if (delay < 0.25 && this.#refusedAt >= startedAt)
      this.#bytesPerMs *= 1 + Math.min(spare / 3, 0.25);
    else return;
    this.#adjustedAt = now();
  }

  /** If a call about as large has lately gone through with no delay, the link is not to blame. */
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
    this.#provenBefore ||= this.#proven;
    this.#proven = 0;
  }
}
