import { joinFailures, type Failures } from './failures.js';
import type { MemoryLimit } from '../extension/store.js';
import type { Flushes } from './flushes.js';
import type { Failed } from '../outcome.js';

/**
 * The most failed items to keep, so that memory stays bounded if `flush()` is never called.
 * Failures beyond this limit are counted, but their items are not kept.
 */
const MAX_KEPT_ITEMS = 10_000;

/** The unhandled failures that one `flush()` will reject with. */
interface Group<T> {
  kept: Failed<T>[];
  count: number;
  /** How many of the failures no warning has mentioned. */
  unwarned: number;
  readonly cause: unknown;
  /**
   * The number, from 0, of the last `flush()` that was called before the group's latest failure.
   * Several flushes can wait for the same failed item. The group belongs to the earliest of those
   * flushes. Each later flush, up to and including `lastFlush`, must reject too.
   */
  lastFlush: number;
}

/**
 * Keeps the failures that no `error` listener handled, so that a `flush()` or `close()` can reject
 * with them.
 *
 * The failures are kept in groups, at most one for each flush. A failed item joins the group of the
 * earliest `flush()` that is waiting for the item. If no flush is waiting for it, the item is kept
 * for the next `flush()` or `close()`.
 */
export class Unhandled<T> {
  readonly #limit: () => MemoryLimit<T>;
  readonly #groups = new Map<number, Group<T>>();
  readonly #flushes: Pick<Flushes, 'current' | 'firstAwaited'>;
  #keptItems = 0;
  #keptBytes = 0;
  #unwarned = 0;
  /**
   * Failures that more than one `flush()` must reject for. The first of those flushes has already
   * rejected, and its error listed the items. The later flushes, up to number `lastFlush`, reject
   * without listing the items.
   */
  #shared: Group<T> | undefined;

  constructor(limit: () => MemoryLimit<T>, flushes: Pick<Flushes, 'current' | 'firstAwaited'>) {
    this.#flushes = flushes;
    this.#limit = limit;
  }

  /**
   * The number of failed items that the user has not been told of, either by a warning or by the
   * error of a `flush()`.
   */
  get unwarned(): number {
    return this.#unwarned;
  }

  add(failed: Failed<T>, wasWarnedOf: boolean): void {
    const limit = this.#limit();
    const bytes = limit.bytesOf(failed.entry);
    const group = this.#groupFor(failed);
    group.count++;
    if (!wasWarnedOf) {
      group.unwarned++;
      this.#unwarned++;
    }
    if (this.#keptItems >= MAX_KEPT_ITEMS || this.#keptBytes + bytes > limit.maxBytes) return;
    this.#keptBytes += bytes;
    this.#keptItems++;
    group.kept.push(failed);
  }

  /**
   * Records a failure whose item is already listed in the error of `close()`. The item is not kept
   * here. This only makes sure that the failure's group exists, even if the group is empty. Because
   * the group exists, a `flush()` that waits for the item will reject.
   */
  addGivenOut(failed: Failed<T>): void {
    this.#groupFor(failed);
  }

  /**
   * Called when a `flush()` stops waiting, as on a timeout. Any failures still kept for that flush
   * move to the next flush. `epoch` identifies the flush that stopped.
   */
  passOn(epoch: number): void {
    const group = this.#groups.get(epoch);
    if (!group) return;
    const next = this.#flushes.firstAwaited(epoch);
    const later = this.#groups.get(next);
    this.#groups.delete(epoch);
    this.#groups.set(next, group);
    if (!later) return;
    for (const failed of later.kept) group.kept.push(failed);
    group.count += later.count;
    group.unwarned += later.unwarned;
    group.lastFlush = Math.max(group.lastFlush, later.lastFlush);
  }

  /**
   * Removes and returns the failures that a `flush()` must reject with, if any. `epoch` identifies
   * the flush. A failed item is never returned to more than one flush.
   */
  takeForFlush(epoch: number): Failures<T> | undefined {
    const group = this.#groups.get(epoch);
    this.#groups.delete(epoch);
    this.#unwarned -= group?.unwarned ?? 0;
    if (group && group.lastFlush > (this.#shared?.lastFlush ?? -1)) this.#shared = group;
    const shared = this.#shared;
    if (shared && shared.lastFlush <= epoch) this.#shared = undefined;

    const failures = joinFailures(group ? [this.#empty(group)] : []);
    if (failures.count > 0) return failures;
    if (!shared || shared.lastFlush < epoch) return undefined;
    return { ...failures, cause: shared.cause };
  }

  /**
   * Removes and returns every failure, for the error of `close()`. A `flush()` that waits for these
   * items still rejects, but its error does not list them.
   */
  takeAll(): Failures<T> {
    return joinFailures([...this.#groups.values()].map((group) => this.#empty(group)));
  }

  #groupFor({ entry, failure }: Failed<T>): Group<T> {
    const epoch = this.#flushes.firstAwaited(entry.epoch);
    const lastFlush = this.#flushes.current - 1;
    const group = this.#groups.get(epoch) ?? {
      kept: [],
      count: 0,
      unwarned: 0,
      cause: failure.error,
      lastFlush,
    };
    this.#groups.set(epoch, group);
    group.lastFlush = lastFlush;
    return group;
  }

  #empty(group: Group<T>): Failures<T> {
    const failures = { ...group };
    this.#keptItems -= group.kept.length;
    for (const { entry } of group.kept) this.#keptBytes -= this.#limit().bytesOf(entry);
    group.kept = [];
    group.count = 0;
    return failures;
  }
}
