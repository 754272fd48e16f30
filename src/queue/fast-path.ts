import { Bare } from './contents.js';

/**
 * The fast paths, which the `add` benchmarks measure. Most items neither open a batch nor fill the
 * batcher, so little can follow from them. The slow path tells the fast path how many items it may
 * store without checks. Counts are derived from here.
 *
 * Items that no option needs to see go in a *run*, to one batch. The others *join* their own.
 * Code on their way compares objects with `undefined`, which costs less than a test for truth.
 */
export class FastPath<T> {
  readonly #noRun = new Bare<T>(0, 0);
  /** The batch that items go straight to, and its length when that began. */
  #run = this.#noRun;
  #runStart = 0;
  /** Whether the run may also take the item that fills its batch. */
  #mayFinish = false;
  /** How many more items and bytes may join batches, and of which epoch. */
  #room = 0;
  #byteRoom = 0;
  #epoch = 0;
  /** What has come this way, but for the current run. */
  #count = 0;
  #bytes = 0;

  get count(): number {
    return this.#count + this.#run.length - this.#runStart;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Whether the next item fills the run's batch, and may. */
  get canFinish(): boolean {
    return this.#mayFinish && !this.#run.hasFastRoom;
  }

  /** False, with nothing stored, if the item must go another way. */
  tryPush(item: T): boolean {
    return this.#run.tryPush(item);
  }

  /** Stores an item whose caller waits for its result. Gives nothing if it must go another way. */
  trySubmit(item: T): Promise<unknown> | undefined {
    const run = this.#run;
    return run.tryPush(item) ? new Promise((resolve) => run.setLastWaiter(resolve)) : undefined;
  }

  /** Stores a measured item in a batch that has room. False if it must go another way. */
  tryJoin(batch: Bare<T>, item: T, bytes: number): boolean {
    if (this.#room <= 0 || bytes > this.#byteRoom || batch.epoch !== this.#epoch) return false;
    this.#room--;
    this.#byteRoom -= bytes;
    this.#count++;
    this.#bytes += bytes;
    batch.push(item, bytes);
    return true;
  }

  /** Allows up to `items`, in a batch that `toFill` more would fill. */
  startRun(batch: Bare<T>, items: number, toFill: number): void {
    batch.allowFast(Math.min(items, toFill - 1));
    this.#run = batch;
    this.#runStart = batch.length;
    this.#mayFinish = toFill <= items;
  }

  /** Ends the run with that item. Its batch must then be sealed. */
  finish(item: T): void {
    this.#run.push(item, 0);
    this.endRun();
  }

  /** Call it before the run's batch is changed or handed over. */
  endRun(): void {
    if (this.#run === this.#noRun) return;
    this.#count = this.count;
    this.#run = this.#noRun;
    this.#runStart = 0;
    this.#mayFinish = false;
  }

  allowJoins(items: number, bytes: number, epoch: number): void {
    // The bounds keep the fields small integers, which compare fastest.
    this.#room = Math.min(items, 1e9);
    this.#byteRoom = Math.min(bytes, 1e9);
    this.#epoch = epoch;
  }

  /** Sends every item down the slow path again. */
  stop(): void {
    this.endRun();
    this.#room = 0;
  }
}
