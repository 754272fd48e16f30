import type { RetryOptions } from '../support/api/retry-options.js';
import { now } from '../support/runtime.js';

/**
 * A queue, table, stream or shard counts as working for this long after a successful write. If it
 * throttles an item in that time, the try does not count against `retry.attempts`, unless the user
 * has set that option.
 */
const STORING_MS = 10_000;

/**
 * Decides whether a throttled try counts against `retry.attempts`. The try does not count while
 * other writes are succeeding, because the item then only needs to wait. If the user has set
 * `retry.attempts`, every try counts.
 */
export class Throttling {
  readonly #isCounted: boolean;
  /**
   * The time of the last successful write, by Kinesis shard id. The key `undefined` holds the time
   * of the last successful write to the destination as a whole.
   */
  readonly #storedAt = new Map<string | undefined, number>();

  constructor(retry: RetryOptions | undefined) {
    this.#isCounted = retry?.attempts !== undefined;
  }

  noteStored(shardId?: string): void {
    const time = now();
    this.#storedAt.set(shardId, time);
    this.#storedAt.set(undefined, time);
  }

  /** True if a try that was throttled just now should not count against `retry.attempts`. */
  isFree(shardId?: string): boolean {
    if (this.#isCounted) return false;
    const storedAt = this.#storedAt.get(shardId) ?? -Infinity;
    return now() - storedAt < STORING_MS;
  }
}
