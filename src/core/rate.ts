import { first, newList, push, unlink } from './list.js';
import { now } from './runtime.js';

/**
 * Lets through at most `items` in any span of `perMs`, by keeping a log of the last span. The
 * function that it returns spends an allowance and gives 0, or says how long until it may be able to.
 */
export function createRateLimit({ items: room, perMs }: { items: number; perMs: number }) {
  const log = newList<readonly [until: number, items: number]>();
  return (items: number): number => {
    const time = now();
    let oldest;
    for (; (oldest = first(log)) && oldest[0] <= time; unlink(log.next)) room += oldest[1];
    if (items > room) return Math.ceil(oldest![0] - time);
    room -= items;
    push(log, [time + perMs, items]);
    return 0;
  };
}
