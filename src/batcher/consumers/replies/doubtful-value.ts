// The values that may stand for a failure, or for one that the consumer has dealt with.

import { isError, propertyOf } from '../../../support/errors/thrown.js';
import type { Reply } from './reply.js';

/** Entries are often rows, whose columns can have any name, so fewer names count. */
const ENTRY_FIELDS = ['error', 'errors'];

/** A redirect may have turned a POST into a GET, and a 302 may lead to a login page. */
export function isDoubtfulReply({ status, isRedirected }: Reply): boolean {
  return isRedirected || status === 302;
}

export function isAnswerField(key: string): boolean {
  return /^(errors?$|Failed|Unprocessed)/.test(key);
}

/** The fields of a whole answer that tell of failure, by their names or by holding an `Error`. */
export function doubtfulFieldsOfAnswer(answer: object): string[] {
  try {
    // A buffer has a key for each byte.
    if (ArrayBuffer.isView(answer)) return [];
    return Object.keys(answer).filter((key) =>
      // No getter is run but for those names, since one may make a query.
      isAnswerField(key)
        ? tells(answer, key)
        : isError(Object.getOwnPropertyDescriptor(answer, key)?.value),
    );
  } catch {
    return [];
  }
}

/** The fields of an entry that tell of failure. */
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

/** Lists by name, such as `{ orders: [] }`, are empty if each list is. */
function isEmpty(value: unknown): boolean {
  // SQL drivers give a large integer as text.
  if (!value || value === '0' || typeof value === 'function') return true;
  if (typeof value !== 'object' || isError(value)) return false;
  if (Array.isArray(value)) return value.length === 0;
  if ('size' in value && Symbol.iterator in value) return value.size === 0;
  return Object.values(value).every((inner) => Array.isArray(inner) && inner.length === 0);
}
