import type { Contents } from '../../queue/contents.js';
import { randomId } from '../../support/runtime.js';
import type { Consumer } from '../consumers/consumer.js';
import type { Slot } from '../dispatch/waits/slots.js';
import type { Flight } from './flight.js';
import type { Part } from './remedy.js';

/** The history of one consumer's attempts at one batch. */
interface Progress {
  attempts: number;
  failingSince: number | undefined;
  /**
   * The idempotency key of each set of items. A key is added when the consumer first reads
   * `context.idempotencyKey` for that set. The map is indexed by the items' sequence numbers,
   * joined with commas. The empty string stands for the whole batch.
   */
  keys?: Map<string, string>;
  /** True once an attempt has timed out. The consumer may still be running that attempt. */
  hasTimedOut?: boolean;
}

/** The consumer functions that have read `context.idempotencyKey` at least once. */
const keyReaders = new WeakSet<Consumer['fn']>();

/**
 * Tracks the sending of one batch, or some of its items, to one consumer. The attempts run one
 * after another.
 */
export class Delivery<T> {
  /**
   * The items that the consumer is working on now. Unset between attempts. Usually also unset
   * during the first attempt, when the consumer has the whole batch.
   */
  part: Part<T> | undefined;
  readonly #slot: Slot;
  #hasSlot: boolean;
  #progress: Progress | undefined;
  /**
   * The groups of items that are still to be sent. This is a stack, so that one group and all its
   * retries finish before the next group starts.
   */
  #later: Part<T>[] | undefined;

  constructor(
    readonly flight: Flight<T>,
    readonly consumer: Consumer,
    slot: Slot,
    hasSlot: boolean,
    progress?: Progress,
  ) {
    this.#progress = progress;
    this.#slot = slot;
    this.#hasSlot = hasSlot;
  }

  /**
   * The history of this consumer's attempts at the batch. The object is created on first use, so
   * that a batch that succeeds at its first attempt does not have to allocate it.
   */
  get progress(): Progress {
    return (this.#progress ??= { attempts: 0, failingSince: undefined });
  }

  get hasSlot(): boolean {
    return this.#hasSlot;
  }

  get canTakeSlot(): boolean {
    return this.#slot.canJoin;
  }

  /**
   * Whether a failed attempt may have sent an idempotency key to the destination, or may still send
   * one. This is true if the consumer has read a key for this batch. It is also true after a
   * timeout, if the consumer has read a key for any batch: the call that timed out may still be
   * running, and may read its key later.
   */
  get mayHaveSentKey(): boolean {
    const { keys, hasTimedOut = false } = this.progress;
    return keys !== undefined || (hasTimedOut && keyReaders.has(this.consumer.fn));
  }

  takeSlot(): void {
    if (!this.#hasSlot) this.#slot.join();
    this.#hasSlot = true;
  }

  leaveSlot(): void {
    if (this.#hasSlot) this.#slot.leave();
    this.#hasSlot = false;
  }

  /**
   * Returns a random key for this set of items. Every attempt at the same set gets the same key.
   */
  idempotencyKeyOf(contents: Contents<T>): string {
    const isWhole = contents.length === this.flight.size;
    const entries = isWhole ? [] : contents.entries();
    const items = entries.map(({ sequence }) => sequence).join();
    const keys = (this.progress.keys ??= new Map<string, string>());
    const key = keys.get(items) ?? randomId();
    keys.set(items, key);
    keyReaders.add(this.consumer.fn);
    return key;
  }

  /** Adds groups of items to send. They are sent in the given order, before any added earlier. */
  pushParts(parts: readonly Part<T>[]): void {
    this.#later ??= [];
    for (let index = parts.length - 1; index >= 0; index--) this.#later.push(parts[index]!);
  }

  takePart(): Part<T> | undefined {
    return this.#later?.pop();
  }

  /**
   * Creates a second `Delivery` for the same batch and consumer, so that some items can proceed
   * separately. The new `Delivery` has not taken its concurrency slot yet.
   */
  fork(slot = this.#slot): Delivery<T> {
    this.flight.addDelivery();
    return new Delivery(this.flight, this.consumer, slot, false, this.progress);
  }

  /** Call this when the consumer has a final outcome for every item of this `Delivery`. */
  end(): void {
    this.flight.endDelivery(this);
  }
}
