import { MAX_SMALL_INTEGER } from '../../../queue/contents.js';

interface Pool {
  free: number;
}

/**
 * The number of slots that stands in for any higher `concurrency`, including Infinity. It keeps the
 * count of free slots a small integer, for which V8's arithmetic is fastest.
 */
const MAX_SLOTS = MAX_SMALL_INTEGER;

/** Limits the number of batches in flight to `concurrency`. Each batch takes one slot. */
export class Slots {
  readonly #pool: Pool = { free: 0 };
  #limit = 0;

  get limit(): number {
    return this.#limit;
  }

  set limit(limit: number) {
    this.#pool.free += Math.min(limit, MAX_SLOTS) - Math.min(this.#limit, MAX_SLOTS);
    this.#limit = limit;
  }

  /**
   * Whether more slots are in use than the limit allows. This happens after the limit is lowered.
   */
  get areTooMany(): boolean {
    return this.#pool.free < 0;
  }

  get hasFree(): boolean {
    return this.#pool.free > 0;
  }

  /**
   * Creates a slot that is shared by `users` consumers. The slot counts against `concurrency` only
   * while at least one consumer is using it.
   */
  create(users: number): Slot {
    return new Slot(this.#pool, users);
  }
}

/** One unit of `concurrency`. All the consumers of one batch share one slot. */
export class Slot {
  readonly #pool: Pool;
  #users: number;

  constructor(pool: Pool, users: number) {
    this.#pool = pool;
    this.#users = users;
    if (users > 0) pool.free--;
  }

  /**
   * True if one more `Delivery` can use this slot without exceeding `concurrency`. A `Delivery`
   * sends a batch, or some of its items, to one consumer.
   */
  get canJoin(): boolean {
    const slotsNeeded = this.#users > 0 ? 0 : 1;
    return this.#pool.free >= slotsNeeded;
  }

  join(): void {
    if (this.#users === 0) this.#pool.free--;
    this.#users++;
  }

  leave(): void {
    this.#users--;
    if (this.#users === 0) this.#pool.free++;
  }
}
