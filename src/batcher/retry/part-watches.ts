import { isAbandoned, type Entry } from '../../queue/entry.js';
import type { AbandonedItems } from '../delivery/abandoned-items.js';
import type { Delivery } from '../delivery/delivery.js';
import type { Part } from '../delivery/remedy.js';
import { Failure } from '../outcome.js';

/**
 * The outcome of an abandoned item that is not sent again. Users never see this failure, because
 * the item counts as dropped.
 */
const NOT_SENT = new Failure(undefined);

interface Watch<T> {
  /** The abandoned items that `end()` will leave out of the group. */
  readonly left: Set<Entry<T>>;
  readonly unwatch: () => void;
}

/**
 * Removes abandoned items from parts. A part is a group of items that waits for an attempt. An item
 * is abandoned if its caller has stopped waiting.
 *
 * An abandoned item immediately gets the outcome `NOT_SENT`. The item stays in the part's array
 * until `end()`, because copying the array for each item would take quadratic time.
 *
 * A retry that must repeat an idempotency key keeps its abandoned items, until all its items are
 * abandoned. With fewer items the retry would get a new key, and the destination could store the
 * remaining items twice.
 */
export class PartWatches<T> {
  readonly #abandoned: AbandonedItems<T>;
  /**
   * The watch on each group of items. The map's key is the group's `entries` array, because that
   * array stays the same when a `Part` is copied with a new delay.
   */
  readonly #watches = new WeakMap<readonly Entry<T>[], Watch<T>>();

  constructor(abandoned: AbandonedItems<T>) {
    this.#abandoned = abandoned;
  }

  /**
   * Starts watching a group of items, so that each item is removed if its caller abandons it. Items
   * that are already abandoned are left out of the returned group, unless a retry must keep them to
   * repeat an idempotency key. `onLeave` is called with the items that are removed later.
   */
  start(
    delivery: Delivery<T>,
    given: Part<T>,
    onLeave?: (entries: readonly Entry<T>[]) => void,
  ): Part<T> {
    const part = dropAbandoned(delivery, given);
    const { entries } = part;
    const left = new Set<Entry<T>>();
    let wanted = entries.length - entries.filter(isAbandoned).length;
    const unwatch = this.#abandoned.watch(entries, (entry) => {
      wanted--;
      const isKeptWhole = left.size === 0 && repeatsKey(delivery, part);
      if (isKeptWhole && wanted > 0) return;
      const leaving = isKeptWhole ? entries : [entry];
      for (const each of leaving) left.add(each);
      onLeave?.(leaving);
      recordNotSent(delivery, leaving);
    });
    this.#watches.set(entries, { left, unwatch });
    return part;
  }

  /** Stops watching `part`, and returns it without its removed items. The result may be empty. */
  end(part: Part<T>): Part<T> {
    const watch = this.#watches.get(part.entries);
    this.#watches.delete(part.entries);
    watch?.unwatch();
    if (!watch || watch.left.size === 0) return part;
    return { ...part, entries: part.entries.filter((entry) => !watch.left.has(entry)) };
  }
}

/**
 * Whether sending these items must reuse an idempotency key. That is so if they are all the items
 * of a failed attempt, and the destination may have seen that attempt's key.
 */
function repeatsKey<T>(delivery: Delivery<T>, { entries, failedAmong }: Part<T>): boolean {
  return entries.length === failedAmong && delivery.mayHaveSentKey;
}

function dropAbandoned<T>(delivery: Delivery<T>, part: Part<T>): Part<T> {
  const wanted = part.entries.filter((entry) => !entry.isAbandoned);
  if (wanted.length === part.entries.length) return part;
  if (wanted.length > 0 && repeatsKey(delivery, part)) return part;
  recordNotSent(delivery, part.entries.filter(isAbandoned));
  return { ...part, entries: wanted };
}

function recordNotSent<T>({ flight }: Delivery<T>, entries: readonly Entry<T>[]): void {
  flight.record(entries.map((entry) => ({ entry, failure: NOT_SENT })));
}
