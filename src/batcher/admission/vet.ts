// The user's callbacks for an item. They all run before anything changes, and throw to refuse it.

import { checkFits, measure } from '../../queue/limits.js';
import { count } from '../../support/checks.js';
import { requireSync } from '../../support/promises.js';
import type { PartitionKey } from '../../support/types.js';
import type { Settings } from '../options/settings.js';

/** Validates the item, and gives its size in bytes. */
export function vet<T>(settings: Settings<T>, item: T): number {
  const { validate } = settings;
  const returned: unknown = validate?.(item);
  // A parser gives the item back, and an item may be a promise.
  if (returned !== undefined && returned !== item) requireSync(returned, 'validate');
  const bytes = measure(settings, item);
  checkFits(bytes, 'maxPendingBytes', settings.maxPendingBytes);
  return bytes;
}

/** The size limit of a batch that starts now. */
export function maxSizeOf<T>(settings: Settings<T>, partition: PartitionKey | undefined): number {
  const { maxSize, rateLimit } = settings;
  const size = typeof maxSize === 'number' ? maxSize : maxSize(partition as PartitionKey);
  if (size !== maxSize) {
    requireSync(size, 'maxSize');
    count(size, 'maxSize()');
  }
  return rateLimit ? Math.min(size, rateLimit.items) : size;
}
