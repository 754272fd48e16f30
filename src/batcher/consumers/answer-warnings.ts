import { isError, propertyOf } from '../../support/errors/thrown.js';
import { warn } from '../../support/errors/warn.js';
import {
  doubtfulFieldsOfAnswer,
  doubtfulFieldsOfEntry,
  isAnswerField,
  isDoubtfulReply,
} from './replies/doubtful-value.js';
import type { Reply } from './replies/reply.js';

const FIELD_CURE =
  'Check that field, and throw, or return an Error for each item that failed. If you have dealt ' +
  'with it, return nothing';
export const ARRAY_CURE = 'Return an array, with an entry for each item';
const ERROR_CURE = 'To fail an item, return the Error itself as its entry';
const PROMISE_CURE = 'It was not awaited. Make the entry one promise, with Promise.all()';
const REDIRECT_CURE =
  "A 301 or 302 turns a POST into a GET, without its body. Use the final URL, and redirect: 'error'";
const ORDER_CURE = 'Sort a copy, and return the entries in the order in which the items came';

/**
 * Warns when a consumer's return value counts as a success but may hide a failure. Each cause gets
 * one warning. A warning never shows a value, because values may be private.
 */
export class AnswerWarnings {
  readonly #label: string;
  readonly #told = new Set<string>();

  constructor(label: string) {
    this.#label = label;
  }

  checkReply(reply: Reply): void {
    if (isDoubtfulReply(reply)) this.#warnOnce('a redirect, or a reply to one', REDIRECT_CURE);
  }

  /**
   * Warns if a returned object has a field that suggests a failure. A field is ignored if its value
   * came from one of the `items`, because such a value is the user's data.
   */
  checkAnswer(answer: object, items: readonly unknown[]): void {
    for (const field of doubtfulFieldsOfAnswer(answer)) {
      const value = propertyOf(answer, field);
      if (items.some((item) => propertyOf(item, field) === value)) continue;
      // Only a well-known field, such as `errors`, is named in the warning. The object may be
      // indexed by the items' keys, so any other field name could reveal private data.
      if (isAnswerField(field)) this.#warnOnce(causeOf(field), FIELD_CURE);
      else if (!items.includes(value)) this.#warnOnce('an object that holds an Error', ARRAY_CURE);
    }
  }

  noteCollection(what: string): void {
    this.#warnOnce(`a Map or a Set, ${what}`, ARRAY_CURE);
  }

  /**
   * Warns about `sign`, an object in a consumer's result that may indicate a failure, such as one
   * with an `error` field. `items` are the items that the result may belong to. A field causes no
   * warning if one of the items has a field of the same name, because the result is then assumed to
   * repeat the user's own data.
   */
  checkSign(sign: object, items: readonly unknown[]): void {
    if (isError(sign)) return this.#warnOnce('an Error inside an entry', ERROR_CURE);
    if (sign instanceof Promise) return this.#warnOnce('a promise inside an entry', PROMISE_CURE);
    for (const field of doubtfulFieldsOfEntry(sign)) {
      if (this.#told.has(causeOf(field)) || items.some((item) => hasField(item, field))) continue;
      this.#warnOnce(causeOf(field), FIELD_CURE);
    }
  }

  /**
   * Warns if the consumer reordered its `items` array. The results are still matched to the
   * original order, `sent`, because the order of the results cannot be known.
   */
  checkOrder(items: readonly unknown[], sent: readonly unknown[]): void {
    if (this.#told.has(ORDER_CURE) || !isReordered(items, sent)) return;
    this.#told.add(ORDER_CURE);
    warn(
      `${this.#label}: a consumer reordered its array and returned an entry for each item, so items may get one another's results. ${ORDER_CURE}`,
    );
  }

  #warnOnce(cause: string, cure: string): void {
    if (this.#told.has(cause)) return;
    this.#told.add(cause);
    warn(`${this.#label} counted items as delivered, but its consumer returned ${cause}. ${cure}`);
  }
}

/** True if `items` holds exactly the items of `sent` in a different order. */
function isReordered(items: readonly unknown[], sent: readonly unknown[]): boolean {
  const moved = sent.findIndex((item, index) => !Object.is(item, items[index]));
  if (moved < 0 || !sent.includes(items[moved])) return false;
  const counts = new Map<unknown, number>();
  for (const item of sent) counts.set(item, (counts.get(item) ?? 0) + 1);
  for (const item of items) counts.set(item, (counts.get(item) ?? 0) - 1);
  return [...counts.values()].every((count) => count === 0);
}

function causeOf(field: string): string {
  return `a value with '${field}' set`;
}

function hasField(item: unknown, field: string): boolean {
  try {
    return typeof item === 'object' && item !== null && field in item;
  } catch {
    return false;
  }
}
