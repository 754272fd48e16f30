import { Accumulator } from '../queue/accumulator.js';
import { Entry } from '../queue/entry.js';
import { refuse } from '../support/api/checks.js';
import { measure } from '../queue/limits.js';
import { now } from '../support/runtime.js';
import {
  checkSyncOptions,
  resolveLimits,
  type BatchesSyncOptions,
  type IterateLimits,
} from './options.js';

/**
 * Reads a synchronous iterable, and yields its items in batches. If the source throws, the items
 * already read are yielded first.
 *
 * There is no timer: the first item that arrives after `maxWaitMs` ends the batch, and is the last
 * item in that batch.
 *
 * @example
 * [...batchesSync([1, 2, 3], { maxSize: 2 })]; // [[1, 2], [3]]
 */
export function batchesSync<T>(
  source: Iterable<T>,
  options: BatchesSyncOptions<T>,
): Generator<T[], void, undefined> {
  if (typeof source?.[Symbol.iterator] !== 'function') refuse('source', 'must be iterable', source);
  checkSyncOptions(options);
  return generate(source, resolveLimits(options));
}

function* generate<T>(
  source: Iterable<T>,
  limits: IterateLimits<T>,
): Generator<T[], void, undefined> {
  const { maxSize, maxWaitMs } = limits;
  const timed = maxWaitMs < Infinity;
  const queue = new Accumulator(limits);
  let failure: { error: unknown } | undefined;
  try {
    for (const item of source) {
      if (queue.fastPath.tryPush(item)) continue;
      queue.add(new Entry(item, measure(limits, item), undefined, maxSize), timed ? 0 : Infinity);
      if (timed) queue.expire(now());
      for (let items = queue.takeItems(); items; items = queue.takeItems()) yield items;
    }
  } catch (error) {
    failure = { error };
  }
  queue.makeDue('close');
  const lastBatch = queue.takeItems();
  if (lastBatch) yield lastBatch;
  if (failure) throw failure.error;
}
