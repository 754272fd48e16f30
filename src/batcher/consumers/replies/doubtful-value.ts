// Finds the values in a consumer's answer that may or may not mean a failure, such as an `errors`
// field. The consumer may already have handled such a failure, so these values cause only a
// warning.

import { isError, propertyOf } from '../../../support/errors/thrown.js';
import type { Reply } from './reply.js';

/**
 * The field names that suggest a failure in one item's result. The list is short because such a
 * result is often a database row, where a name such as `FailedLogins` is ordinary data.
 * `isAnswerField` accepts more names, for a value that is returned for a whole batch.
 */
const ENTRY_FIELDS = ['error', 'errors'];

/**
 * Whether a reply that counts as a success may hide a failure. A redirect may have turned a POST
 * into a GET, and a 302 may lead to a login page.
 */
export function isDoubtfulReply({ status, isRedirected }: Reply): boolean {
  return isRedirected || status === 302;
}

export function isAnswerField(key: string): boolean {
  return /^(errors?$|Failed|Unprocessed)/.test(key);
}

/**
 * Returns the fields that suggest a failure in an object that a consumer returned for a whole
 * batch. Such a field contains an `Error`, or is not empty and has a name such as `errors`.
 */
export function doubtfulFieldsOfAnswer(answer: object): string[] {
  try {
    // Skip a buffer, because `Object.keys` would return a key for each byte.
    if (ArrayBuffer.isView(answer)) return [];
    return Object.keys(answer).filter((key) =>
      // Reading a field can run a getter, which may query a database. So only a field with a
      // well-known name is read normally. Any other field is read from its property descriptor,
      // which runs no getter.
      isAnswerField(key)
        ? tells(answer, key)
        : isError(Object.getOwnPropertyDescriptor(answer, key)?.value),
    );
  } catch {
    return [];
  }
}

/**
 * Checks the result that a consumer returned for one item. Returns the names of its non-empty fields
 * that may report a failure.
 */
export function doubtfulFieldsOfEntry(entry: object): string[] {
  return ENTRY_FIELDS.filter((key) => tells(entry, key));
}

function tells(owner: object, key: string): boolean {
  try {
    return Object.hasOwn(owner, key) && !isEmpty(propertyOf(owner, key));
  } catch {
    return false;
  }
}

/**
 * Whether a field's value lists no failures. An object of arrays, such as `{ orders: [] }`, counts
 * as empty if every array is empty.
 */
function isEmpty(value: unknown): boolean {
  // A count of failures may be the text '0', because SQL drivers return big integers as text.
  if (!value || value === '0' || typeof value === 'function') return true;
  if (typeof value !== 'object' || isError(value)) return false;
  if (Array.isArray(value)) return value.length === 0;
  if ('size' in value && Symbol.iterator in value) return value.size === 0;
  return Object.values(value).every((inner) => Array.isArray(inner) && inner.length === 0);
}
