import type { Entry } from '../../queue/entry.js';
import type { PartitionKey } from '../../support/api/types.js';
import { now } from '../../support/runtime.js';
import type { Ending, Observer } from '../extension/gate.js';

/** How many of the latest calls are kept, and how many must have ended before any item is late. */
const [MOST_CALLS, LEAST_CALLS] = [9, 2];

/** What is known of a partition in which callers have lately gone unanswered. */
interface Overload {
  until: number;
  /** A call counts only if it starts after the last has ended, so that a freeze counts once. */
  countsFrom: number;
  readonly durationsMs: number[];
  /** Nearly every call has ended by then. */
  likelyMs: number;
}

/**
 * Finds the items whose callers will have timed out before a call could answer. Under overload the
 * oldest are all like that, so sending them would answer nobody.
 */
export class LateItems implements Observer {
  /** In order of their last evidence. */
  readonly #overloads = new Map<PartitionKey | undefined, Overload>();

  /** False while no caller has lately gone unanswered, when no item is late. */
  get mayHaveAny(): boolean {
    return this.#overloads.size > 0;
  }

  end({ isStored }: Ending, durationMs: number, partition: PartitionKey | undefined): void {
    const [overload, time] = [this.#overloadOf(partition), now()];
    if (!overload || !isStored || time - durationMs < overload.countsFrom) return;
    const { durationsMs } = overload;
    overload.countsFrom = time;
    // A much quicker call ends a slow spell.
    if (2.5 * durationMs < medianOf(durationsMs)) durationsMs.length = 0;
    if (durationsMs.push(durationMs) > MOST_CALLS) durationsMs.shift();
    // Medians, since an outlier says nothing of the next call.
    const median = medianOf(durationsMs);
    const spread = medianOf(durationsMs.map((each) => Math.abs(each - median)));
    overload.likelyMs = durationsMs.length < LEAST_CALLS ? -Infinity : median + 3 * spread;
  }

  /** A caller has timed out, or been passed over. That is evidence for as long again as it could wait. */
  noteUnanswered({ partition, deadline }: Entry<unknown>): void {
    const time = now();
    const overload = this.#overloadOf(partition) ?? {
      until: 0,
      countsFrom: time,
      durationsMs: [],
      likelyMs: -Infinity,
    };
    overload.until = Math.max(overload.until, time + deadline!.timeoutMs);
    this.#overloads.delete(partition);
    this.#overloads.set(partition, overload);
  }

  isLate({ deadline, partition }: Entry<unknown>): boolean {
    if (!this.mayHaveAny) return false;
    const likelyMs = this.#overloadOf(partition)?.likelyMs ?? -Infinity;
    // Calls that outlast its whole timeout are of a slow spell or of other items, so they say little.
    if (!deadline || likelyMs >= deadline.timeoutMs) return false;
    // A timer that is due in the same millisecond as the answer comes first.
    return deadline.at < now() + likelyMs + 1;
  }

  /** The late items at the head of a queue, as far as a batch is full without them. */
  spareOf<T>(queued: Iterable<Entry<T>>, maxItems: number, maxBytes: number): Entry<T>[] {
    const late: Entry<T>[] = [];
    let [items, bytes] = [0, 0];
    const isFullWith = (entry: Entry<T>) =>
      ++items >= maxItems || (bytes += entry.bytes) >= maxBytes;
    for (const entry of queued) {
      if (this.isLate(entry)) late.push(entry);
      else if (isFullWith(entry)) return late;
    }
    // They give way only to items that will be in time. The newest of them fill the batch up.
    if (items === 0) return [];
    while (late.length > 0 && !isFullWith(late.pop()!));
    return late;
  }

  #overloadOf(partition: PartitionKey | undefined): Overload | undefined {
    const time = now();
    for (const [key, { until }] of this.#overloads) {
      if (until >= time) break;
      this.#overloads.delete(key);
    }
    const overload = this.#overloads.get(partition);
    return overload && overload.until >= time ? overload : undefined;
  }
}

function medianOf(values: readonly number[]): number {
  return [...values].sort((a, b) => a - b)[(values.length - 1) >> 1] ?? 0;
}
