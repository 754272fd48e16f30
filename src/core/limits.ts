import { callback, count, delay, oneOf, showPrivate } from './checks.js';
import { BatcherError } from './errors.js';
import type { LimitOptions } from './options.js';
import type { PartitionKey } from './types.js';

/** What ends a batch, with defaults filled in. `Infinity` stands for a limit that is off. */
export interface Limits<T> {
  readonly maxWaitMs: number;
  readonly waitFrom: 'first-item' | 'last-batch';
  readonly idleMs: number;
  readonly maxBytes: number;
  readonly sizeOf: ((item: T) => number) | undefined;
}

export const limitChecks = {
  maxSize: count,
  maxWaitMs: delay,
  waitFrom: oneOf('first-item', 'last-batch'),
  idleMs: delay,
  maxBytes: count,
  sizeOf: callback,
};

export function resolveLimits<T>(options: LimitOptions<T>, maxWaitMs: number): Limits<T> {
  return {
    maxWaitMs,
    waitFrom: options.waitFrom ?? 'first-item',
    idleMs: options.idleMs ?? Infinity,
    maxBytes: byteLimit('maxBytes', options.maxBytes ?? Infinity, options.sizeOf),
    sizeOf: options.sizeOf,
  };
}

export function byteLimit(name: string, limit: number, sizeOf: unknown): number {
  if (sizeOf || limit === Infinity) return limit;
  throw new TypeError(`${name} needs sizeOf; got ${limit}`);
}

/** An item's size. Throws if no batch could ever hold it. */
export function measure<T>({ sizeOf, maxBytes }: Limits<T>, item: T): number {
  if (!sizeOf) return 0;
  const bytes = sizeOf(item);
  if (!Number.isFinite(bytes) || bytes < 0) {
    throw new TypeError(`sizeOf must return a finite number from 0; got ${showPrivate(bytes)}`);
  }
  if (bytes > maxBytes) throw tooLarge(bytes, 'maxBytes', maxBytes);
  return bytes;
}

export function tooLarge(bytes: number, option: string, limit: number): BatcherError {
  return new BatcherError(
    'ITEM_TOO_LARGE',
    `An item of ${bytes} bytes is over ${option} (${limit})`,
  );
}

export function partitionOf<T>(partitionBy: (item: T) => PartitionKey, item: T): PartitionKey {
  const key: unknown = partitionBy(item);
  if (typeof key === 'string' || (typeof key === 'number' && !Number.isNaN(key))) return key;
  throw new TypeError(`partitionBy must return a string or a number; got ${showPrivate(key)}`);
}
