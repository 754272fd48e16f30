import type { Failure } from './answer.js';
import type { Timed } from './deadlines.js';
import type { List } from './list.js';
import { now } from '../support/runtime.js';
import type { BatchReason, PartitionKey } from './types.js';

/** Settles a `submit()`. It is the promise's `resolve` alone: all that an item need keep. */
export type Waiter = (result: unknown) => void;

export function rejectWaiter(waiter: Waiter, error: unknown): void {
  waiter({ then: (_: unknown, reject: (error: unknown) => void) => reject(error) });
}

/** The items accepted between one `flush()` and the next. */
export interface Epoch {
  /**
   * How many are not cleared, once a flush has ended the epoch. That flush adds the count of all
   * items so far, so this starts at minus the count before the epoch.
   */
  open: number;
  onCleared?: ((error?: Error) => void) | undefined;
}

/** One item, with all that is known of it. */
export interface Entry<T> {
  readonly item: T;
  readonly bytes: number;
  waiter?: Waiter | undefined;
  epoch?: Epoch | undefined;

  /** Where it is to go, and the size limit of a batch that it starts. */
  readonly partition?: PartitionKey | undefined;
  readonly maxSize?: number;
  /** True if it may be taken out of its batch again. */
  removable?: boolean;
  /** Its batch, if that was itemised when it joined. */
  home?: Batch<T> | undefined;
  /** Its place in the order of age, for `'drop-oldest'`. */
  link?: List<Entry<T>>;

  /** How many consumers have had their last word on it. */
  answers?: number;
  result?: unknown;
  failure?: Failure;
  settled?: boolean;
  cleared?: boolean;
}

/** One partition's queue. Only its last batch can be open to more items. */
export interface Lane<T> {
  readonly partition: PartitionKey | undefined;
  readonly batches: List<Batch<T>>;
  busySlots: number;
  open: Batch<T> | undefined;
  /** Its place among the lanes that have a batch to hand over. */
  turn: List<Lane<T>> | undefined;
}

/**
 * Most batches fill, succeed whole and are gone, so their items lie in bare arrays. A batch whose
 * items must be told apart is itemised: from then on `entries` takes the place of those arrays.
 */
export class Batch<T> implements Timed<Batch<T>> {
  length = 0;
  bytes = 0;
  /** Slots below this one may be filled directly. See `Accumulator.express`. */
  expressEnd = 0;
  /** Sparse: an item that was added has no slot filled. */
  waiters?: Waiter[];
  sizes?: number[];
  entries?: Entry<T>[];

  readonly openedAt = now();
  /** Set once it is due. */
  reason?: BatchReason;
  dueAt?: number;
  dueLink?: List<Batch<T>>;
  idleAt?: number;
  idleLink?: List<Batch<T>>;
  /** Its place in its lane, and later among the batches in flight. */
  link?: List<Batch<T>>;

  /** 0 until it is handed over. */
  id = 0;
  startedAt?: number;
  /** The consumers that have not succeeded with it whole. Fixed once it is itemised. */
  consumers = 0;
  attempts = 1;
  /** How many items have had the last word of every consumer. */
  answered = 0;
  /** Set while `error` listeners work on its failures. */
  report?: Promise<unknown> | undefined;
  over?: boolean;

  /** `items` may be longer than `length`. */
  constructor(
    readonly lane: Lane<T>,
    readonly maxSize: number,
    readonly epoch: Epoch | undefined,
    readonly items: T[],
  ) {}
}

export function itemise<T>(batch: Batch<T>): Entry<T>[] {
  return (batch.entries ??= batch.items.splice(0, batch.length).map((item, index) => ({
    item,
    bytes: batch.sizes?.[index] ?? 0,
    waiter: batch.waiters?.[index],
    epoch: batch.epoch,
  })));
}

export function itemsOf<T>(entries: readonly Entry<T>[]): T[] {
  return entries.map((entry) => entry.item);
}
