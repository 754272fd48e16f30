import { warn } from '../../support/errors/warn.js';
import { afterUnlessExiting, now } from '../../support/runtime.js';
import type { Parts } from '../parts.js';
import type { WaitCause } from '../types.js';
import { HUNG_ATTEMPT_MS, waitingFor } from './status.js';

const STALL_MS = 60_000;
const NOT_RETURNED =
  'that has not returned. Is that awaiting flush(), close() or put() on this batcher?';

const CAUSES: Record<WaitCause, string> = {
  items: 'more items',
  attempt: `an attempt ${NOT_RETURNED}`,
  retry: 'retries, which go on failing',
  'rate-limit': 'the rate limit',
  pacing: 'room at its destination',
  pause: 'a pause to end: call resume()',
  consumer: 'a for await loop to ask for a batch',
  'error-listener': `an 'error' listener ${NOT_RETURNED}`,
  journal: 'room to store or send its items',
};

interface Stall {
  readonly since: number;
  readonly progress: number;
  hasWarned: boolean;
}

/**
 * Warns once if a caller is waiting on the batcher, and no item is delivered or fails for a minute.
 * Dropped items do not count as progress. A stuck consumer lets the batcher fill up and drop items,
 * so counting drops would hide the stall.
 */
export class StallWatch<T> {
  readonly #label: string;
  readonly #parts: Parts<T>;
  /**
   * The current stall: a period in which no item has been delivered or has failed. A stall that
   * lasts `STALL_MS` causes a warning.
   *
   * A stall begins when a caller starts to wait on the batcher. While items are pending, the stall
   * continues even if that caller stops waiting. Otherwise a caller that keeps timing out and
   * waiting again would start a new stall each time, and never get the warning.
   */
  #stall: Stall | undefined;
  #symptom = '';
  #cancelTimer: (() => void) | undefined;

  constructor(label: string, parts: Parts<T>) {
    this.#label = label;
    this.#parts = parts;
  }

  /**
   * Starts or stops the timer that warns of a stalled batcher. Call this whenever the batcher's
   * state changes. `symptom` is text for that warning, which says who is waiting for the batcher.
   * It is `undefined` if nobody is.
   */
  review(symptom: string | undefined): void {
    if (symptom === undefined && this.#stall === undefined) return;
    const { progress, pending } = this.#parts.counts;
    if (progress !== this.#stall?.progress || (!symptom && pending === 0)) this.#stall = undefined;
    if (!symptom) return this.stop();
    this.#symptom = symptom;
    this.#stall ??= { since: now(), progress, hasWarned: false };
    if (!this.#cancelTimer) this.#arm();
  }

  stop(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }

  #arm(notBefore = 0): void {
    const stall = this.#stall;
    if (!stall || stall.hasWarned) return;
    const checkAt = Math.max(stall.since + STALL_MS, notBefore);
    const leftMs = Math.max(0, Math.ceil(checkAt - now()));
    const { scope } = this.#parts;
    this.#cancelTimer = scope.runInAsyncScope(afterUnlessExiting, undefined, leftMs, () =>
      this.#check(stall),
    );
  }

  #check(stall: Stall): void {
    const { attempts, sender, consumers } = this.#parts;
    this.#cancelTimer = undefined;
    if (stall !== this.#stall) return this.#arm();
    let cause = waitingFor(this.#parts) ?? 'journal';
    const untilHungMs = HUNG_ATTEMPT_MS - attempts.longestMs;
    if (cause === 'pacing' || (cause === 'attempt' && untilHungMs > 0)) {
      if ((sender.lastFailure?.at ?? -Infinity) >= stall.since) cause = 'retry';
      // No attempt has failed, and the running attempt may still succeed, so check again later.
      else if (cause === 'attempt') return this.#arm(now() + untilHungMs);
    }
    const words =
      cause === 'consumer' && consumers.areMissing
        ? "a consumer: it has no consumer, so set process or listen for 'batch'"
        : CAUSES[cause];
    stall.hasWarned = true;
    warn(
      `${this.#label}: ${this.#symptom}, and no item has settled for a minute. It is waiting for ${words}`,
    );
  }
}
