// An attempt is one call of a consumer. A gate, such as the rate limit, decides whether an attempt
// may start. An observer is told how each attempt ended.

import type { Contents } from '../../queue/contents.js';
import type { PartitionKey } from '../../support/api/types.js';

/**
 * The consumers that an attempt calls. `'process'` means only the user's `process` callback.
 * `'others'` means the `batch` listeners and `for await` loops. `'all'` means both groups.
 */
export type Audience = 'process' | 'others' | 'all';

/** The amount that the batcher would send in the next attempt if no gate limited the attempt. */
export interface Demand {
  readonly items: number;
  readonly bytes: number;
  /** The size of the first item. */
  readonly firstBytes: number;
  /**
   * True if the attempt retries all the items of a failed attempt. A gate should not split such a
   * retry, because a different set of items would get a different idempotency key.
   */
  readonly isWhole?: boolean;
}

/**
 * A limit on attempts. Before each attempt, the batcher asks the gate how much may be sent. The
 * gate answers with a `Ticket` (permission) or a `Refusal`. Refused items wait in the batcher, and
 * never in the gate.
 */
export interface Gate<T, K extends Ticket<T> = Ticket<T>> {
  /** If set, the gate limits only the attempts that call this group of consumers. */
  readonly audience?: Audience | undefined;
  /** Returns true if, at `time`, new batches should be sent before any retries. */
  prefersNew?(time: number): boolean;
  /**
   * Asks whether an attempt may start at `time`. The batcher may leave a ticket unused, so asking
   * must not use up any of the limit.
   */
  ask(demand: Demand, time: number): K | Refusal;
  /** Tells the gate that the batcher's `close()` will give up at `deadline`. */
  limitTo?(deadline: number, time: number): void;
  stop?(): void;
}

export interface Refusal {
  readonly waitingFor: 'rate-limit' | 'pacing' | 'attempt';
  /**
   * When to ask the gate again, on the same clock as the `time` passed to `ask()`. Unset if no
   * timer is needed, because some other event will make the batcher ask again.
   */
  readonly until?: number;
}

/**
 * A gate's permission for one attempt. The batcher never saves a ticket for later: it either starts
 * the attempt immediately, or discards the ticket. The attempt's first item is always sent, even if
 * that item exceeds `maxBytes`.
 */
export interface Ticket<T> extends Partial<Observer> {
  readonly maxItems?: number;
  readonly maxBytes?: number;
  start?(contents: Contents<T>, time: number): void;
}

export interface Observer {
  /**
   * Called once for each attempt, when all the attempt's consumers have answered. Not called if
   * `close()` gives up on the attempt first.
   */
  end(ending: Ending, durationMs: number, partition: PartitionKey | undefined): void;
}

/** How an attempt ended. */
export interface Ending {
  /** True if any item succeeded. */
  readonly isStored: boolean;
  readonly isTimeout?: boolean | undefined;
  /** True if the attempt was aborted because the callers of all its items had stopped waiting. */
  readonly isAborted?: boolean;
  readonly failedItems: number;
  /** The attempt's first failure that is considered temporary, and so is worth retrying. */
  readonly transient?: { readonly error: unknown } | undefined;
  /** True if the attempt's items had already failed in an earlier attempt. */
  readonly isRetry?: boolean;
}
