import type { Slot } from '../delivery/delivery.js';

interface Pool {
  free: number;
}

/** Holds the batches in flight to `concurrency`. */
export class Slots {
  readonly #pool: Pool;

  constructor(readonly limit: number) {
    // The bound keeps the field a small integer, which counts fastest.
    this.#pool = { free: Math.min(limit, 1e9) };
  }

  get hasFree(): boolean {
    return this.#pool.free > 0;
  }

  /** A slot that counts against `concurrency` for as long as it has any users. */
  create(users: number): Slot {
    return new SharedSlot(this.#pool, users);
  }
}

class SharedSlot implements Slot {
  readonly #pool: Pool;
  #users: number;

  constructor(pool: Pool, users: number) {
    this.#pool = pool;
    this.#users = users;
    if (users > 0) pool.free--;
  }

  get canJoin(): boolean {
    return this.#users > 0 || this.#pool.free > 0;
  }

  join(): void {
    if (this.#users++ === 0) this.#pool.free--;
  }

  leave(): void {
    if (--this.#users === 0) this.#pool.free++;
  }
}
