import { callback, count, delay, oneOf, refuse } from '../support/api/checks.js';
import { BatcherError } from '../support/errors/errors.js';
import { requireSync } from '../support/async/promises.js';
import type { PartitionKey } from '../support/api/types.js';

/** The limits that `Batcher` and `batches` share. */
export interface LimitOptions<T> {
  /**
   * Sets when `maxWaitMs` starts counting: at a batch's first item (`'first-item'`), or when the
   * previous batch was sent (`'last-batch'`). With `'last-batch'`, batches are sent at a steady
   * interval. Default: `'first-item'`.
   */
  readonly waitFrom?: 'first-item' | 'last-batch' | undefined;
  /** A batch is also sent when no item has joined it for this long. Default: off. */
  readonly idleMs?: number | undefined;
  /** Most bytes in a batch. Needs `sizeOf`. Default: no limit. */
  readonly maxBytes?: number | undefined;
  /** An item's size in bytes. Called once for each item. Default: none. */
  readonly sizeOf?: ((item: T) => number) | undefined;
}

/** The limits on how long a batch waits for more items. `Infinity` turns a limit off. */
export interface TimeLimits {
  readonly maxWaitMs: number;
  readonly waitFrom?: LimitOptions<never>['waitFrom'];
  readonly idleMs: number;
}

/** How large a batch may be. `configure()` changes these, so they are read at each use. */
export interface BatchLimits {
  readonly maxSize: number | ((partition: PartitionKey) => number);
  /**
   * The lower of `rateLimit.items` and `maxSize`. If `maxSize` is a function, only
   * `rateLimit.items` counts.
   */
  readonly sizeCap: number;
  readonly maxBytes: number;
}

/**
 * Returns the most items that a batch may contain under the current settings, which `configure()`
 * may have changed. `earlier` is the limit that the batch has had until now. A `maxSize` function
 * is not called again, so with such a function the result is never above `earlier`.
 */
export function sizeLimitOf({ maxSize, sizeCap }: BatchLimits, earlier: number): number {
  return typeof maxSize === 'number' ? sizeCap : Math.min(earlier, sizeCap);
}

/** All the size and time limits of a batch, with defaults filled in. */
export interface Limits<T> extends TimeLimits, BatchLimits {
  readonly sizeOf?: LimitOptions<T>['sizeOf'];
}

export const limitChecks = {
  maxSize: count,
  maxWaitMs: delay,
  waitFrom: oneOf('first-item', 'last-batch'),
  idleMs: delay,
  maxBytes: count,
  sizeOf: callback,
};

export function checkByteLimit(name: string, limit: number, sizeOf: unknown): void {
  if (!sizeOf && limit < Infinity) refuse(name, 'needs sizeOf', limit);
}

// The checks below throw their errors from separate functions. That keeps the checks small enough
// for V8 to inline into `Batcher.add`.

/**
 * Returns an item's size in bytes, or 0 without `sizeOf`. Throws if the size is invalid or over
 * `maxBytes`.
 */
export function measure<T>({ sizeOf, maxBytes }: Limits<T>, item: T): number {
  if (sizeOf === undefined) return 0;
  const bytes = sizeOf(item);
  if (!isSizeWithin(bytes, maxBytes)) refuseSize(bytes, { maxBytes });
  return bytes;
}

export function isSizeWithin(bytes: number, limit: number): boolean {
  return Number.isFinite(bytes) && bytes >= 0 && bytes <= limit;
}

/** Throws for an invalid size, or for a size over one of `limits`. The error names that limit. */
export function refuseSize(bytes: unknown, limits: Readonly<Record<string, number>>): never {
  if (isSizeWithin(bytes as number, Infinity)) {
    for (const [name, limit] of Object.entries(limits)) checkFits(bytes as number, name, limit);
  }
  requireSync(bytes, 'sizeOf');
  // A string could be the item's own text, which must not appear in the message.
  refuse('sizeOf()', 'must be a finite number from 0', typeof bytes === 'string' ? '…' : bytes);
}

export function checkFits(bytes: number, name: string, limit: number): void {
  if (bytes > limit) {
    throw new BatcherError(
      'ITEM_TOO_LARGE',
      `An item of ${bytes} bytes is over ${name} (${limit})`,
    );
  }
}

export function isPartitionKey(key: unknown): key is PartitionKey {
  return typeof key === 'string' || (typeof key === 'number' && !Number.isNaN(key));
}

export function partitionOf<T>(
  { partitionBy }: { readonly partitionBy?: ((item: T) => PartitionKey) | undefined },
  item: T,
): PartitionKey | undefined {
  if (partitionBy === undefined) return undefined;
  const key: unknown = partitionBy(item);
  return isPartitionKey(key) ? key : refuseKey(key, 'partitionBy', 'a string or a number');
}

export function refuseKey(key: unknown, option: string, expected: string): never {
  requireSync(key, option);
  refuse(`${option}()`, `must be ${expected}`, key);
}
