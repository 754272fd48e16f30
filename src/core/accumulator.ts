import { Batch, itemise, type Entry, type Lane, type Waiter } from './batch.js';
import { createDeadlines, type Deadlines } from './deadlines.js';
import type { Limits } from './limits.js';
import { first, newList, push, toArray, unlink, type List } from './list.js';
import type { Scope } from '../support/runtime.js';
import type { BatchReason, PartitionKey } from './types.js';

/**
 * Forms batches and says which goes next, by one rule: a lane gets a turn when its oldest batch is
 * due and it has a slot free. It runs no code of the user's.
 */
export interface Accumulator<T> {
  /**
   * The fast path, which the `add` benchmark measures. While `express.length < express.expressEnd`
   * nothing can follow from one more item, so callers store it there themselves. Counts are
   * derived from its length, and every other change ends the run first.
   */
  express: Batch<T>;
  readonly deadlines: Deadlines<Batch<T>>;
  /** The lanes that have a batch to hand over, in turn. */
  readonly turns: List<Lane<T>>;
  /** The items that have ever entered, less the length of the express batch. */
  counted: number;
  /** The items that have left again. */
  left: number;
  /** Every batch that waits here. */
  waiting(): Batch<T>[];
  /** Stores an item, and lets up to `expressRoom` more follow it by the fast path if they can. */
  add(entry: Entry<T>, expressRoom: number): void;
  /** Makes every batch due. Open ones go on filling until they are taken. */
  makeDue(reason: BatchReason): void;
  /** Hands a batch over. It holds one of its lane's slots until `release`. */
  take(batch: Batch<T>): void;
  release(batch: Batch<T>): void;
  /** Takes out a removable item whose batch still waits here. */
  remove(entry: Entry<T>): void;
}

/** How many items have ever entered. */
export function enteredOf<T>(queue: Accumulator<T>): number {
  return queue.counted + queue.express.length;
}

/** How many items wait. */
export function queuedOf<T>(queue: Accumulator<T>): number {
  return enteredOf(queue) - queue.left;
}

/** The batch whose turn it is. */
export function nextOf<T>({ turns }: Accumulator<T>): Batch<T> | undefined {
  return first(turns)?.batches.next.value;
}

function newLane<T>(partition?: PartitionKey): Lane<T> {
  return { partition, batches: newList(), busySlots: 0, open: undefined, turn: undefined };
}

/** `onWake` is called when time may have made a batch due. */
export function createAccumulator<T>(
  limits: Limits<T>,
  scope: Scope | undefined,
  onWake?: () => void,
  slotsPerLane = Infinity,
): Accumulator<T> {
  const { sizeOf, maxBytes, idleMs } = limits;
  const sole = newLane<T>();
  const lanes = new Map<PartitionKey | undefined, Lane<T>>();
  const turns = newList<Lane<T>>();
  const noExpress = new Batch(sole, 0, undefined, []);
  /** The size of the last batch, as a guess at the next. `maxSize` may be far too large a guess. */
  let reserve = 0;

  /** Applies the rule to a lane that has changed, and forgets one that is unused. */
  const review = (lane: Lane<T>) => {
    const head = first(lane.batches);
    if (head?.reason && lane.busySlots < slotsPerLane) lane.turn ??= push(turns, lane);
    else lane.turn = unlink(lane.turn);
    if (lane !== sole && !head && !lane.busySlots) lanes.delete(lane.partition);
  };
  const markDue = (batch: Batch<T>, reason: BatchReason) => {
    batch.reason = reason;
    deadlines.forget(batch);
    review(batch.lane);
  };
  const shut = (batch: Batch<T>) => {
    batch.lane.open = undefined;
    reserve = batch.length;
  };
  const seal = (batch: Batch<T>, reason: BatchReason) => {
    shut(batch);
    markDue(batch, reason);
  };
  const open = (lane: Lane<T>, { maxSize, epoch }: Entry<T>) => {
    // Partitions may be many and small, so they reserve nothing.
    const batch = new Batch(lane, maxSize!, epoch, new Array<T>(lane === sole ? reserve : 1));
    batch.link = push(lane.batches, batch);
    deadlines.start(batch);
    return (lane.open = batch);
  };
  const setExpress = (batch: Batch<T>) => {
    queue.counted += queue.express.length - batch.length;
    queue.express = batch;
  };
  /** Clears away the entries of items that were taken out. */
  const compact = (batch: Batch<T>) => {
    batch.entries &&= batch.entries.filter((entry) => !entry.settled);
  };
  const deadlines = createDeadlines(limits, scope, markDue, onWake);

  const queue: Accumulator<T> = {
    express: noExpress,
    deadlines,
    turns,
    counted: 0,
    left: 0,
    waiting: () => [sole, ...lanes.values()].flatMap((lane) => toArray(lane.batches)),

    add(entry, expressRoom) {
      const { partition, bytes } = entry;
      setExpress(noExpress);
      let lane = partition === undefined ? sole : lanes.get(partition);
      if (!lane) lanes.set(partition, (lane = newLane(partition)));
      if (lane.open && lane.open.bytes + bytes > maxBytes) seal(lane.open, 'bytes');
      const batch = lane.open ?? open(lane, entry);

      if (batch.entries || entry.removable || entry.epoch !== batch.epoch) {
        itemise(batch).push(entry);
        entry.home = batch;
      } else {
        batch.items[batch.length] = entry.item;
        if (entry.waiter)
          (batch.waiters ??= new Array<Waiter>(batch.items.length))[batch.length] = entry.waiter;
        if (sizeOf) (batch.sizes ??= []).push(bytes);
      }
      queue.counted++;
      batch.bytes += bytes;

      if (++batch.length >= batch.maxSize) {
        seal(batch, 'size');
      } else if (batch.bytes >= maxBytes) {
        seal(batch, 'bytes');
      } else if (idleMs < Infinity) {
        if (!batch.reason) deadlines.touch(batch);
      } else if (lane === sole && !sizeOf && !batch.entries) {
        // The last bound and `| 0` keep the field a small integer, which compares fastest.
        batch.expressEnd = Math.min(batch.maxSize - 1, batch.length + expressRoom, 1e9) | 0;
        setExpress(batch);
      }
    },

    makeDue(reason) {
      setExpress(noExpress);
      deadlines.expire(Infinity, reason);
    },

    take(batch) {
      const { lane } = batch;
      setExpress(noExpress);
      compact(batch);
      if (lane.open === batch) shut(batch);
      queue.left += batch.length;
      lane.busySlots++;
      unlink(batch.link);
      if (!batch.reason) deadlines.forget(batch);
      if (batch.length) {
        deadlines.handedOver();
        lane.turn = unlink(lane.turn);
      }
      review(lane);
    },

    release({ lane, link }) {
      unlink(link);
      lane.busySlots--;
      review(lane);
    },

    remove(entry) {
      const batch = entry.home!;
      queue.left++;
      batch.bytes -= entry.bytes;
      // Compacting only when half are gone makes a removal take constant time on average.
      if (--batch.length * 2 < batch.entries!.length) compact(batch);
      if (!batch.length) {
        queue.take(batch);
        queue.release(batch);
      }
    },
  };
  return queue;
}
