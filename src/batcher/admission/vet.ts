import { Entry } from '../../queue/entry.js';
import { checkFits, measure, partitionOf } from '../../queue/limits.js';
import { count } from '../../support/checks.js';
import type { PartitionKey } from '../../support/types.js';
import type { Settings } from '../options/settings.js';

/** Runs all of the user's callbacks for an item, before anything changes. Throws to refuse it. */
export function vet<T>(settings: Settings<T>, item: T): Entry<T> {
  const { validate, partitionBy } = settings;
  validate?.(item);
  const bytes = measure(settings, item);
  checkFits(bytes, 'maxPendingBytes', settings.maxPendingBytes);
  const partition = partitionBy && partitionOf(partitionBy, item);
  return new Entry(item, bytes, partition, maxSizeOf(settings, partition));
}

function maxSizeOf<T>({ maxSize, rateLimit }: Settings<T>, partition?: PartitionKey): number {
  const cap = rateLimit?.items ?? Infinity;
  if (typeof maxSize === 'number') return Math.min(maxSize, cap);
  const size = maxSize(partition as PartitionKey);
  count(size, 'maxSize()');
  return Math.min(size, cap);
}
