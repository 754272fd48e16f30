import type { Entry } from '../../queue/entry.js';
import type { PartitionKey } from '../../support/api/types.js';
import { TIMER_RESOLUTION_MS } from '../../support/async/timeout.js';
import { now } from '../../support/runtime.js';
import type { Ending, Observer } from '../extension/gate.js';
import { CallTimes } from './call-times.js';

/**
 * A partition's overload counts as over after a quiet gap, in which no `submit()` times out. The
 * gap must last this fraction of the overload's length so far. A longer overload needs a longer
 * gap, because short gaps occur in it by chance. The gap is never shorter than one timeout.
 */
const GAP_SHARE = 0.25;
/**
 * An overload ends after a gap in which no `submit()` times out. A longer overload needs a longer
 * gap, but never more than this many times the `timeoutMs` of the `submit()`.
 */
const MAX_GAP_TIMEOUTS = 4;

/**
 * A period in which the `submit()` calls of one partition go unanswered: they time out, or are
 * rejected early because they would time out.
 */
interface Overload {
  readonly startedAt: number;
  endsAt: number;
  /** The `timeoutMs` of the latest `submit()` that timed out or was rejected early. */
  timeoutMs: number;
  /** The durations of the consumer's successful or aborted calls that started in this overload. */
  readonly calls: CallTimes;
}

export interface Search<T> {
  /** The items to withdraw and reject because they would probably time out, oldest first. */
  readonly spare: readonly Entry<T>[];
  /** How many items the search read. */
  readonly readCount: number;
}

/**
 * Finds late items: those whose callers will probably time out before a call could answer. Under
 * overload the oldest items are all late, so sending them would answer nobody. Outside an overload
 * no item is late.
 */
export class LateItems implements Observer {
  /**
   * The latest overload of each partition. An overload is a period in which `submit()` calls time
   * out. Each timeout moves its partition to the end of the map. Overloads that have ended
   * therefore tend to be at the front, where they are quick to find and delete.
   */
  readonly #overloads = new Map<PartitionKey | undefined, Overload>();

  /**
   * A quick test for late items, which exist only while a partition is overloaded. False means that
   * there are none. True means that there may be some.
   */
  get mayHaveAny(): boolean {
    return this.#overloads.size > 0;
  }

  end(
    { isStored, isAborted }: Ending,
    durationMs: number,
    partition: PartitionKey | undefined,
  ): void {
    // Measure only the calls that succeeded (`isStored`) or were aborted. An aborted call shows
    // that an answer would have taken at least that long. A failed call says nothing about how long
    // a successful call takes.
    if (!isStored && !isAborted) return;
    const time = now();
    const overload = this.#overloadOf(partition, time);
    if (!overload || time - durationMs < overload.startedAt) return;
    if (isStored) overload.calls.add(durationMs, time);
    else overload.calls.addAborted(durationMs, time, overload.timeoutMs);
  }

  /**
   * Records that an item's `submit()` timed out, or was rejected early because it would time out.
   * This starts an overload of the item's partition, or extends the current overload.
   */
  noteUnanswered({ partition, deadline }: Entry<unknown>): void {
    const time = now();
    const { timeoutMs } = deadline!;
    const overload = this.#overloadOf(partition, time) ?? {
      startedAt: time,
      endsAt: time,
      timeoutMs,
      calls: new CallTimes(),
    };
    overload.timeoutMs = timeoutMs;
    overload.calls.noteUnanswered();
    const lengthMs = time - overload.startedAt;
    const longGapMs = Math.min(GAP_SHARE * lengthMs, MAX_GAP_TIMEOUTS * timeoutMs);
    overload.endsAt = Math.max(overload.endsAt, time + timeoutMs, time + longGapMs);
    this.#overloads.delete(partition);
    this.#overloads.set(partition, overload);
  }

  isLate({ deadline, partition }: Entry<unknown>): boolean {
    if (!this.mayHaveAny) return false;
    const time = now();
    const overload = this.#overloadOf(partition, time);
    if (!overload || !deadline) return false;
    const neededMs = overload.calls.neededMs(deadline.timeoutMs);
    return neededMs !== undefined && deadline.at < time + neededMs + TIMER_RESOLUTION_MS;
  }

  /** Whether the item's `submit()` will time out before even the quickest call could answer it. */
  isUnanswerable({ deadline, partition }: Entry<unknown>): boolean {
    const quickestMs = this.#overloads.get(partition)?.calls.quickestMs ?? 0;
    return deadline!.at < now() + quickestMs + TIMER_RESOLUTION_MS;
  }

  /**
   * Chooses which items at the front of a queue to reject early. An item is *late* if its
   * `submit()` will probably time out. Only late items are chosen, for one of two reasons:
   *
   * - Even the quickest call could not answer the item in time.
   * - The next batch can be filled with items that are newer or are not late.
   *
   * If every item is late, none is chosen.
   */
  findSpare<T>(queued: Iterable<Entry<T>>, maxItems: number, maxBytes: number): Search<T> {
    const late: Entry<T>[] = [];
    let readCount = 0;
    let items = 0;
    let bytes = 0;
    const addToBatch = (entry: Entry<T>) => {
      items++;
      bytes += entry.bytes;
    };
    const isFull = () => items >= maxItems || bytes >= maxBytes;

    for (const entry of queued) {
      readCount++;
      if (this.isLate(entry)) late.push(entry);
      else addToBatch(entry);
      if (isFull()) break;
    }
    // If every item is late, reject none: there is no better item to send in their place.
    if (items === 0) return { spare: [], readCount };
    // An item is late if its `submit()` will probably time out. Fill the rest of the batch with
    // late items, newest first. Skip an item if even the quickest call could not answer it in time.
    // The late items that are left over go in `spare`, to be rejected.
    const spare: Entry<T>[] = [];
    for (const entry of late.reverse()) {
      if (isFull() || this.isUnanswerable(entry)) spare.push(entry);
      else addToBatch(entry);
    }
    return { spare: spare.reverse(), readCount };
  }

  /**
   * Returns the partition's current overload, if it has one. Also deletes overloads that have
   * ended.
   */
  #overloadOf(partition: PartitionKey | undefined, time: number): Overload | undefined {
    for (const [key, { endsAt }] of this.#overloads) {
      if (endsAt >= time) break;
      this.#overloads.delete(key);
    }
    const overload = this.#overloads.get(partition);
    return overload && overload.endsAt >= time ? overload : undefined;
  }
}
