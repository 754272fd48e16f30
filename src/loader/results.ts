import { Failure } from '../core/answer.js';
import { BatcherError } from '../core/errors.js';

export function isArrayLike(value: unknown): value is ArrayLike<unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const { length } = value as { length?: unknown };
  return typeof length === 'number' && (length === 0 || Object.hasOwn(value, length - 1));
}

/** True for a `Map` of any realm. */
function isMap(value: unknown): value is ReadonlyMap<unknown, unknown> {
  return Object.prototype.toString.call(value) === '[object Map]';
}

/** What a batch function returned, as a value, `Error` or `Failure` for each key. Throws if it cannot be. */
export function resultsOf<K>(
  returned: unknown,
  keys: readonly K[],
  label: string,
  cacheKeyAt: (index: number) => unknown,
  missing: ((key: K) => unknown) | undefined,
): ArrayLike<unknown> {
  if (isArrayLike(returned)) {
    if (returned.length === keys.length) return returned;
    throw new TypeError(
      `${label}: the batch function gave ${returned.length} results for ${keys.length} keys`,
    );
  }
  if (!isMap(returned)) {
    throw new TypeError(
      `${label}: the batch function must give an array or a Map; got ${typeof returned}`,
    );
  }
  return keys.map((key, index) => {
    const cacheKey = cacheKeyAt(index);
    if (returned.has(cacheKey)) return returned.get(cacheKey);
    if (!missing)
      return new BatcherError('NOT_FOUND', `${label}: the batch function's Map lacks this key`);
    try {
      return missing(key);
    } catch (error) {
      return new Failure(error);
    }
  });
}
