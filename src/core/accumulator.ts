import { Batch, Lane, type Entry } from './batch.js';
import { Deadlines } from './deadlines.js';
import type { Limits } from './limits.js';
import { List } from './list.js';
import type { Scope } from './runtime.js';
import type { BatchReason, PartitionKey } from './types.js';

/** Most slots set aside before the items come, however large `maxSize` is. */
const MAX_RESERVED = 16_384;

/**
 * Forms batches and says which goes next, by one rule: a lane gets a turn when its oldest batch is
 * due and it has a slot free. It runs no code of the user's.
 */
export class Accumulator<T> {
  readonly #sole = new Lane<T>(undefined);
  readonly #noExpress = new Batch<T>(this.#sole, 0, 0, 0, []);
  /**
   * The fast path, which the `add` benchmark measures. While `express.length < express.expressEnd`
   * nothing can follow from one more item, so callers store it there themselves. Counts are
   * derived from its length, and every other change ends the run first.
   */
  express = this.#noExpress;
  readonly deadlines: Deadlines<Batch<T>>;
  readonly #limits: Limits<T>;
  readonly #slotsPerLane: number;
  readonly #lanes = new Map<PartitionKey, Lane<T>>();
  readonly #turns = new List<Lane<T>>();
  /** One link for each waiting item, oldest first. */
  readonly #ages: List<Batch<T>> | undefined;
  #enteredElsewhere = 0;
  #left = 0;
  /** The size of the last batch, as a guess at the next. */
  #reserve = 0;
  /** The bytes of the items that wait here. */
  bytes = 0;

  /** `onWake` is called when time may have made a batch due. */
  constructor(
    limits: Limits<T>,
    scope: Scope,
    onWake: () => void,
    slotsPerLane = Infinity,
    tracksAge = false,
  ) {
    this.#limits = limits;
    this.#slotsPerLane = slotsPerLane;
    this.#ages = tracksAge ? new List() : undefined;
    const onDue = (batch: Batch<T>, reason: BatchReason) => this.#markDue(batch, reason);
    this.deadlines = new Deadlines(limits, scope, onDue, onWake);
  }

  /** How many items have ever entered, which is also the next ticket. */
  get entered(): number {
    return this.#enteredElsewhere + this.express.length;
  }

  /** How many items wait here. */
  get size(): number {
    return this.entered - this.#left;
  }

  /** The batch whose turn it is. */
  get next(): Batch<T> | undefined {
    return this.#turns.first?.value.batches.first!.value;
  }

  /** The batch that holds the oldest item. Needs `tracksAge`. */
  get eldest(): Batch<T> | undefined {
    return this.#ages!.first?.value;
  }

  /** Stores an item, and lets up to `expressRoom` more follow it by the fast path if they can. */
  add(entry: Entry<T>, expressRoom: number): void {
    this.endExpress();
    const { sizeOf, maxBytes, idleMs } = this.#limits;
    const lane = this.#laneOf(entry.partition);
    if (lane.open && lane.open.bytes + entry.bytes > maxBytes) this.#seal(lane.open, 'bytes');
    const batch = (entry.batch = lane.open ?? this.#open(lane, entry.maxSize));
    const index = batch.length++;
    entry.ticket = this.#enteredElsewhere++;

    batch.items[index] = entry.item;
    batch.tickets?.push(entry.ticket);
    if (entry.waiter) (batch.waiters ??= [])[index] = entry.waiter;
    if (this.#ages) (batch.ages ??= []).push(this.#ages.push(batch));
    if (sizeOf) {
      (batch.sizes ??= []).push(entry.bytes);
      batch.bytes += entry.bytes;
      this.bytes += entry.bytes;
    }

    if (batch.size >= batch.maxSize) return this.#seal(batch, 'size');
    if (batch.bytes >= maxBytes) return this.#seal(batch, 'bytes');
    if (!batch.reason) this.deadlines.touch(batch);
    if (batch.tickets || batch.sizes || batch.ages || idleMs < Infinity) return;
    this.express = batch;
    this.#enteredElsewhere -= batch.length;
    // The last bound keeps the field a small integer, which compares fastest.
    batch.expressEnd = batch.length + Math.min(batch.maxSize - batch.size - 1, expressRoom, 1e6);
  }

  endExpress(): void {
    this.#enteredElsewhere += this.express.length;
    this.express = this.#noExpress;
  }

  /** Makes every batch due. Open ones go on filling until they are taken. */
  makeDue(reason: BatchReason): void {
    for (let batch; (batch = this.deadlines.oldest);) this.#markDue(batch, reason);
  }

  /** Hands over `next`. It holds one of its lane's slots until `release`. */
  take(batch: Batch<T>): void {
    this.#endTurn(batch.lane);
    batch.lane.inFlight++;
    this.#detach(batch);
    this.deadlines.handedOver();
  }

  release({ lane }: Batch<T>): void {
    lane.inFlight--;
    this.#review(lane);
  }

  /** Takes one item out of a batch that still waits here. */
  remove(batch: Batch<T>, index: number): void {
    this.endExpress();
    this.#left++;
    this.bytes -= batch.sizes?.[index] ?? 0;
    this.#ages?.remove(batch.ages![index]!);
    batch.remove(index);
    if (batch.size === 0) this.#detach(batch);
  }

  /** Takes out every batch, due or not. */
  drain(): Batch<T>[] {
    const batches = [this.#sole, ...this.#lanes.values()].flatMap((lane) => lane.batches.toArray());
    for (const batch of batches) this.#detach(batch);
    return batches;
  }

  #laneOf(partition: PartitionKey | undefined): Lane<T> {
    if (partition === undefined) return this.#sole;
    let lane = this.#lanes.get(partition);
    if (!lane) this.#lanes.set(partition, (lane = new Lane(partition)));
    return lane;
  }

  #open(lane: Lane<T>, maxSize: number): Batch<T> {
    const now = performance.now();
    // Partitions may be many and small, so they reserve nothing.
    const items = new Array<T>(lane === this.#sole ? this.#reserve : 1);
    const batch = (lane.open = new Batch(lane, maxSize, this.entered, now, items));
    if (lane !== this.#sole) batch.tickets = [];
    batch.link = lane.batches.push(batch);
    this.deadlines.start(batch, now);
    return batch;
  }

  #seal(batch: Batch<T>, reason: BatchReason): void {
    this.#shut(batch);
    this.#markDue(batch, reason);
  }

  #shut(batch: Batch<T>): void {
    batch.lane.open = undefined;
    this.#reserve = Math.min(batch.length, MAX_RESERVED);
  }

  #markDue(batch: Batch<T>, reason: BatchReason): void {
    batch.reason = reason;
    this.deadlines.cancel(batch);
    this.#review(batch.lane);
  }

  #detach(batch: Batch<T>): void {
    const { lane } = batch;
    this.endExpress();
    batch.compact();
    if (lane.open === batch) this.#shut(batch);
    if (!batch.reason) this.deadlines.cancel(batch);
    batch.ages?.forEach((link) => this.#ages!.remove(link));
    lane.batches.remove(batch.link!);
    batch.link = batch.ages = undefined;
    this.#left += batch.length;
    // Fractional sizes leave rounding errors, which must not pile up.
    this.bytes = this.size > 0 ? this.bytes - batch.bytes : 0;
    this.#review(lane);
  }

  /** Applies the rule to a lane that has changed, and forgets one that is unused. */
  #review(lane: Lane<T>): void {
    const head = lane.batches.first?.value;
    if (head?.reason && lane.inFlight < this.#slotsPerLane) lane.turn ??= this.#turns.push(lane);
    else this.#endTurn(lane);
    if (!head && lane.inFlight === 0 && lane !== this.#sole) this.#lanes.delete(lane.partition!);
  }

  #endTurn(lane: Lane<T>): void {
    if (lane.turn) this.#turns.remove(lane.turn);
    lane.turn = undefined;
  }
}
