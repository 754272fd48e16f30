import { bytesOf, type Entry } from '../../queue/entry.js';
import type { BatchLimits } from '../../queue/limits.js';
import type { PartitionKey } from '../../support/api/types.js';
import { addToGroup } from '../../support/collections/group.js';
import type { Delivery } from '../delivery/delivery.js';
import type { Part } from '../delivery/remedy.js';
import type { Demand } from '../extension/gate.js';
import type { Pauses } from '../dispatch/waits/pauses.js';
import type { Selection } from './selection.js';
import type { Blocker, Waiting } from '../dispatch/waits/wait-lists.js';

/**
 * What a group of items in the retry queue is waiting for.
 *
 * - `backoff`: the end of the retry delay.
 * - `slot`: a concurrency slot, because the group released its own.
 * - `ready`: only its turn, and permission from the limiters.
 * - `resource`: room at the destination, such as a Kinesis shard.
 * - `key`: the end of a pause, or an earlier item with the same ordering key.
 */
export type WaitState = 'backoff' | 'slot' | 'ready' | 'resource' | 'key';

/**
 * Items of a batch in flight that wait together for their next attempt. `RetryQueue` updates the
 * public fields.
 */
export class WaitingPart<T> implements Waiting<T> {
  readonly first: Entry<T>;
  readonly sequence: number;
  /**
   * The keys by which these items can be paused: the batch's partition if it has one, or else each
   * item's ordering key.
   */
  readonly keys: readonly (PartitionKey | undefined)[];
  heapIndex = 0;
  blocker: Blocker | undefined;
  state: WaitState | undefined;
  /**
   * Cancels the timer of the retry delay. This field is set for as long as the delay runs, even
   * while `state` is not `backoff`.
   */
  cancelBackoff: (() => void) | undefined;
  /**
   * Pausing some keys can split one group of items into several groups. Those groups all share this
   * `Set`, so that they can be merged again later. The `Set` lists the groups that can be merged
   * now: those whose `state` is `ready` or `slot`. Unset if no pause has split this group.
   */
  siblings: Set<WaitingPart<T>> | undefined;
  readonly #onWake: (waiting: WaitingPart<T>) => void;
  #demand: Demand;
  #unpausedIndex = 0;

  /** `part.entries` must not be empty. */
  constructor(
    readonly delivery: Delivery<T>,
    public part: Part<T>,
    onWake: (waiting: WaitingPart<T>) => void,
  ) {
    const { entries } = part;
    this.first = entries[0]!;
    this.sequence = this.first.sequence;
    const items = entries.length;
    const isWhole = items === part.failedAmong;
    this.#demand = { items, bytes: bytesOf(entries), firstBytes: this.first.bytes, isWhole };
    const { partition } = delivery.flight.batch;
    this.keys = partition === undefined ? entries.map(({ key }) => key) : [partition];
    this.#onWake = onWake;
  }

  get demand(): Demand {
    return this.#demand;
  }

  /**
   * True if callers abandoned some of the items after this group was created. The group must then
   * be rebuilt before it is sent. Only `demand` has been updated: `part` and `keys` still include
   * the abandoned items, and `first` may be an abandoned item.
   */
  get hasGaps(): boolean {
    return this.#demand.items < this.part.entries.length;
  }

  /**
   * Subtracts abandoned items from `demand`. `demand` is the number of items and bytes that this
   * group asks the limiters to let it send.
   */
  noteLeft(entries: readonly Entry<T>[]): void {
    const items = this.#demand.items - entries.length;
    const bytes = Math.max(0, this.#demand.bytes - bytesOf(entries));
    this.#demand = { items, bytes, firstBytes: Math.min(this.#demand.firstBytes, bytes) };
  }

  /**
   * Whether every key is paused. The search starts at the key that was last found unpaused, so
   * pausing the keys one by one does not take quadratic time.
   */
  isAllPaused(pauses: Pick<Pauses, 'holds'>): boolean {
    for (let left = this.keys.length; left > 0; left--) {
      if (!pauses.holds(this.keys[this.#unpausedIndex])) return false;
      this.#unpausedIndex = (this.#unpausedIndex + 1) % this.keys.length;
    }
    return true;
  }

  /**
   * Offers each item to `selection`, which collects the items of the next attempt. Returns the
   * items that were taken (`going`) and the other items (`staying`). `staying` groups the items by
   * the key or shard that they wait for. Items that did not fit in the attempt are grouped under
   * `undefined`.
   *
   * `this.blocker` is the key or shard that these items last waited for. If it still blocks one of
   * the first `sampleSize` items, the offering stops, and all later items go to `staying`.
   */
  offerTo(selection: Selection<T>, sampleSize: number) {
    const { entries } = this.part;
    const going: Entry<T>[] = [];
    const staying = new Map<Blocker | undefined, Entry<T>[]>();
    for (const [index, entry] of entries.entries()) {
      const hasRoom = selection.hasRoomFor(entry);
      const blocker = hasRoom ? selection.offer(entry) : undefined;
      if (hasRoom && blocker === undefined) {
        going.push(entry);
        continue;
      }
      const isRefusedAgain = blocker === this.blocker && index < sampleSize;
      if (hasRoom && !isRefusedAgain) {
        addToGroup(staying, blocker, entry);
      } else {
        staying.set(blocker, entries.slice(index));
        break;
      }
    }
    return { going, staying };
  }

  /**
   * Splits the items into groups that fit the limits, which `configure()` may have lowered. Returns
   * `undefined` if no split is needed.
   */
  splitToFit({ sizeCap, maxBytes }: BatchLimits): Part<T>[] | undefined {
    const { part, demand } = this;
    if (demand.items <= sizeCap && demand.bytes <= maxBytes) return undefined;
    const groups: Entry<T>[][] = [];
    let bytes = 0;
    for (const entry of part.entries) {
      const last = groups.at(-1);
      const fits = last && last.length < sizeCap && bytes + entry.bytes <= maxBytes;
      bytes = (fits ? bytes : 0) + entry.bytes;
      if (fits) last.push(entry);
      else groups.push([entry]);
    }
    if (groups.length === 1) return undefined;
    return groups.map((entries, at) => ({ ...part, entries, isRetry: part.isRetry && at === 0 }));
  }

  wake(): void {
    this.#onWake(this);
  }
}
