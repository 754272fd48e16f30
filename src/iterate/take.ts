import type { Accumulator } from '../queue/accumulator.js';

/** The items of the next due batch. A loop has no retries, so nothing stays in flight. */
export function takeDue<T>(queue: Accumulator<T>): T[] | undefined {
  const batch = queue.takeNext();
  if (!batch) return undefined;
  queue.release(batch.partition);
  return batch.contents.copyItems();
}
