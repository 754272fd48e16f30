import type { Policy } from '../retry/policy.js';

/** Items that may go leave the others behind. Any order that is needed is kept by `KeyOrder`. */
export function regrouping(sharesCalls: boolean): Policy {
  return {
    reclaimsSlot: false,
    keepsSlot: false,
    divide(waiting, selection) {
      const { going, staying } = waiting.offerTo(selection, Infinity);
      const { blocker } = waiting;
      const isRefusedAgain = blocker !== undefined && staying.size === 1 && staying.has(blocker);
      if (going.length === 0 && isRefusedAgain) return { blocker };
      // What only lacked room can join any batch's next call, if calls are shared.
      const following = sharesCalls ? undefined : staying.get(undefined);
      if (following) staying.delete(undefined);
      return { going, following, forks: staying };
    },
  };
}
