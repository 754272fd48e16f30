import { createAccumulator } from '../core/accumulator.js';
import { refuse } from '../support/checks.js';
import { measure } from '../core/limits.js';
import { now } from '../support/runtime.js';
import {
  checkSyncOptions,
  resolveLimits,
  type BatchesSyncOptions,
  type IterateLimits,
} from './options.js';
import { takeDue } from './take.js';

/**
 * Groups the items of an iterable into batches. It checks the time as each item arrives, and that
 * item is part of the batch that it ends. If the source throws, the items already read come first.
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
  const queue = createAccumulator(limits, undefined);
  let failure: { error: unknown } | undefined;
  try {
    for (const item of source) {
      const batch = queue.express;
      if (batch.length < batch.expressEnd) {
        batch.items[batch.length++] = item;
        continue;
      }
      queue.add({ item, bytes: measure(limits, item), maxSize }, timed ? 0 : Infinity);
      if (timed) queue.deadlines.expire(now());
      for (let items; (items = takeDue(queue));) yield items;
    }
  } catch (error) {
    failure = { error };
  }
  queue.makeDue('close');
  const rest = takeDue(queue);
  if (rest) yield rest;
  if (failure) throw failure.error;
}
