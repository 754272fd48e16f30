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
 * An attempt leaves the log after `perMs`, which frees the room that it used. For example, an
 * attempt of 3 items frees room for 3 items. If freed room were always used at once, a batch of 3
 * would follow every `perMs`, for ever. Waiting until a whole batch fits avoids such small batches,
 * but leaves room unused. The rules are therefore:
 *
 * - When attempts start to reach the limit, only whole batches are sent for the first `perMs`.
 * - After that, the part of a batch that fits is sent if waiting for more room would gain little.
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
  /**
   * From this time on, a batch may be split to fit the rate limit. The time is `perMs` after
   * attempts began to reach the limit.
   */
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
    // Only part of the batch fits. That part is worth sending now in two cases:
    // - It is at least half of the batch.
    // - Waiting would leave quota unused. That happens if the room will exceed the whole batch once
    //   the oldest attempt expires.
    // Otherwise wait, so that the average call stays larger than half a batch.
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
