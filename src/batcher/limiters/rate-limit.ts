import type { Contents } from '../../queue/contents.js';
import { List } from '../../support/collections/list.js';
import type { Audience, Demand, Gate, Refusal, Ticket } from '../extension/gate.js';

interface Amount {
  readonly items: number;
  readonly bytes: number;
}

export interface Rate extends Amount {
  readonly batches: number;
  readonly perMs: number;
}

/**
 * Limits the items, bytes and attempts in any period of `perMs`, with a log of the recent attempts.
 *
 * When an attempt leaves the log, it frees exactly the room that it used. If that room were always
 * used again at once, each small batch would be followed by another small batch for ever. Waiting
 * until a whole batch fits avoids this, but leaves room unused. The rules are therefore:
 *
 * - For the first `perMs` after attempts start to reach the limit, a batch waits until all of it
 *   fits.
 * - After that period, some items of a batch are sent whenever waiting would gain little.
 * - A retry of a whole attempt is never split, so that the destination can recognise the repeat.
 */
export class RateLimit implements Gate<unknown> {
  /**
   * The current rate. If it is changed, the attempts already in the log count against the new rate.
   */
  rate: Rate;
  readonly #log = new List<Amount & { readonly at: number }>();
  #used = { items: 0, bytes: 0, batches: 0 };
  /**
   * When the current overload ends. An overload is a period in which attempts keep reaching the
   * rate limit, and each attempt that reaches the limit moves this time later.
   */
  #overloadedUntil = -Infinity;
  /** When batches may start to be split to fit the limit: `perMs` after the overload began. */
  #splitsFrom = 0;

  constructor(
    rate: Rate,
    readonly audience?: Audience,
  ) {
    this.rate = rate;
  }

  ask(demand: Demand, time: number): Ticket<unknown> | Refusal {
    const oldest = this.#expire(time);
    const items = this.rate.items - this.#used.items;
    const bytes = this.rate.bytes - this.#used.bytes;
    const ticket = { maxItems: items, maxBytes: bytes, start: this.#spend };
    const fitsOne =
      this.#used.batches < this.rate.batches && items >= 1 && bytes >= demand.firstBytes;
    const share = shareOf(demand, items, bytes);
    if (!oldest || (fitsOne && share >= 1)) return ticket;

    if (time > this.#overloadedUntil) this.#splitsFrom = time + this.rate.perMs;
    const roomAt = oldest.at + this.rate.perMs;
    this.#overloadedUntil = roomAt + this.rate.perMs;
    // Only part of the batch fits. Send that part now if it is at least half of the batch. Also send
    // it if there will be more room than the batch needs once the oldest attempt stops counting,
    // because waiting would then leave quota unused. Otherwise wait, so that the average call stays
    // larger than half a batch.
    const isWorthSending =
      share >= 0.5 || shareOf(demand, items + oldest.items, bytes + oldest.bytes) > 1;
    const maySplit = time >= this.#splitsFrom && !demand.isWhole;
    if (fitsOne && isWorthSending && maySplit) return ticket;
    const until = Math.min(roomAt, time < this.#splitsFrom ? this.#splitsFrom : Infinity);
    return { waitingFor: 'rate-limit', until };
  }

  readonly #spend = ({ length: items, bytes }: Contents<unknown>, at: number): void => {
    this.#log.push({ at, items, bytes });
    this.#used.items += items;
    this.#used.bytes += bytes;
    this.#used.batches++;
  };

  /**
   * Removes the attempts older than `perMs` from the log, and returns the oldest remaining attempt.
   */
  #expire(time: number) {
    for (let oldest = this.#log.first; oldest; oldest = this.#log.first) {
      if (oldest.at + this.rate.perMs > time) return oldest;
      this.#log.shift();
      this.#used.items -= oldest.items;
      this.#used.bytes -= oldest.bytes;
      this.#used.batches--;
    }
    // The log is empty. Reset to 0, so that rounding errors from fractional sizes do not add up.
    this.#used.bytes = 0;
    return undefined;
  }
}

/**
 * The fraction of `demand` that fits in the given items and bytes. At 1 or more, all of it fits.
 */
function shareOf(demand: Demand, items: number, bytes: number): number {
  return Math.min(items / demand.items, demand.bytes > 0 ? bytes / demand.bytes : Infinity);
}
