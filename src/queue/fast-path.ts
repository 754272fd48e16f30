import { Bare, MAX_SMALL_INTEGER } from './contents.js';

/**
 * Stores items with as little work as possible. The `add` benchmarks measure this class. Most items
 * neither start a batch nor fill the batcher, so they only need to be appended to an array. The
 * normal code for adding an item, called the *slow path*, checks every limit. It then tells this
 * class how many more items may be stored without those checks. The batcher's `Counts` class reads
 * from this class how many items were stored that way.
 *
 * There are two fast paths:
 *
 * - If no callback such as `validate` or `sizeOf` must run for each item, `tryPush` appends items
 *   straight to one batch. A series of such items is a *run*.
 * - Otherwise the callbacks run first, and `tryJoin` then appends the item to the batch that its
 *   partition is still filling.
 *
 * Both paths compare objects with `undefined`, which is faster than testing whether they are
 * truthy.
 */
export class FastPath<T> {
  readonly #noRun = new Bare<T>(0, 0);
  /**
   * The batch that `tryPush` appends to. While there is none, this is `#noRun`, which has no room.
   */
  #run = this.#noRun;
  /** How many items the batch in `#run` already had when `tryPush` began appending to it. */
  #runStart = 0;
  /**
   * Whether the batcher has room for enough items to fill the `#run` batch. `tryPush` stops one
   * item short of a full batch. If this is true, `finish` may store that last item.
   */
  #mayFinish = false;
  /** How many more items `tryJoin` may store. */
  #room = 0;
  /** How many more bytes `tryJoin` may store. */
  #byteRoom = 0;
  /**
   * The number of `flush()` calls so far. `tryJoin` adds no item to a batch that opened before the
   * latest `flush()`, because a flush must wait only for the items that were added before it.
   */
  #epoch = 0;
  /**
   * How many items this class has stored. Items that `tryPush` has appended to its current batch
   * are added to this count only when `endRun` is called.
   */
  #count = 0;
  /** The total size of the items that `tryJoin` has stored. */
  #bytes = 0;

  get count(): number {
    return this.#count + this.#run.length - this.#runStart;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /**
   * True if the next item would fill the batch that `tryPush` appends to, and the batcher has room
   * for that item. The caller should then store the item with `finish`.
   */
  get canFinish(): boolean {
    return this.#mayFinish && !this.#run.hasFastRoom;
  }

  /** Returns false, and stores nothing, if the item must take the slow path. */
  tryPush(item: T): boolean {
    return this.#run.tryPush(item);
  }

  /** Stores an item for `submit()`. Returns nothing if the item must take the slow path. */
  trySubmit(item: T): Promise<unknown> | undefined {
    const run = this.#run;
    return run.tryPush(item) ? new Promise((resolve) => run.setLastWaiter(resolve)) : undefined;
  }

  /**
   * Appends an item to `batch`. Returns false, and stores nothing, if the item must take the slow
   * path. The caller must already have validated the item, and made sure that it fits in `batch`.
   */
  tryJoin(batch: Bare<T>, item: T, bytes: number): boolean {
    if (this.#room <= 0 || bytes > this.#byteRoom || batch.epoch !== this.#epoch) return false;
    this.#room--;
    this.#byteRoom -= bytes;
    this.#count++;
    this.#bytes += bytes;
    batch.push(item, bytes);
    return true;
  }

  /**
   * Lets `tryPush` append up to `items` items to `batch`. `toFill` is how many more items would
   * fill the batch. `tryPush` stops one item short of that, because a full batch must be closed and
   * marked ready to send, which `tryPush` does not do.
   */
  startRun(batch: Bare<T>, items: number, toFill: number): void {
    batch.allowFast(Math.min(items, toFill - 1));
    this.#run = batch;
    this.#runStart = batch.length;
    this.#mayFinish = toFill <= items;
  }

  /**
   * Stores the last item of the batch that `tryPush` was filling. The caller must then close that
   * batch and mark it ready to send.
   */
  finish(item: T): void {
    this.#run.push(item, 0);
    this.endRun();
  }

  /**
   * Stops `tryPush` from appending to its current batch. Call this before that batch is changed in
   * any other way, or leaves the queue.
   */
  endRun(): void {
    if (this.#run === this.#noRun) return;
    this.#count = this.count;
    this.#run = this.#noRun;
    this.#runStart = 0;
    this.#mayFinish = false;
  }

  allowJoins(items: number, bytes: number, epoch: number): void {
    // `Math.min` keeps the fields small integers, which V8 compares fastest.
    this.#room = Math.min(items, MAX_SMALL_INTEGER);
    this.#byteRoom = Math.min(bytes, MAX_SMALL_INTEGER);
    this.#epoch = epoch;
  }

  /** Turns off both fast paths, so that the next items go through all the normal checks. */
  stop(): void {
    this.endRun();
    this.#room = 0;
  }
}
