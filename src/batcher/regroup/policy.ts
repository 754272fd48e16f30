// What becomes of the items of a batch in flight that cannot go, or were not stored.

import type { Remedy } from '../delivery/remedy.js';
import type { Failed } from '../outcome.js';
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

/** Enough for a stream to be resharded twice while a record is on its way. */
const MAX_RESENDS = 3;

/**
 * Sends again, with no delay and no try spent, the items that a consumer says it did not store. That
 * ends: either fewer of them come back, or after a few times they count as having failed.
 */
export function resendingUnsent(otherwise: Remedy): Remedy {
  return (attempt) => {
    const { part } = attempt;
    const isUnsent = ({ failure }: Failed<unknown>) => failure.verdict?.isUnsent;
    const entries = attempt.failures.filter(isUnsent).map(({ entry }) => entry);
    const resends = (part.resends ?? 0) + Number(entries.length === part.entries.length);
    if (entries.length === 0 || resends > MAX_RESENDS) return otherwise(attempt);
    const failures = attempt.failures.filter((failed) => !isUnsent(failed));
    const rest = otherwise({ ...attempt, failures });
    return { ...rest, again: [{ ...part, entries, resends, isRetry: false }, ...rest.again] };
  };
}
