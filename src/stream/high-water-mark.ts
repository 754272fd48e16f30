import type { FeedSettings } from '../batcher/extension/feed.js';
import type { Entry } from '../queue/entry.js';
import { sizeLimitOf } from '../queue/limits.js';
import type { PartitionKey } from '../support/api/types.js';
import { estimateBytes } from './estimate-bytes.js';

/**
 * The default `highWaterMark` is normally computed by multiplying the batch size by the number of
 * batches. If the batch size or `concurrency` is unlimited, the product would be `Infinity`, so the
 * default is based on this number of items instead.
 */
const FALLBACK_ITEMS = 10_000;
/**
 * Caps the default `highWaterMark`, so that memory stays bounded. The cap applies in two cases:
 *
 * - Extra partitions raise the default, but not above this value.
 * - A default that is computed from `maxBytes` is at most this value, or two batches if that is
 *   more.
 *
 * With one partition and a fixed `maxSize`, the default is not capped.
 */
const MAX_ITEMS = 100_000;
/**
 * The default `highWaterMark` stops growing for more partitions when the stream's items would use
 * this much memory. Node's default heap has ample room for this amount.
 */
const MAX_MEMORY_BYTES = 64 * 2 ** 20;
/** A stream needs room for two batches, so that one can be sent while the next fills. */
const MIN_BATCHES = 2;

/**
 * Computes how many pending items a stream may have in its batcher. The default allows one full
 * batch for each of the `concurrency` calls that can run at once. It allows one more batch, still
 * filling, for each partition in which the stream has items.
 */
export class HighWaterMark {
  readonly #settings: FeedSettings;
  readonly #given: number | undefined;
  /**
   * The number of the stream's accepted items that have not yet been delivered, dropped, or
   * reported as failed.
   */
  #items = 0;
  #bytes = 0;
  readonly #itemsByPartition = new Map<PartitionKey, number>();
  /**
   * The memory used by the items that `#items` counts. Each item counts as its `sizeOf` or its
   * estimated size, whichever is larger.
   */
  #memoryBytes = 0;
  /** The largest size that a `maxSize` function has returned. */
  #largestMaxSize = 0;

  constructor(settings: FeedSettings, given: number | undefined) {
    this.#settings = settings;
    this.#given = given;
  }

  get limit(): number {
    if (this.#given !== undefined) return this.#given;
    const base = this.#limitForOnePartition();
    const otherPartitions = this.#partitions - 1;
    if (otherPartitions === 0) return base;
    const wanted = base + otherPartitions * this.#batchItems;
    const affordable = Math.min(MAX_ITEMS, this.#itemsInMaxMemory);
    return Math.max(base, Math.min(wanted, affordable));
  }

  /**
   * Whether partly filled batches must be sent early to make room, once the stream is at its
   * `highWaterMark`. This is always true if the user set `highWaterMark` or `orderingKey`.
   * Otherwise it is false if the stream has more items than the number of partitions times the
   * batch size. Some batch must then be full, and sending that batch will make room.
   */
  get needsOpenBatches(): boolean {
    // With `orderingKey`, the stream cannot rely on a full batch to make room soon. That batch's
    // items may share a key, and are then sent one at a time.
    if (this.#given !== undefined || this.#settings.orderingKey) return true;
    return this.#items <= this.#partitions * this.#batchItems;
  }

  /**
   * Estimates an item's size in memory. Returns 0 unless the estimate is needed, which is only for
   * the default limit with `partitionBy`.
   */
  estimate(item: unknown): number {
    return this.#given === undefined && this.#settings.partitionBy ? estimateBytes(item) : 0;
  }

  add(entry: Entry<unknown>, estimatedBytes: number): void {
    this.#largestMaxSize = Math.max(this.#largestMaxSize, entry.maxSize);
    this.#count(entry, estimatedBytes, 1);
  }

  remove(entry: Entry<unknown>, estimatedBytes: number): void {
    this.#count(entry, estimatedBytes, -1);
  }

  #count({ bytes, partition }: Entry<unknown>, estimatedBytes: number, change: 1 | -1): void {
    this.#items += change;
    // Reset to 0 when no items are left, so that rounding errors from fractional sizes do not add
    // up.
    this.#bytes = this.#items === 0 ? 0 : this.#bytes + change * bytes;
    this.#memoryBytes += change * Math.ceil(Math.max(bytes, estimatedBytes));
    if (partition === undefined) return;
    const items = (this.#itemsByPartition.get(partition) ?? 0) + change;
    if (items === 0) this.#itemsByPartition.delete(partition);
    else this.#itemsByPartition.set(partition, items);
  }

  get #partitions(): number {
    return Math.max(1, this.#itemsByPartition.size);
  }

  /** How many items fill a batch, or `Infinity` if batches have no size limit. */
  get #batchItems(): number {
    return Math.min(sizeLimitOf(this.#settings, this.#largestMaxSize), this.#itemsInMaxBytes);
  }

  /** How many items it takes to reach `maxBytes`, at the average size of the stream's items. */
  get #itemsInMaxBytes(): number {
    if (this.#bytes <= 0) return Infinity;
    return Math.ceil((this.#settings.maxBytes * this.#items) / this.#bytes);
  }

  /** How many items of the stream's average size reach `MAX_MEMORY_BYTES`. */
  get #itemsInMaxMemory(): number {
    if (this.#memoryBytes <= 0) return Infinity;
    return Math.ceil((MAX_MEMORY_BYTES * this.#items) / this.#memoryBytes);
  }

  #limitForOnePartition(): number {
    const { maxSize } = this.#settings;
    if (typeof maxSize === 'number' && maxSize < Infinity) return this.#itemsToKeepBusy(maxSize);
    if (this.#itemsInMaxBytes === Infinity) return FALLBACK_ITEMS;
    const batchItems = this.#batchItems;
    const ceiling = Math.max(MAX_ITEMS, MIN_BATCHES * batchItems);
    return Math.min(this.#itemsToKeepBusy(batchItems), ceiling);
  }

  /**
   * The number of items that fill `concurrency` batches in flight, and one more batch in the queue.
   */
  #itemsToKeepBusy(batchItems: number): number {
    const { concurrency } = this.#settings;
    if (concurrency === Infinity) return Math.max(FALLBACK_ITEMS, MIN_BATCHES * batchItems);
    return batchItems * (concurrency + 1);
  }
}
