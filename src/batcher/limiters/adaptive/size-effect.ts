// The numbered rules are listed in limiter.ts.

import { Mean } from './mean.js';

/**
 * The effect of batch size on call time is estimated from pairs of consecutive calls whose batches
 * differ in size. About this many of the latest pairs are averaged, to reduce noise.
 */
const SPAN = 32;
/**
 * This is added to the denominator when the slope of call time against batch size is computed. If
 * batch sizes hardly differ, the slope would be mostly noise, and the addition keeps it near 0.
 */
const DAMPING = 0.05;
/** A typical batch has at least this share of the items of the largest recent batch. */
const TYPICAL_SHARE = 1 / 4;
/**
 * The size of the largest recent batch is remembered, and the remembered value halves in this time.
 * Large batches that come every minute or two therefore keep the value high, while one exceptional
 * batch is eventually forgotten.
 */
const LARGEST_HALF_LIFE_MS = 40_000;

/** A call's number of items and its duration, both as logarithms. */
interface Point {
  readonly size: number;
  readonly time: number;
}

/**
 * Rule 3: a larger batch may take longer even when the destination has no queue, and that must not
 * be mistaken for overload. This class estimates the effect of size by comparing consecutive calls,
 * which ran under nearly the same load. It then removes that effect from each call's time.
 */
export class SizeEffect {
  readonly #sizeSquares = new Mean();
  readonly #products = new Mean();
  /**
   * The logarithm of the item count of the first successful call. Each call's duration is converted
   * to what it would have been for a batch of that size.
   */
  #firstSize: number | undefined;
  #previous: Point | undefined;
  #largest = { items: 0, at: -Infinity };

  /**
   * How much the size of the latest successful batch added to the logarithm of its call time,
   * compared with the size of the first successful batch.
   */
  get latest(): number {
    return this.#previous ? this.#effectAt(this.#previous.size) : 0;
  }

  /**
   * Rule 3: returns false if the batch is far smaller than the largest recent batch, so that its
   * duration should be ignored. The adjustment of durations for batch size is too inaccurate when
   * sizes differ so much. Little is lost by ignoring small batches, because a batcher sends its
   * largest ones when the destination is overloaded.
   */
  isTypical(items: number, time: number): boolean {
    const largest = this.#largest.items / 2 ** ((time - this.#largest.at) / LARGEST_HALF_LIFE_MS);
    if (items >= largest) this.#largest = { items, at: time };
    return items >= TYPICAL_SHARE * largest;
  }

  /**
   * Rule 3: returns the logarithm of the call's duration, with the effect of the batch's size
   * removed. Logarithms are used because longer calls vary by more milliseconds, but by about the
   * same percentage.
   */
  logTimeOf(items: number, durationMs: number, isStored: boolean): number {
    // Add 1 ms to the duration. Otherwise a tiny random change in a very quick call, such as from
    // 0.1 ms to 0.2 ms, would look like a large slowdown.
    const point = { size: Math.log(items), time: Math.log(durationMs + 1) };
    if (isStored) this.#learn(point);
    return point.time - this.#effectAt(point.size);
  }

  /** Rule 3: compares a call with the call before it, if their batches differ in size. */
  #learn(point: Point): void {
    const previous = this.#previous ?? point;
    this.#previous = point;
    this.#firstSize ??= point.size;
    const sizeChange = point.size - previous.size;
    if (sizeChange === 0) return;
    this.#sizeSquares.add(sizeChange ** 2, SPAN);
    this.#products.add(sizeChange * (point.time - previous.time), SPAN);
  }

  /**
   * Rule 3: how much a batch's size adds to the logarithm of its call time, compared with the first
   * batch. `size` is the logarithm of the item count. The slope is a least-squares fit of log time
   * to log size: 0 means that size has no effect, and 1 that the time is proportional to the item
   * count.
   */
  #effectAt(size: number): number {
    const slope = this.#products.value / (this.#sizeSquares.value + DAMPING);
    return Math.min(1, Math.max(0, slope)) * (size - (this.#firstSize ?? size));
  }
}
