// Rules for the items of a batch in flight that are blocked, or that the destination did not store.

import type { Remedy } from '../delivery/remedy.js';
import type { Failed } from '../outcome.js';
import type { Policy } from '../retry/policy.js';

/**
 * Returns a policy that sends a batch's ready items now, and holds back the blocked ones, such as
 * those whose shard is full. Items with the same ordering key still go in order. `sharesCalls` is
 * true if one call may hold items from several batches.
 */
export function regrouping(sharesCalls: boolean): Policy {
  return {
    reclaimsSlot: false,
    keepsSlot: false,
    divide(waiting, selection) {
      const { going, staying } = waiting.offerTo(selection, Infinity);
      const { blocker } = waiting;
      const isRefusedAgain = blocker !== undefined && staying.size === 1 && staying.has(blocker);
      if (going.length === 0 && isRefusedAgain) return { blocker };
      // In `staying`, the items under the key `undefined` did not fit in this attempt. If one call
      // may contain items of several batches, these items wait separately, so that they can join
      // any batch's next call.
      const following = sharesCalls ? undefined : staying.get(undefined);
      if (following) staying.delete(undefined);
      return { going, following, forks: staying };
    },
  };
}

/**
 * A consumer may report that it sent none of a group's items. The group is then passed to the
 * consumer again with no delay, at most this many times. This is enough for a Kinesis stream to be
 * resharded twice while one item is being sent.
 */
const MAX_RESENDS = 3;

/**
 * Resends the items that a consumer marked as unsent. A resend has no delay, and does not count
 * against `retry.attempts`.
 *
 * Resending always ends. An attempt that sends some items leaves fewer to resend. An attempt that
 * sends none counts toward `MAX_RESENDS`, and past that limit the items are passed to `otherwise`
 * as ordinary failures.
 */
export function resendingUnsent(otherwise: Remedy): Remedy {
  return (attempt) => {
    const { part } = attempt;
    const isUnsent = ({ failure }: Failed<unknown>) => failure.verdict?.isUnsent;
    const entries = attempt.failures.filter(isUnsent).map(({ entry }) => entry);
    const areAllUnsent = entries.length === part.entries.length;
    const resends = (part.resends ?? 0) + (areAllUnsent ? 1 : 0);
    if (entries.length === 0 || resends > MAX_RESENDS) return otherwise(attempt);
    const failures = attempt.failures.filter((failed) => !isUnsent(failed));
    const rest = otherwise({ ...attempt, failures });
    return { ...rest, again: [{ ...part, entries, resends, isRetry: false }, ...rest.again] };
  };
}
