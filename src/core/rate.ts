import { List } from './list.js';
import type { Scope } from './runtime.js';
import { Timer } from './timer.js';

/** Lets through at most `items` in any span of `perMs`, by keeping a log of the last span. */
export class RateLimiter {
  readonly #perMs: number;
  readonly #timer: Timer;
  readonly #log = new List<{ readonly until: number; readonly items: number }>();
  /** Retries go ahead of new batches, which could otherwise starve them. */
  readonly #retries = new List<{ readonly items: number; readonly go: () => void }>();
  #room: number;

  /** `onRoom` is called when a `take` that failed is worth another try. */
  constructor(items: number, perMs: number, scope: Scope, onRoom: () => void) {
    this.#room = items;
    this.#perMs = perMs;
    this.#timer = new Timer(scope, () => {
      this.#serveRetries();
      onRoom();
    });
  }

  /** Spends the allowance for a new batch, if there is enough. */
  take(items: number): boolean {
    return !this.#retries.first && this.#spend(items);
  }

  /** Calls `go` once the allowance for another attempt has been spent. */
  whenAllowed(items: number, go: () => void): void {
    this.#retries.push({ items, go });
    this.#serveRetries();
  }

  /** No new batch is waiting. */
  rest(): void {
    if (!this.#retries.first) this.#timer.rest();
  }

  stop(): void {
    while (this.#retries.shift());
    this.#timer.stop();
  }

  #serveRetries(): void {
    while (this.#retries.first && this.#spend(this.#retries.first.value.items)) {
      this.#retries.shift()!.go();
    }
  }

  #spend(items: number): boolean {
    const now = performance.now();
    const log = this.#log;
    while (log.first && log.first.value.until <= now) this.#room += log.shift()!.items;
    if (items > this.#room) {
      this.#timer.wakeAt(log.first!.value.until);
      return false;
    }
    this.#room -= items;
    log.push({ until: now + this.#perMs, items });
    return true;
  }
}
