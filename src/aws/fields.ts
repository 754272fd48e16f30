// An item may carry fields of its user's own, which are not sent. One that looks meant for the service
// is refused, since the item would otherwise be stored without it, and count as delivered.

import { unsendable } from './errors.js';

/** Names that resemble nothing are remembered, since matching one is slow beside the other checks. */
const MAX_ALLOWED = 200;

/** Dropping it loses nothing. A message that was received can have empty lists. */
function isEmpty(value: unknown): boolean {
  return value === undefined || value === null || (Array.isArray(value) && value.length === 0);
}

/**
 * `ours` has each of our fields, with the names that resemble it. `lacking` has names that we have no
 * field for, with what to say of them. Patterns see a name without its `_` and `-`. They must match
 * whole names, since the error shows the name.
 */
export function fieldCheck(
  owner: string,
  ours: Record<string, RegExp>,
  lacking: Record<string, RegExp> = {},
) {
  const allowed = new Set(Object.keys(ours));
  const patterns = Object.entries({ ...ours, ...lacking });

  /** A field may repeat ours, or the `destination` to which the item is going anyway. */
  return (item: object, destination?: string): void => {
    for (const name in item) {
      if (allowed.has(name)) continue;
      const bare = name.replace(/[_-]/g, '');
      const [meant] = patterns.find(([, pattern]) => pattern.test(bare)) ?? [];
      if (meant === undefined) {
        if (allowed.size < MAX_ALLOWED) allowed.add(name);
        continue;
      }
      const { [name]: value, [meant]: ourValue } = item as Record<string, unknown>;
      if (isEmpty(value) || value === ourValue || value === destination) continue;
      const advice = meant in ours ? `Write it as ${meant}` : meant;
      throw unsendable(new TypeError(`${owner}'s ${name} would not be sent. ${advice}`));
    }
  };
}
