import type { Entry } from '../../queue/entry.js';
import { List, type Link } from '../../support/list.js';
import { after } from '../../support/runtime.js';
import type { PartitionKey } from '../../support/types.js';
import type { Pacer, Parcel, Slot } from '../delivery/parcel.js';
import type { Pauses } from './pauses.js';
import type { RateLimit } from './rate-limit.js';
import type { Slots } from './slots.js';

/** A parcel at the gate. */
interface Wait<T> {
  readonly slot: Slot;
  readonly entries: readonly Entry<T>[];
  readonly start: (entries: readonly Entry<T>[]) => void;
  /** Set during its backoff. */
  cancelBackoff: (() => void) | undefined;
  /** False while it lets others use its batch's slot. */
  isInSlot: boolean;
  /** The line that it stands in, and its place there. */
  line: List<Wait<T>> | undefined;
  link: Link<Wait<T>> | undefined;
}

/**
 * Where retries and halves wait: for their backoff, for a pause to end, and then in turn for a slot
 * and for the rate limit. They keep their slot unless they are paused.
 */
export class Gate<T> implements Pacer<T> {
  readonly #slots: Pick<Slots, 'hasFree'>;
  readonly #pauses: Pick<Pauses, 'holds'>;
  readonly #rate: RateLimit | undefined;
  readonly #advance: () => void;
  readonly #waits = new Map<PartitionKey | undefined, Set<Wait<T>>>();
  readonly #forSlot = new List<Wait<T>>();
  readonly #ready = new List<Wait<T>>();

  constructor(
    slots: Pick<Slots, 'hasFree'>,
    pauses: Pick<Pauses, 'holds'>,
    rate: RateLimit | undefined,
    advance: () => void,
  ) {
    this.#slots = slots;
    this.#pauses = pauses;
    this.#rate = rate;
    this.#advance = advance;
  }

  /** Whether a parcel is next in line. New batches hold back meanwhile, or they could starve it. */
  get hasReady(): boolean {
    return !this.#ready.isEmpty;
  }

  wait(slot: Slot, { entries, backoffMs }: Parcel<T>, start: Wait<T>['start']): void {
    const wait: Wait<T> = {
      slot,
      entries,
      start,
      cancelBackoff: undefined,
      isInSlot: true,
      line: undefined,
      link: undefined,
    };
    const siblings = this.#waits.get(slot.partition) ?? new Set();
    this.#waits.set(slot.partition, siblings.add(wait));
    if (backoffMs !== undefined) {
      wait.cancelBackoff = after(backoffMs, () => {
        wait.cancelBackoff = undefined;
        this.#place(wait);
        this.#advance();
      });
    }
    this.#place(wait);
  }

  /** A pause has begun or ended: of one partition, or of any. */
  review(partition: PartitionKey | undefined): void {
    const groups = partition === undefined ? this.#waits.values() : [this.#waits.get(partition)];
    for (const waits of groups) {
      for (const wait of waits ?? []) this.#place(wait);
    }
  }

  /** Gives free slots back to the parcels that left theirs. */
  reclaimSlots(): void {
    for (let wait = this.#forSlot.first; wait; wait = this.#forSlot.first) {
      if (!wait.slot.isHeld && !this.#slots.hasFree) return;
      wait.slot.join();
      wait.isInSlot = true;
      this.#place(wait);
    }
  }

  /** Starts the parcel that is next in line, or as much as may go. False if it must wait. */
  startNext(): boolean {
    const wait = this.#ready.first;
    if (!wait) return false;
    const allowed = this.#rate?.allowance(wait.entries.length) ?? wait.entries.length;
    if (allowed === 0) return false;
    this.#rate?.spend(allowed);
    this.#forget(wait);
    wait.start(wait.entries.slice(0, allowed));
    return true;
  }

  /** Forgets every parcel. */
  abort(): void {
    for (const waits of this.#waits.values()) {
      for (const wait of waits) this.#forget(wait);
    }
  }

  /** Puts a parcel where its state says that it belongs. */
  #place(wait: Wait<T>): void {
    if (this.#pauses.holds(wait.slot.partition)) {
      if (wait.isInSlot) wait.slot.leave();
      wait.isInSlot = false;
      this.#move(wait, undefined);
    } else if (!wait.isInSlot) {
      this.#move(wait, this.#forSlot);
    } else {
      this.#move(wait, wait.cancelBackoff ? undefined : this.#ready);
    }
  }

  #move(wait: Wait<T>, line: List<Wait<T>> | undefined): void {
    if (wait.line === line) return;
    wait.line?.remove(wait.link);
    wait.line = line;
    wait.link = line?.push(wait);
  }

  #forget(wait: Wait<T>): void {
    const { partition } = wait.slot;
    const siblings = this.#waits.get(partition);
    wait.cancelBackoff?.();
    this.#move(wait, undefined);
    siblings?.delete(wait);
    if (siblings?.size === 0) this.#waits.delete(partition);
  }
}
