type Pool = { free: number };

/** Holds the batches in flight to `concurrency`. */
export class Slots {
  readonly #pool: Pool = { free: 0 };
  #limit = 0;

  get limit(): number {
    return this.#limit;
  }

  set limit(limit: number) {
    // The bound keeps the field a small integer, which counts fastest.
    this.#pool.free += Math.min(limit, 1e9) - Math.min(this.#limit, 1e9);
    this.#limit = limit;
  }

  /** Whether more are held than the limit allows, since it was lowered. */
  get areTooMany(): boolean {
    return this.#pool.free < 0;
  }

  get hasFree(): boolean {
    return this.#pool.free > 0;
  }

  /** A slot that counts against `concurrency` for as long as it has any users. */
  create(users: number): Slot {
    return new Slot(this.#pool, users);
  }
}

/** A share of `concurrency`. The consumers of one batch share one. */
export class Slot {
  readonly #pool: Pool;
  #users: number;

  constructor(pool: Pool, users: number) {
    this.#pool = pool;
    this.#users = users;
    if (users > 0) pool.free--;
  }

  /** True if joining it would keep within `concurrency`. */
  get canJoin(): boolean {
    return this.#pool.free >= (this.#users > 0 ? 0 : 1);
  }

  join(): void {
    if (this.#users++ === 0) this.#pool.free--;
  }

  leave(): void {
    if (--this.#users === 0) this.#pool.free++;
  }
}
