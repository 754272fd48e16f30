// Runs the user's callbacks for an item. They all run before any state changes, so a throw refuses
// the item and leaves nothing to undo.

import { Entry } from '../../queue/entry.js';
import {
  isPartitionKey,
  isSizeWithin,
  partitionOf,
  refuseKey,
  refuseSize,
} from '../../queue/limits.js';
import { count } from '../../support/api/checks.js';
import { requireSync } from '../../support/async/promises.js';
import { isError } from '../../support/errors/thrown.js';
import { warn } from '../../support/errors/warn.js';
import type { PartitionKey } from '../../support/api/types.js';
import type { Settings } from '../options/settings.js';

/**
 * The batchers that have already warned that `validate` returned `false` or an `Error`, so that
 * each warns only once. A batcher is identified by its settings object.
 */
const warned = new WeakSet<object>();

export function validateItem<T>(
  settings: Settings<T>,
  validate: (item: T) => unknown,
  item: T,
): void {
  const returned = validate(item);
  // Skip `checkReturned` if `validate` returned the item itself. The item may be a promise, and
  // `checkReturned` would then wrongly conclude that `validate` is an async function.
  if (returned !== undefined && returned !== item) checkReturned(settings, returned);
}

/**
 * Warns if `validate` returned `false` or an `Error`. The user probably meant to refuse the item,
 * but `validate` must throw to do that.
 */
function checkReturned<T>(settings: Settings<T>, returned: unknown): void {
  requireSync(returned, 'validate');
  if ((returned !== false && !isError(returned)) || warned.has(settings)) return;
  warned.add(settings);
  const what = returned === false ? 'false' : 'an Error';
  warn(
    `${settings.label}: validate returned ${what}, and the item was accepted. validate must throw to refuse an item`,
  );
}

type SizeLimits = Pick<Settings<unknown>, 'maxItemBytes' | 'byteLimits'>;

export function sizeOfItem<T>(limits: SizeLimits, sizeOf: (item: T) => number, item: T): number {
  const bytes = sizeOf(item);
  return isSizeWithin(bytes, limits.maxItemBytes) ? bytes : refuseSize(bytes, limits.byteLimits);
}

function keyOf<T>(orderingKey: (item: T) => unknown, item: T): PartitionKey | undefined {
  const key = orderingKey(item);
  if (key === undefined || isPartitionKey(key)) return key;
  refuseKey(key, 'orderingKey', 'a string or a number, or undefined');
}

/** Returns the most items that a new batch of this partition may contain. */
export function maxSizeOf<T>(settings: Settings<T>, partition: PartitionKey | undefined): number {
  const { maxSize, sizeCap } = settings;
  if (typeof maxSize === 'number') return sizeCap;
  const size = maxSize(partition as PartitionKey);
  requireSync(size, 'maxSize');
  count(size, 'maxSize()');
  return Math.min(size, sizeCap);
}

/** Runs every check on an item, and returns its entry. */
export function entryFor<T>(
  settings: Settings<T>,
  item: T,
  validates = true,
  limits: SizeLimits = settings,
): Entry<T> {
  const { validate, sizeOf, orderingKey } = settings;
  if (validate && validates) validateItem(settings, validate, item);
  const bytes = sizeOf ? sizeOfItem(limits, sizeOf, item) : 0;
  const partition = partitionOf(settings, item);
  const entry = new Entry(item, bytes, partition, maxSizeOf(settings, partition));
  entry.isTracked = settings.maxPendingPerPartition < Infinity;
  if (orderingKey) {
    entry.key = keyOf(orderingKey, item);
    entry.isTracked = true;
  }
  return entry;
}
