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
 * Lets through at most so many items, bytes and attempts in any span, by keeping a log of the last.
 *
 * Room comes back in the pieces in which it was spent, so filling each piece at once would keep
 * small batches small for ever. Waiting for room for a whole batch joins the pieces, but leaves
 * room unused. So batches wait whole for the first span of an overload, and after that a part goes
 * whenever waiting would gain little. A retry of a whole attempt always waits whole, so that the
 * destination can tell that it is a repeat.
 */
export class RateLimit implements Gate<unknown> {
  /** A new rate counts what the log still has of the old one's attempts. */
  rate: Rate;
  readonly #log = new List<Amount & { readonly at: number }>();
  #used = { items: 0, bytes: 0, batches: 0 };
  /** The overload is over if the limit is not met again by this time. */
  #overloadedUntil = -Infinity;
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
    // Either test keeps the average part above half of a batch.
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

  /** Forgets the attempts that are over a span old, and gives the oldest of the rest. */
  #expire(time: number) {
    for (let oldest = this.#log.first; oldest; oldest = this.#log.first) {
      if (oldest.at + this.rate.perMs > time) return oldest;
      this.#log.shift();
      this.#used.items -= oldest.items;
      this.#used.bytes -= oldest.bytes;
      this.#used.batches--;
    }
    // Fractional sizes leave rounding errors, which must not pile up.
    this.#used.bytes = 0;
    return undefined;
  }
}

/** How much of a demand fits in this room: 1 is just all of it. */
function shareOf(demand: Demand, items: number, bytes: number): number {
  return Math.min(items / demand.items, demand.bytes > 0 ? bytes / demand.bytes : Infinity);
}
