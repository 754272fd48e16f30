import { joinLosses, type Loss, type Losses } from './loss.js';

const MAX_KEPT_ITEMS = 10_000;

/** The unheard failures of one cohort. */
interface Pile<T> {
  kept: Loss<T>[];
  count: number;
  readonly cause: unknown;
  /** The cohort of the last flush that was waiting for any of them. */
  lastFlush: number;
}

/**
 * The failures that no listener took, kept for a `flush()` or `close()` to reject with. They lie by
 * cohort, so that a flush hears only of items from before it.
 */
export class Unheard<T> {
  readonly #maxBytes: number;
  readonly #piles = new Map<number, Pile<T>>();
  /** Flushes end in order, so the cohorts below this one have no pile. */
  #firstCohort = 0;
  #keptItems = 0;
  #keptBytes = 0;
  /** Of the piles already given out, the one that the most flushes were waiting for. */
  #echo: Pile<T> | undefined;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** `lastFlush` is the cohort that the latest `flush()` ended. */
  add(loss: Loss<T>, lastFlush: number): void {
    const { cohort, bytes } = loss.entry;
    const pile = this.#piles.get(cohort) ?? { kept: [], count: 0, cause: loss.error, lastFlush };
    this.#piles.set(cohort, pile);
    pile.count++;
    pile.lastFlush = lastFlush;
    if (this.#keptItems >= MAX_KEPT_ITEMS || this.#keptBytes + bytes > this.#maxBytes) return;
    this.#keptBytes += bytes;
    this.#keptItems++;
    pile.kept.push(loss);
  }

  /** What the flush that ended `cohort` must reject with, if anything. Items are given out once. */
  takeForFlush(cohort: number): Losses<T> | undefined {
    const taken: Losses<T>[] = [];
    for (; this.#firstCohort <= cohort; this.#firstCohort++) {
      const pile = this.#piles.get(this.#firstCohort);
      if (!pile) continue;
      this.#piles.delete(this.#firstCohort);
      taken.push(this.#empty(pile));
      if (pile.lastFlush > (this.#echo?.lastFlush ?? -1)) this.#echo = pile;
    }
    const echo = this.#echo;
    if (echo && echo.lastFlush <= cohort) this.#echo = undefined;

    const losses = joinLosses(taken);
    if (losses.count > 0) return losses;
    return echo && echo.lastFlush >= cohort ? { ...losses, cause: echo.cause } : undefined;
  }

  /** Every item. The flushes that are waiting for them will still reject. */
  takeAll(): Losses<T> {
    return joinLosses([...this.#piles.values()].map((pile) => this.#empty(pile)));
  }

  #empty(pile: Pile<T>): Losses<T> {
    const losses = { ...pile };
    this.#keptItems -= pile.kept.length;
    for (const { entry } of pile.kept) this.#keptBytes -= entry.bytes;
    pile.kept = [];
    pile.count = 0;
    return losses;
  }
}
