// When a batch is due to be sent or retried, some of its items may be blocked, for example by a paused
// key. The policy decides whether the whole batch waits or is split. Each batcher has one policy.

import { inSequence, type Entry } from '../../queue/entry.js';
import type { Selection } from './selection.js';
import type { Blocker } from '../dispatch/waits/wait-lists.js';
import type { WaitingPart } from './waiting-part.js';

/**
 * How a group of waiting items proceeds. Either all the items wait for one `blocker`, such as a
 * paused key or a full shard, or the group is split.
 */
export type Division<T> =
  | { readonly blocker: Blocker }
  | {
      /** The items to send in the next attempt. */
      readonly going: Entry<T>[];
      /** The items to send right after `going`, in the same concurrency slot. */
      readonly following: Entry<T>[] | undefined;
      /** Items that continue separately from the others, grouped by what they wait for. */
      readonly forks?: ReadonlyMap<Blocker | undefined, Entry<T>[]>;
    };

export interface Policy {
  /**
   * Whether waiting items keep their concurrency slot, even when other batches could be sent during
   * the wait.
   */
  readonly keepsSlot: boolean;
  /**
   * Whether items that released their concurrency slot take the next free slot, even while their
   * retry delay is still running.
   */
  readonly reclaimsSlot: boolean;
  /**
   * Offers the `waiting` items to `selection`, which collects the items of the next attempt.
   * Returns which items are sent in that attempt, and which items wait.
   */
  divide<T>(waiting: WaitingPart<T>, selection: Selection<T>): Division<T>;
}

/**
 * The policy that sends a batch's items in order, in one call after another. With a concurrency of
 * 1, no batch overtakes another.
 */
export function inOrder(slots: { readonly limit: number }, isAdaptive: boolean): Policy {
  return {
    // Without `adaptive`, a retry takes a concurrency slot back even while its delay is running.
    // With `adaptive`, delays can be long, so waiting retries could occupy every slot and block all
    // new batches. They therefore take a slot back only at a concurrency of 1, where no batch may
    // overtake another.
    get reclaimsSlot() {
      return !isAdaptive || slots.limit === 1;
    },
    get keepsSlot() {
      return slots.limit === 1;
    },
    divide(waiting, selection) {
      // The 1 makes `offerTo` give up early in only one case: the group's first item is refused for
      // the same reason as last time. If a later item is refused, the items after it are still
      // offered, because they may go to other shards.
      const { going, staying } = waiting.offerTo(selection, 1);
      const [blocker] = staying.keys();
      if (going.length === 0 && blocker !== undefined) return { blocker };
      return { going, following: staying.size > 0 ? inSequence([...staying.values()]) : undefined };
    },
  };
}
