import type { FastPath } from '../../queue/fast-path.js';
import type { BatcherStats } from '../types.js';
import type { ExitWatch } from './exit-watch.js';

export type Fate = 'delivered' | 'failed' | 'dropped';

type FastCounts = Pick<FastPath<unknown>, 'count' | 'bytes'>;

/** A batcher's counts. `pending` is derived from the others, so that they always add up. */
export class Counts {
  readonly #fastPath: FastCounts;
  readonly #exitWatch: ExitWatch | undefined;
  #accepted = 0;
  /** The items that were delivered, failed or dropped. */
  #settled = 0;
  #failed = 0;
  #dropped = 0;
  #inFlight = 0;
  /**
   * The bytes added by `accept()`, minus the bytes of every finished item. Items that enter the
   * queue by the fast path skip `accept()`, and are counted in `#fastPath.bytes` instead. They are
   * still subtracted here when they finish, so this field can be negative. `pendingBytes` is the
   * sum of the two counts.
   */
  #bytes = 0;
  #batches = 0;
  #retries = 0;

  /**
   * `fastPath` is the shortcut by which most items enter the queue. Those items do not pass through
   * `accept`, so the fast path counts them itself, and the getters here add its counts.
   */
  constructor(fastPath: FastCounts, exitWatch: ExitWatch | undefined) {
    this.#fastPath = fastPath;
    this.#exitWatch = exitWatch;
  }

  get accepted(): number {
    return this.#accepted + this.#fastPath.count;
  }

  get pending(): number {
    return this.accepted - this.#settled;
  }

  /** How many items have been delivered or have failed. */
  get progress(): number {
    return this.#settled - this.#dropped;
  }

  /** The number of pending items that have not yet been passed to the consumers. */
  get queued(): number {
    return this.pending - this.#inFlight;
  }

  get pendingBytes(): number {
    return this.#bytes + this.#fastPath.bytes;
  }

  accept(items: number, bytes: number): void {
    this.#accepted += items;
    this.#bytes += bytes;
    this.#exitWatch?.noteBusy();
  }

  /** Counts a batch that is handed to the consumers, and returns its id. */
  handOver(items: number): number {
    this.#inFlight += items;
    this.#batches++;
    return this.#batches;
  }

  /** Records that this many items are no longer in flight. */
  endFlight(items: number): void {
    this.#inFlight -= items;
  }

  retry(): void {
    this.#retries++;
  }

  settle(fate: Fate, items: number, bytes: number): void {
    this.#settled += items;
    if (fate === 'failed') this.#failed += items;
    else if (fate === 'dropped') this.#dropped += items;
    this.#bytes -= bytes;
    if (this.pending > 0) return;
    // Nothing is pending, so make `pendingBytes` exactly 0. Otherwise the rounding errors from
    // fractional sizes would add up.
    this.#bytes = 0 - this.#fastPath.bytes;
    this.#exitWatch?.noteIdle();
  }

  snapshot(): BatcherStats {
    return {
      accepted: this.accepted,
      delivered: this.#settled - this.#failed - this.#dropped,
      failed: this.#failed,
      dropped: this.#dropped,
      pendingBytes: this.pendingBytes,
      batches: this.#batches,
      retries: this.#retries,
      pending: this.pending,
      inFlight: this.#inFlight,
    };
  }
}
