// A limiter is asked, before each attempt, how much may go. The ticket that it gives is told when
// the attempt starts, and how it ended.

import type { Contents } from '../../queue/contents.js';
import type { Entry } from '../../queue/entry.js';
import type { PartitionKey } from '../../support/api/types.js';

/** Whom an attempt calls: `process`, the other consumers, or all of them. */
export type Audience = 'process' | 'others' | 'all';

/** What would go if there were no limit. */
export interface Demand {
  readonly items: number;
  readonly bytes: number;
  /** The size of the first item. */
  readonly firstBytes: number;
  /** True if it repeats an attempt that failed whole, and so should not be split. */
  readonly isWhole?: boolean;
}

/** Limits attempts. It holds no items: the batcher does. */
export interface Limiter<T> {
  /** Set if it limits only the attempts that call these consumers. */
  readonly audience?: Audience | undefined;
  /** True while items that have not been tried should go ahead of retries. */
  prefersNew?(time: number): boolean;
  /** A ticket may go unused, so asking spends none of the limit. */
  ask(demand: Demand, time: number): Ticket<T> | Refusal;
  /** `close()` will give up at this time. */
  limitTo?(deadline: number, time: number): void;
  stop?(): void;
}

export interface Refusal {
  readonly waitingFor: 'rate-limit' | 'pacing' | 'attempt';
  /** When to ask again, by the clock of `ask`. Unset if something else will wake the batcher. */
  readonly until?: number;
}

/** Something that a limiter makes items wait for, such as a shard. Only its identity matters. */
export type Resource = object;

/** Permission for one attempt, used at once or not at all. The first item goes whatever its size. */
export interface Ticket<T> {
  readonly maxItems?: number;
  readonly maxBytes?: number;
  /** Set if the limiter must see each item. It spends what the item needs, or says what it lacks. */
  readonly claim?: ((entry: Entry<T>) => Resource | undefined) | undefined;
  /** Set if an item may go in the same attempt as the one before it in its key. It says if it fits. */
  readonly mayFollow?: ((entry: Entry<T>) => boolean) | undefined;
  /** Set if `process` needs the ticket to make its call. It finds this under `TICKET`. */
  readonly send?: (items: T[], signal: AbortSignal) => unknown;
  start?(contents: Contents<T>, time: number): void;
  /** Comes once, when every consumer has answered, unless the batcher has given up by then. */
  end?(ending: Ending, durationMs: number, partition: PartitionKey | undefined): void;
}

/** How an attempt ended. */
export interface Ending {
  /** True if any item succeeded. */
  readonly isStored: boolean;
  readonly isTimeout?: boolean | undefined;
  readonly failedItems: number;
  /** The first failure of a kind that is retried. */
  readonly transient?: { readonly error: unknown } | undefined;
  /** True if its items have failed before. */
  readonly isRetry?: boolean;
}

export interface CallLimits {
  readonly concurrency: number;
  readonly rateLimit: { readonly batches: number; readonly perMs: number } | undefined;
}

/** The limiter of one of batchline's own entry points, which paces its `process`. */
export interface Pacer<T> extends Limiter<T> {
  /** True if an item that must wait may be passed by others, and go with other batches' items. */
  readonly regroups: boolean;
  /** Told the limits at the start, and whenever they change. */
  configure(limits: CallLimits): void;
  /** `wake` is to be called when there is more room, with the resources that have come free. */
  start(wake: (freed: readonly Resource[]) => void): void;
}
