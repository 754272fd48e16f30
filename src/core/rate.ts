import { first, newList, push, unlink } from './list.js';
import { now } from '../support/runtime.js';

/** Spends the allowance for `items` and gives 0, or says how many ms to wait before asking again. */
export type Spend = (items: number) => number;

/** Lets through at most `items` in any span of `perMs`, by keeping a log of the last span. */
export function createRateLimit({ items: room, perMs }: { items: number; perMs: number }): Spend {
  const log = newList<readonly [until: number, items: number]>();
  return (items) => {
    const time = now();
    for (let oldest; (oldest = first(log)) && oldest[0] <= time; unlink(log.next))
      room += oldest[1];
    if (items > room) return Math.ceil(first(log)![0] - time);
    room -= items;
    push(log, [time + perMs, items]);
    return 0;
  };
}
