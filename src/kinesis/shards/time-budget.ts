import { now } from '../../support/runtime.js';
import { watch } from '../../support/async/watch.js';

/**
 * The longest attempt timeout that is used to calculate waits. An attempt waits for the list of
 * shards for a fraction of its timeout, so without this cap an attempt with no timeout could wait
 * forever.
 */
const MAX_ATTEMPT_MS = 10_000;

/**
 * Limits how long one attempt waits for shard look-ups, so that it still ends before its timeout.
 */
export class TimeBudget {
  /**
   * Aborts when the batcher closes. A request for the stream's shards may continue after the
   * attempt that started it has ended, but must stop when this signal aborts.
   */
  readonly closed: AbortSignal | undefined;
  readonly #signal: AbortSignal | undefined;
  readonly #attemptMs: number;
  readonly #startedAt = now();

  constructor(attemptTimeoutMs = Infinity, signal?: AbortSignal, closed?: AbortSignal) {
    this.#attemptMs = Math.min(attemptTimeoutMs, MAX_ATTEMPT_MS);
    this.#signal = signal;
    this.closed = closed;
  }

  /**
   * Waits for `work`, until at most the fraction `share` of the attempt's time has passed. Resolves
   * to true if `work` finished.
   */
  wait(work: Promise<void>, share: number): Promise<boolean> {
    const signal = this.#signal;
    const leftMs = this.#startedAt + share * this.#attemptMs - now();
    if (leftMs <= 0 || signal?.aborted) return Promise.resolve(false);
    return new Promise((resolve) => {
      const end = (hasEnded: boolean) => {
        unwatch();
        resolve(hasEnded);
      };
      const unwatch = watch({ signal, timeoutMs: leftMs }, () => end(false));
      void work.then(() => end(true));
    });
  }
}
