// A fake clock that is quick enough for minutes of traffic. Jest's waits for a real timer after each of its own.

import { Heap } from '../../../src/support/collections/heap.js';

/** Like `Math.random`, but the same for the same seed: a counter, well stirred. */
export function quickRandom(seed) {
  let count = Math.imul(seed, 0x2545f491);
  return () => {
    let bits = (count = (count + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };
}

/**
 * Returns a function that draws a number between two bounds. The draws are even in the logarithm,
 * so that small values are as likely as large ones.
 */
export const logUniform = (random) => (least, most) => least * (most / least) ** random();

const settle = () => new Promise(setImmediate);

let lastRun = Promise.resolve();

/**
 * Runs `work(advanceTo)` on a clock that starts at 0, with seeded randomness. Runs take turns, since
 * one whose test has timed out goes on, and would spoil the clock of the next.
 */
export function onFakeClock(seed, work) {
  const run = lastRun.then(() => runAlone(seed, work));
  lastRun = run.catch(() => {});
  return run;
}

async function runAlone(seed, work) {
  const real = { setTimeout, clearTimeout, random: Math.random, date: Date.now };
  const timers = new Heap();
  let [time, made] = [0, 0];

  class Timer {
    heapIndex = 0;
    constructor(callback, ms) {
      this.callback = callback;
      this.at = time + Math.max(1, Math.ceil(ms || 0));
      // Timers of one millisecond fire in the order in which they were made.
      this.sequence = this.at * 2 ** 26 + made++;
      timers.push(this);
    }
    ref() {
      return this;
    }
    unref() {
      return this;
    }
  }

  async function advanceTo(end) {
    await settle();
    while (timers.first?.at <= end) {
      const timer = timers.first;
      timers.remove(timer);
      time = timer.at;
      timer.callback();
      await settle();
    }
    time = end;
  }

  globalThis.setTimeout = (callback, ms) => new Timer(callback, ms);
  globalThis.clearTimeout = (timer) =>
    timer instanceof Timer ? timers.remove(timer) : real.clearTimeout(timer);
  Object.defineProperty(performance, 'now', { value: () => time, configurable: true });
  Math.random = quickRandom(seed);
  Date.now = () => time;
  try {
    return await work(advanceTo);
  } finally {
    Object.assign(globalThis, { setTimeout: real.setTimeout, clearTimeout: real.clearTimeout });
    delete performance.now;
    Math.random = real.random;
    Date.now = real.date;
  }
}
