// What becomes of a batch in flight when some of its items must wait. A batcher has one policy.

import { inSequence, type Entry } from '../../queue/entry.js';
import type { Selection } from './selection.js';
import type { Blocker } from '../dispatch/waits/wait-lists.js';
import type { WaitingPart } from './waiting-part.js';

/** A part either waits whole for one blocker, or is split. */
export type Division<T> =
  | { readonly blocker: Blocker }
  | {
      readonly going: Entry<T>[];
      /** These go next, in the same slot. */
      readonly following: Entry<T>[] | undefined;
      /** These go on by themselves, each group once it has what it waits for. */
      readonly forks?: ReadonlyMap<Blocker | undefined, Entry<T>[]>;
    };

export interface Policy {
  /** Whether a part keeps its slot through a wait that other batches need not share. */
  readonly keepsSlot: boolean;
  /** Whether a part that gave up its slot takes the next that is free, even in its backoff. */
  readonly reclaimsSlot: boolean;
  /** Offers a part's items to an attempt. */
  divide<T>(waiting: WaitingPart<T>, selection: Selection<T>): Division<T>;
}

/** A batch goes in parts, one after another. With one slot, no batch passes another. */
export function inOrder(slots: { readonly limit: number }, isAdaptive: boolean): Policy {
  return {
    // Retries that waited for `adaptive` would hold every slot, and keep new batches out.
    get reclaimsSlot() {
      return !isAdaptive || slots.limit === 1;
    },
    get keepsSlot() {
      return slots.limit === 1;
    },
    divide(waiting, selection) {
      // Its items may wait for different blockers, so only the first speaks for the rest.
      const { going, staying } = waiting.offerTo(selection, 1);
      const [blocker] = staying.keys();
      if (going.length === 0 && blocker !== undefined) return { blocker };
      return { going, following: staying.size > 0 ? inSequence([...staying.values()]) : undefined };
    },
  };
}
