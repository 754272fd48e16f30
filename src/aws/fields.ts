// Detects misnamed fields in an item. Users may add their own fields to an item, and those fields
// are not sent, so a misnamed field could be dropped unnoticed.
//
// An item is refused if it uses the AWS SDK's name for a field, such as `MessageGroupId` in place
// of `groupId`. Otherwise the item would be stored without that field, and would still count as
// delivered. A name that only resembles a known name may be a coincidence, so it causes a warning.

import { isDeepStrictEqual } from 'node:util';
import { warn } from '../support/errors/warn.js';
import { unsendable } from './errors.js';
import { isRecord } from './values.js';

/**
 * The size limit of `allowed`, a cache of the field names that need no error or warning. The cache
 * exists because matching a name against the patterns is slow.
 */
const MAX_ALLOWED = 200;

/**
 * True if leaving this value out loses no data. For example, a message received from SQS can have
 * empty lists and maps.
 */
function isEmpty(value: unknown): boolean {
  if (isRecord(value)) return Object.keys(value).length === 0;
  return value === undefined || value === null || (Array.isArray(value) && value.length === 0);
}

/**
 * Creates a function that checks an item's field names.
 *
 * - `owner` names the kind of item in messages.
 * - `ours` maps each batchline field to a pattern of names that a user might write in its place.
 * - `lacking` has patterns for fields that batchline does not support. Each pattern's key is the
 *   advice to show.
 * - `sdkNames` matches the AWS SDK's own field names. A name that matches `ours` or `lacking` is
 *   refused if it also matches `sdkNames`, and otherwise causes a warning.
 *
 * The patterns in `ours` and `lacking` are tested with `_` and `-` removed from the name. They must
 * match whole names, because the message shows the name. A partial match could reveal the name of a
 * user's own field, which may be private.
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

  /**
   * The returned function throws or warns if the item has a misnamed field, unless ignoring that
   * field loses nothing. Nothing is lost in three cases: the value is empty, the correctly named
   * field has the same value, or the value equals `destination` (the queue, table or stream that
   * the item goes to anyway).
   */
  return (item: object, destination?: string): void => {
    for (const name in item) {
      if (allowed.has(name)) continue;
      const bare = name.replace(/[_-]/g, '');
      const [meant] = patterns.find(([, pattern]) => pattern.test(bare)) ?? [];
      if (meant === undefined || (hasWarned && !sdkNames.test(name))) {
        if (allowed.size < MAX_ALLOWED) allowed.add(name);
        continue;
      }
      const fields = item as Record<string, unknown>;
      const value = fields[name];
      const ourValue = fields[meant];
      // `value` is in the misnamed field, and `ourValue` is in the correctly named field. Compare
      // them deeply: even if both fields held the same object, an item that was read back from the
      // journal on disk holds two separate copies.
      if (isEmpty(value) || value === destination || isDeepStrictEqual(value, ourValue)) continue;
      const advice = meant in ours ? `Write it as ${meant}` : meant;
      if (sdkNames.test(name))
        throw unsendable(new TypeError(`${owner}'s ${name} would not be sent. ${advice}`));
      hasWarned = true;
      warn(`${owner}'s ${name} is taken for a field of your own, and is not sent. ${advice}`);
    }
  };
}
