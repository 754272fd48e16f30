// Estimates how long a call of the consumer will take, from the latest calls. The batcher uses the
// estimate to find items whose `submit()` would time out before a call could answer.
//
// If the estimate is too short, items are sent whose callers time out during the call. If it is too
// long, callers are rejected who would have been answered, which is a loss if the backlog then
// clears. So the estimate starts as the duration of the quickest call. It rises to cover nearly all
// calls only when callers keep going unanswered, and it falls again when calls become quick.
//
// Calls are grouped in rounds, and a round keeps only its quickest and slowest calls. When a call
// ends, it joins the current round if it started before that round began. Otherwise it begins a new
// round. So if one brief freeze delays many concurrent calls, those calls affect only one or two
// rounds.
//
// With `dropAbandoned`, the batcher aborts a call once all its callers have gone. Under overload,
// that can happen to every call. The full duration of an aborted call is unknown, so it is guessed.
// A call that was aborted sooner than the quickest call's duration is given that duration. For any
// other call, the guess lies between the time that the call ran and the timeout. Those guesses
// raise the estimate until calls have time to succeed. A guess never counts as a round's quickest
// call.

/**
 * How many rounds are kept. A round is a group of consumer calls that ran at about the same time.
 * The number must be large enough to show how long the slowest 10% of calls take. It must also be
 * small enough that the estimated call duration adapts when calls become slower or quicker.
 */
const MAX_ROUNDS = 30;
/**
 * The fewest rounds (groups of concurrent calls) from which a call's duration is estimated. With
 * fewer rounds, a brief slowdown could decide the estimate.
 */
const MIN_ROUNDS = 4;
/**
 * An overload counts as lasting once a `submit()` has timed out, or been rejected early, in this
 * many rounds (groups of concurrent calls). Until then, the estimate is the duration of the
 * quickest call. Afterwards it is based on slow calls. The number is high enough that a few slow
 * calls cannot reach it.
 */
const LASTING_ROUNDS = 8;
/** How many of the slowest rounds of calls the estimate ignores as outliers. */
const OUTLIERS = 2;
/**
 * The safety margin that is added to a slow call's duration to give the estimate. The margin is
 * this fraction of the difference between the slow call's duration and the median duration. The
 * margin is needed because a small sample understates how slow calls can be.
 */
const HEADROOM = 0.35;
/**
 * How many of the latest rounds (groups of concurrent calls) are checked to see whether calls have
 * become quick again. With only one round, a round that was quick by chance could lower the
 * estimate.
 */
const RECENT_ROUNDS = 2;
/**
 * Lets the estimated call duration fall at once when calls become much quicker. The estimate is
 * normally based on one of the slowest calls measured. If that call took more than this many times
 * as long as the slowest recent call, the recent call's duration becomes the estimate. The factor
 * is large, so that ordinary variation does not lower the estimate.
 */
const RECOVERY_FACTOR = 2.5;
/**
 * Caps the estimated call duration at this fraction of the way from the median duration to the
 * item's timeout. For example, a median of 100 ms and a timeout of 1,100 ms give a cap of 800 ms.
 * With a higher estimate, even new items would seem to have too little time left. There would then
 * be no items to send in place of the oldest.
 */
const MAX_SHARE_OF_SLACK = 0.7;
/**
 * An aborted call's full duration is unknown, so it is guessed as the time that the call ran,
 * multiplied by this factor. If calls keep being aborted, the estimated call duration then rises
 * within a few rounds (groups of concurrent calls).
 */
const ABORTED_FACTOR = 2;

interface Round {
  /** The duration of the round's quickest call, or `Infinity` if all its calls were aborted. */
  quickestMs: number;
  slowestMs: number;
  /**
   * True if a `submit()` timed out between the start of this round and the start of the next. A
   * `submit()` that was rejected early, because it would time out, counts too.
   */
  hasUnanswered: boolean;
}

export class CallTimes {
  /** The latest rounds (groups of calls that ran at about the same time), oldest first. */
  readonly #rounds: Round[] = [];
  /** The slowest call of each round, shortest first. */
  #sortedMs: readonly number[] = [];
  #quickestMs = 0;
  #slowestRecentMs = 0;
  #isLasting = false;
  #roundStartedAt = -Infinity;

  /** The duration of the quickest recent call that succeeded, or 0 if none has succeeded. */
  get quickestMs(): number {
    return this.#quickestMs;
  }

  noteUnanswered(): void {
    const current = this.#rounds.at(-1);
    if (current) current.hasUnanswered = true;
  }

  add(durationMs: number, endedAt: number): void {
    this.#addToRound(endedAt - durationMs, endedAt, durationMs, durationMs);
  }

  /** Adds a call that was aborted after `elapsedMs`, because all its callers had gone. */
  addAborted(elapsedMs: number, endedAt: number, timeoutMs: number): void {
    const guessMs = this.#guessFullMs(elapsedMs, timeoutMs);
    this.#addToRound(endedAt - elapsedMs, endedAt, Infinity, guessMs);
  }

  /** Guesses how long an aborted call would have taken. */
  #guessFullMs(elapsedMs: number, timeoutMs: number): number {
    // This call was aborted before even the quickest call would have ended, as when a client
    // disconnects. That is no sign that calls have become slower, so assume that the call was
    // quick.
    if (elapsedMs < this.#quickestMs) return this.#quickestMs;
    // Keep the guess below the timeout, because `neededMs` ignores any duration that reaches the
    // timeout.
    const halfwayToTimeoutMs = (elapsedMs + timeoutMs) / 2;
    return Math.min(ABORTED_FACTOR * elapsedMs, halfwayToTimeoutMs);
  }

  #addToRound(startedAt: number, endedAt: number, quickMs: number, slowMs: number): void {
    const rounds = this.#rounds;
    const current = rounds.at(-1);
    if (!current || startedAt >= this.#roundStartedAt) {
      this.#roundStartedAt = endedAt;
      rounds.push({ quickestMs: quickMs, slowestMs: slowMs, hasUnanswered: false });
      if (rounds.length > MAX_ROUNDS) rounds.shift();
    } else if (slowMs > current.slowestMs || quickMs < current.quickestMs) {
      current.slowestMs = Math.max(current.slowestMs, slowMs);
      current.quickestMs = Math.min(current.quickestMs, quickMs);
    } else {
      return;
    }
    const slowestMs = rounds.map((round) => round.slowestMs);
    const quickestMs = Math.min(...rounds.map((round) => round.quickestMs));
    this.#isLasting = rounds.filter((round) => round.hasUnanswered).length >= LASTING_ROUNDS;
    this.#quickestMs = quickestMs === Infinity ? 0 : quickestMs;
    this.#slowestRecentMs = Math.max(...slowestMs.slice(-RECENT_ROUNDS));
    this.#sortedMs = slowestMs.sort((a, b) => a - b);
  }

  /**
   * Estimates how much time an item must have left for a call to answer it. `timeoutMs` is the
   * timeout of the item's `submit()`. Returns `undefined` if too few calls have been measured.
   */
  neededMs(timeoutMs: number): number | undefined {
    const sorted = this.#sortedMs;
    // `sorted` holds the longest duration from each group of concurrent calls. Ignore durations of
    // `timeoutMs` or more. A call that slow would miss the timeout even if the item were sent at
    // once.
    let count = sorted.length;
    while (count > 0 && sorted[count - 1]! >= timeoutMs) count--;
    if (count < MIN_ROUNDS) return undefined;
    if (!this.#isLasting) return this.#quickestMs;

    const slowMs = sorted[count - 1 - OUTLIERS]!;
    if (this.#slowestRecentMs * RECOVERY_FACTOR < slowMs) return this.#slowestRecentMs;

    const medianMs = sorted[Math.floor((count - 1) / 2)]!;
    const withHeadroomMs = slowMs + HEADROOM * (slowMs - medianMs);
    const mostMs = medianMs + MAX_SHARE_OF_SLACK * (timeoutMs - medianMs);
    return Math.min(withHeadroomMs, mostMs);
  }
}
