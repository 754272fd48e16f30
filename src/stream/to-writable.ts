import type { Writable } from 'node:stream';
import type { Batcher } from '../batcher/batcher.js';
import { FEED } from '../batcher/extension/feed.js';
import { callback, count, rule, shape, type Checks } from '../support/api/checks.js';
import { BatcherWritable } from './writable.js';

/** The options of `toWritable`. */
export interface ToWritableOptions {
  /**
   * The most items that the stream may have pending in the batcher. Later writes wait in the
   * stream, until there is room or the batcher is flushed or closed.
   *
   * Default: enough items for `concurrency + 1` full batches, or 10,000 if batches have no size
   * limit. With unlimited `concurrency`, it is 10,000 or two batches, whichever is more. Each extra
   * partition adds room for one more batch, until the total reaches 100,000 items or about 64 MiB.
   */
  readonly highWaterMark?: number | undefined;
  /**
   * Called when the first `count` items written have all been delivered, or passed to an `error`
   * listener that did not throw. If it returns a promise, the next call waits for that promise, and
   * so does the stream's end or error. If it throws or rejects, the stream is destroyed.
   */
  readonly onProgress?: ((count: number) => unknown) | undefined;
}

const checkBatcher = rule('a Batcher', (value) => FEED in Object(value));
const checkOptions = shape({
  highWaterMark: count,
  onProgress: callback,
} satisfies Checks<ToWritableOptions>);

/**
 * Returns a `Writable` in object mode that writes to the batcher, and applies back-pressure to its
 * source.
 *
 * The stream finishes when each of its items has been delivered, or has failed and been handled by
 * an `error` listener. It leaves the batcher open. The stream is destroyed if an item is refused or
 * dropped, or if an item fails and no `error` listener handles it.
 *
 * @example
 * await pipeline(rows, toWritable(batcher));
 */
export function toWritable<T, R>(
  batcher: Batcher<T, R>,
  options: ToWritableOptions = {},
): Writable {
  checkBatcher(batcher, 'batcher');
  checkOptions(options);
  return new BatcherWritable(batcher, options.highWaterMark, options.onProgress);
}
