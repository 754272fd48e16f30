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
      /**
       * Items that are split off, and sent independently of the rest. The map's key is the ordering
       * key or shard that the items wait for. It is `undefined` for items that did not fit in this
       * attempt.
       */
      readonly forks?: ReadonlyMap<Blocker | undefined, Entry<T>[]>;
    };

export interface Policy {
  /**
   * Whether waiting items keep their concurrency slot, even when other batches could be sent during
   * the wait.
   */
  readonly keepsSlot: boolean;
  /**
   * Whether items that are waiting for a retry may take a concurrency slot before their retry delay
   * is over. If true, items that gave up their slot take the next slot that becomes free.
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
    // A retry can lose its concurrency slot while it waits. Without `adaptive`, the retry takes the
    // next free slot, even before its delay has ended. With `adaptive`, delays can be long, so such
    // retries could fill every slot and block new batches. A retry then takes a slot early only at
    // a concurrency of 1, where batches must stay in order.
    get reclaimsSlot() {
      return !isAdaptive || slots.limit === 1;
    },
    get keepsSlot() {
      return slots.limit === 1;
    },
    divide(waiting, selection) {
      // With a `sampleSize` of 1, `offerTo` skips the other items if the group's first item is
      // refused for the same reason as last time. Any other refusal does not stop `offerTo`,
      // because the remaining items may go to other shards.
      const { going, staying } = waiting.offerTo(selection, 1);
      const [blocker] = staying.keys();
      if (going.length === 0 && blocker !== undefined) return { blocker };
      return { going, following: staying.size > 0 ? inSequence([...staying.values()]) : undefined };
    },
  };
}
