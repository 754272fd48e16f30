// Decides from a consumer's return value whether the call failed, and records a failure on the
// call's span.

import { SpanStatusCode, type Span } from '@opentelemetry/api';
import {
  failureAmong,
  failureOf,
  isCollection,
  outnumbersItems,
} from '../batcher/consumers/replies/failed-value.js';
import { signsIn } from '../batcher/consumers/replies/signs.js';
import { isError, messageOf, propertyOf } from '../support/errors/thrown.js';

export type Failed = { readonly error: unknown } | undefined;

function isPromise(value: unknown): value is Promise<unknown> {
  return Object.prototype.toString.call(value) === '[object Promise]';
}

/**
 * Waits until `result` and each promise in it have settled. Then calls `onSettled` with the first
 * failure, or with `undefined` if nothing failed.
 */
export function whenSettled(
  result: unknown,
  items: readonly unknown[],
  onSettled: (failed: Failed) => void,
): void {
  const onError = (error: unknown) => onSettled({ error });
  const failureOfEntry = (entry: unknown): Failed => {
    if (isError(entry)) return { error: entry };
    const signs = signsIn(entry);
    if (!failureAmong(signs)) return undefined;
    // The consumer may return the batch's own items. An item is the user's data, so it is not a
    // failure even if it looks like one. The batcher applies the same rule.
    if (items.includes(entry)) return undefined;
    return failureAmong(signs.filter((sign) => !items.includes(sign)));
  };
  try {
    if (isPromise(result)) {
      result.then((value) => whenSettled(value, items, onSettled), onError);
      return;
    }
    if (isCollection(result) && outnumbersItems(result, items.length)) {
      onSettled(undefined);
      return;
    }
    const entries: unknown = isCollection(result) ? [...result.values()] : result;
    if (!Array.isArray(entries)) {
      onSettled(failureOf(result));
      return;
    }
    if (!entries.some(isPromise)) {
      onSettled(entries.map(failureOfEntry).find(Boolean));
      return;
    }
    // Only native promises are awaited here. Any other object with a `then` method is left for the
    // batcher to await. Such an object may be a database query builder, which would run its query
    // twice if `then` were called here too.
    const failures = entries.map(async (entry) =>
      isPromise(entry)
        ? entry.then(failureOfEntry, (error: unknown) => ({ error }))
        : failureOfEntry(entry),
    );
    Promise.all(failures).then((all) => onSettled(all.find(Boolean)), onError);
  } catch (error) {
    onError(error);
  }
}

/**
 * Marks the span as failed. The type and message are recorded only for an `Error`. Any other thrown
 * value could be one of the user's items, which must not appear in a trace.
 */
export function markFailed(span: Span, error: unknown): void {
  span.setAttribute('error.type', isError(error) ? typeOf(error) : '_OTHER');
  span.setStatus({
    code: SpanStatusCode.ERROR,
    message: isError(error) ? messageOf(error) : undefined,
  });
}

/**
 * Returns the value for the `error.type` attribute. This is the error's `name` if the error or its
 * own class defines `name`. Otherwise it is the name of the error's class, because an inherited
 * `name`, such as "Error", would not tell subclasses apart.
 */
function typeOf(error: Error): string {
  const isNamed = [error, Object.getPrototypeOf(error) ?? {}].some((owner: object) =>
    Object.hasOwn(owner, 'name'),
  );
  const className = isNamed ? undefined : propertyOf(propertyOf(error, 'constructor'), 'name');
  const name = className || propertyOf(error, 'name');
  return typeof name === 'string' ? name : '_OTHER';
}
