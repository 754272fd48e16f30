import { Bare } from './contents.js';

/**
 * The fast paths, which the `add` benchmarks measure. Most items neither open nor fill a batch, nor
 * fill the batcher, so nothing can follow from them. The long way grants leave for some number of
 * such items, and they are then only stored. Counts are derived from here.
 */
export class Express<T> {
  readonly #noRun = new Bare<T>(0, 0);
  /** The batch that items go straight to, and its length when that began. */
  #run = this.#noRun;
  #runStart = 0;
  /** How many more items and bytes may join any batch. */
  #room = 0;
  #byteRoom = 0;
  /** What has come this way, but for the current run. */
  #count = 0;
  #bytes = 0;

  get count(): number {
    return this.#count + this.#run.length - this.#runStart;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Set while `tryPush` would succeed. */
  get run(): Bare<T> | undefined {
    return this.#run.hasExpressRoom ? this.#run : undefined;
  }

  /** For items that no option needs to see. False, with nothing stored, if it must go the long way. */
  tryPush(item: T): boolean {
    return this.#run.tryPush(item);
  }

  /** The same for an item that has been measured, and whose batch has been found to have room. */
  tryJoin(batch: Bare<T>, item: T, bytes: number): boolean {
    if (this.#room <= 0 || bytes > this.#byteRoom) return false;
    this.#room--;
    this.#byteRoom -= bytes;
    this.#count++;
    this.#bytes += bytes;
    batch.push(item, bytes, undefined);
    return true;
  }

  startRun(batch: Bare<T>, items: number): void {
    batch.allowExpress(items);
    this.#run = batch;
    this.#runStart = batch.length;
  }

  /** Call it before the run's batch is changed or handed over. */
  endRun(): void {
    if (this.#run === this.#noRun) return;
    this.#count = this.count;
    this.#run = this.#noRun;
    this.#runStart = 0;
  }

  allowJoins(items: number, bytes: number): void {
    // The bounds keep the fields small integers, which compare fastest.
    this.#room = Math.min(items, 1e9);
    this.#byteRoom = Math.min(bytes, 1e9);
  }

  /** Takes back all leave. */
  stop(): void {
    this.endRun();
    this.#room = 0;
  }
}
