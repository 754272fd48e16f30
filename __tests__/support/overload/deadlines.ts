// Callers with timeouts, who offer a destination more than it can take.

import { sleep } from '../helpers.js';
import { onFakeClock, quickRandom } from '../simulator/clock.js';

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
  const [maxSize, concurrency] = [Math.round(between(10, 25)), Math.round(between(1, 2))];
  const callMs = Math.round(between(50, 150));
  const timeoutMs = callMs * between(4, 8);
  const perMs = (maxSize * concurrency) / callMs;
  const overload = between(1.5, 3);
  return onFakeClock(seed, async (advanceTo) => {
    const sent = new Set();
    const process = (items) => (items.forEach((n) => sent.add(n)), sleep(vary(callMs)));
    const batcher = new Batcher({ maxSize, concurrency, maxWaitMs: 10, process, ...options });
    let [offered, answered, strays] = [0, 0, 0];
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
