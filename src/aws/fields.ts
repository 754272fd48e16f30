// An item may carry fields of its user's own, which are not sent. A field in the SDK's own spelling is
// refused, since the item would otherwise be stored without it, and count as delivered. Any other
// likeness may be chance, so it causes only a warning.

import { isDeepStrictEqual } from 'node:util';
import { warn } from '../support/errors/warn.js';
import { unsendable } from './errors.js';
import { isRecord } from './values.js';

/** Names that need no check are remembered, since matching one is slow beside the other checks. */
const MAX_ALLOWED = 200;

/** Dropping it loses nothing. A message that was received can have empty lists and maps. */
function isEmpty(value: unknown): boolean {
  if (isRecord(value)) return Object.keys(value).length === 0;
  return value === undefined || value === null || (Array.isArray(value) && value.length === 0);
}

/**
 * `ours` has each of our fields, with the names that resemble it. `lacking` has names that we have no
 * field for, with what to say of them. These patterns see a name without its `_` and `-`. They must match
 * whole names, since the message shows the name. `sdkNames` picks out the SDK's own spellings among them.
 */
export function fieldCheck(
  owner: string,
  sdkNames: RegExp,
  ours: Record<string, RegExp>,
  lacking: Record<string, RegExp>,
) {
  const allowed = new Set(Object.keys(ours));
  const patterns = Object.entries({ ...ours, ...lacking });
  let hasWarned = false;

  /** A field may repeat ours, or the `destination` to which the item is going anyway. */
  return (item: object, destination?: string): void => {
    for (const name in item) {
      if (allowed.has(name)) continue;
      const bare = name.replace(/[_-]/g, '');
      const [meant] = patterns.find(([, pattern]) => pattern.test(bare)) ?? [];
      if (meant === undefined || (hasWarned && !sdkNames.test(name))) {
        if (allowed.size < MAX_ALLOWED) allowed.add(name);
        continue;
      }
      const { [name]: value, [meant]: ourValue } = item as Record<string, unknown>;
      // A journal's codec may read one object back as two.
      if (isEmpty(value) || value === destination || isDeepStrictEqual(value, ourValue)) continue;
      const advice = meant in ours ? `Write it as ${meant}` : meant;
      if (sdkNames.test(name))
        throw unsendable(new TypeError(`${owner}'s ${name} would not be sent. ${advice}`));
      hasWarned = true;
      warn(`${owner}'s ${name} is taken for a field of your own, and is not sent. ${advice}`);
    }
  };
}
