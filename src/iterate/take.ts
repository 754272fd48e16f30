import { nextOf, type Accumulator } from '../core/accumulator.js';

/** The items of the next due batch. A loop has no slots and no retries, so they need no copy. */
export function takeDue<T>(queue: Accumulator<T>): T[] | undefined {
  const batch = nextOf(queue);
  if (!batch) return undefined;
  queue.take(batch);
  queue.release(batch);
  if (batch.items.length > batch.length) batch.items.length = batch.length;
  return batch.items;
}
