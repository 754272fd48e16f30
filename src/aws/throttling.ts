import type { RetryOptions } from '../support/api/retry-options.js';
import { now } from '../support/runtime.js';

/** A place counts as storing our writes for this long after the last. */
const STORING_MS = 10_000;

/**
 * The AWS batchers' rule: throttling uses up no attempts while writes get through, since waiting is
 * then all that an item needs. A user who sets `retry.attempts` gets no more than that.
 */
export class Throttling {
  readonly #isCounted: boolean;
  /** When each shard last stored something; under `undefined`, when anything was. */
  readonly #storedAt = new Map<string | undefined, number>();

  constructor(retry: RetryOptions | undefined) {
    this.#isCounted = retry?.attempts !== undefined;
  }

  noteStored(shardId?: string): void {
    const time = now();
    this.#storedAt.set(shardId, time).set(undefined, time);
  }

  /** Whether a try that was throttled just now costs no attempt. */
  isFree(shardId?: string): boolean {
    return !this.#isCounted && now() - (this.#storedAt.get(shardId) ?? -Infinity) < STORING_MS;
  }
}
