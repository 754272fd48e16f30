// Callers with timeouts, who offer a destination more than it can take.

import { sleep } from '../helpers.js';
import { logUniform, onFakeClock, quickRandom } from '../simulator/clock.js';
import { SPREADS } from './spreads.js';

const DURATION_MS = 20_000;
/** The share of capacity that callers must get in time. */
export const LEAST_SHARE = 0.9;

/** Each gives its options, and how much calls and deadlines vary. */
export const DEADLINE_FAMILIES = {
  even: {},
  uneven: { spread: 0.4 },
  partitions: { spread: 0.2, options: { partitionBy: (n) => n % 3 } },
  'many keys': { spread: 0.2, options: { orderingKey: (n) => n % 1000 } },
  'few keys': { spread: 0.2, options: { orderingKey: (n) => n % 60 } },
};

/** Gives the share of capacity that callers got in time, and how many went wrong in other ways. */
export function runDeadlines({ Batcher }, family, seed) {
  const { spread = 0, options } = DEADLINE_FAMILIES[family];
  const random = quickRandom(seed);
  const between = (least, most) => least + random() * (most - least);
  const vary = (ms) => Math.round(ms * between(1 - spread, 1 + spread));
  const maxSize = Math.round(between(10, 25));
  const concurrency = Math.round(between(1, 2));
  const callMs = Math.round(between(50, 150));
  const timeoutMs = callMs * between(4, 8);
  const perMs = (maxSize * concurrency) / callMs;
  const overload = between(1.5, 3);
  return onFakeClock(seed, async (advanceTo) => {
    const sent = new Set();
    const process = (items) => (items.forEach((n) => sent.add(n)), sleep(vary(callMs)));
    const batcher = new Batcher({ maxSize, concurrency, maxWaitMs: 10, process, ...options });
    let offered = 0;
    let answered = 0;
    let strays = 0;
    for (let time = 2; time <= DURATION_MS; time += 2) {
      await advanceTo(time);
      while (offered < time * perMs * overload) {
        const n = offered++;
        batcher.submit(n, { timeoutMs: vary(timeoutMs) }).then(
          () => answered++,
          ({ code, message }) =>
            (strays += code !== 'TIMEOUT' || (/overloaded/.test(message) && sent.has(n))),
        );
      }
    }
    const share = answered / (perMs * DURATION_MS);
    await advanceTo(2 * DURATION_MS);
    const { delivered, dropped } = batcher.stats;
    return {
      share,
      strays: strays + Math.abs(delivered - sent.size) + Math.abs(offered - delivered - dropped),
    };
  });
}

/** How long a lasting overload lasts, in mean call times. */
const LASTING_CALLS = 400;

/** Draws a lasting overload, at a destination whose calls follow one of `SPREADS`. */
export function drawOverload(spread, seed) {
  const random = quickRandom(seed * 10 + Object.keys(SPREADS).indexOf(spread));
  const between = logUniform(random);
  const pick = (...choices) => choices[Math.floor(random() * choices.length)];
  const meanMs = between(20, 100);
  const drawTime = SPREADS[spread](random);
  const concurrency = pick(1, 2, 2, 4, 12);
  return {
    meanMs,
    drawMs: (source) => meanMs * drawTime(source),
    timeoutMs: Math.round(meanMs * between(5, 20)),
    load: between(1.3, 3),
    options: {
      maxSize: concurrency > 4 ? 2 : pick(2, 5),
      concurrency,
      ...pick({}, {}, { orderingKey: (n) => n % 5000 }),
    },
  };
}

/** Gives the callers who were answered, as a share of the items sent and as a share of capacity. */
export function runOverload({ Batcher }, { meanMs, drawMs, timeoutMs, load, options }, seed) {
  const random = quickRandom(seed);
  const durationMs = LASTING_CALLS * meanMs;
  const capacityPerMs = (options.maxSize * options.concurrency) / meanMs;
  return onFakeClock(seed, async (advanceTo) => {
    let offered = 0;
    let sent = 0;
    let answered = 0;
    const process = (items) => {
      sent += items.length;
      return sleep(drawMs(random));
    };
    const batcher = new Batcher({ maxWaitMs: 5, process, ...options });
    for (let time = 0; time < durationMs; time += Math.ceil(meanMs / 5)) {
      await advanceTo(time);
      while (offered < time * capacityPerMs * load) {
        batcher.submit(offered++, { timeoutMs }).then(
          () => answered++,
          () => {},
        );
      }
    }
    await advanceTo(2 * durationMs);
    return { ofSent: answered / sent, ofCapacity: answered / (capacityPerMs * durationMs) };
  });
}
