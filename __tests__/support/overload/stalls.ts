// Callers with timeouts, at a destination that now and then stalls. The same callers are run twice:
// with `timeoutMs`, and with that timeout hidden in a `signal`, so that none can be passed over.

import { sleep } from '../helpers.js';
import { logUniform, onFakeClock, quickRandom } from '../simulator/clock.js';
import { SPREADS } from './spreads.js';
import { createTimetable } from './timetable.js';

const CALLS = 150;

/** Each gives the time of a call, as a multiple of the usual. Times are in usual calls too. */
export const STALLS = {
  none: () => () => 1,
  'a cold call': ({ between }) => {
    const cold = between(10, 60);
    return ({ number }) => (number === 1 ? cold : 1);
  },
  outliers: ({ between }) => {
    const [share, factor] = [between(0.01, 0.1), between(4, 30)];
    return ({ chance }) => (chance < share ? factor : 1);
  },
  freezes: ({ between }) => {
    const [period, length] = [between(40, 80), between(4, 25)];
    return ({ time }) => 1 + Math.max(0, length - ((time + period / 2) % period));
  },
  'a slow spell': ({ between }) => {
    const [from, length, factor] = [between(10, 60), between(10, 40), between(2, 8)];
    return ({ time }) => (time >= from && time < from + length ? factor : 1);
  },
  'a slow partition': ({ between }) => {
    const factor = between(10, 60);
    return ({ partition }) => (partition === 0 ? factor : 1);
  },
};

/** Gives how many callers were answered in time. `spread` names one of `SPREADS`, if calls follow one. */
export function runStalls({ Batcher }, kind, seed, isHidden, spread) {
  const random = quickRandom(seed * 10 + Object.keys(STALLS).indexOf(kind));
  const between = logUniform(random);
  const pick = (...choices) => choices[Math.floor(random() * choices.length)];
  const callMs = Math.round(between(20, 100));
  const maxSize = pick(3, 10);
  const noise = pick(0, 0.2, 0.5);
  const partitions = kind === 'a slow partition' ? pick(2, 4) : pick(1, 1, 3);
  const concurrency = partitions > 1 ? partitions : pick(1, 2, 4);
  const load = pick(0.3, 0.6, 0.9, 1.5);
  const burst = pick(1, 1, 3 * maxSize, 10 * maxSize);
  const timeoutMs = Math.round(callMs * between(3, 30));
  const stall = STALLS[kind]({ between });
  const grouping = partitions > 1 ? 'partitionBy' : pick('none', 'none', 'orderingKey');
  const drawTime = spread && SPREADS[spread](random);
  return onFakeClock(seed, async (advanceTo) => {
    let number = 0;
    let answered = 0;
    const noisyCallMs = (partition) => {
      // By the time, not by the call, so that both runs meet the same destination.
      const time = Math.floor(performance.now() / callMs);
      const draw = quickRandom(seed + 1000 * time + 1e6 * (partition ?? 0));
      const factor = stall({ number: ++number, time, partition, chance: draw() });
      return callMs * (factor * (1 + noise * (2 * draw() - 1)));
    };
    // Each partition has a worker of its own.
    const spreadCallMs = createTimetable(concurrency, ({ worker, number, startsAt }) => {
      const time = Math.floor(startsAt / callMs);
      const draw = quickRandom(seed + 1000 * number + 1e7 * worker);
      const factor = stall({ number, time, partition: worker, chance: draw() });
      return callMs * (factor - 1 + drawTime(draw));
    });
    const process = (_, { partition }) => sleep((spread ? spreadCallMs : noisyCallMs)(partition));
    const batcher = new Batcher({
      maxSize,
      concurrency,
      process,
      maxWaitMs: 5,
      ...(grouping === 'partitionBy' && { partitionBy: (n) => n % partitions }),
      ...(grouping === 'orderingKey' && { orderingKey: (n) => n % 500 }),
    });
    const submit = (n) => {
      if (!isHidden) return batcher.submit(n, { timeoutMs });
      const controller = new AbortController();
      setTimeout(() => controller.abort('late'), timeoutMs);
      return batcher.submit(n, { signal: controller.signal });
    };
    const gapMs = (burst * callMs) / (load * maxSize * concurrency);
    let n = 0;
    for (let time = 0; time < CALLS * callMs; time += 2 * random() * gapMs) {
      await advanceTo(Math.round(time));
      for (let left = burst; left > 0; left--)
        submit(n++).then(
          () => answered++,
          () => {},
        );
    }
    await advanceTo((CALLS + 200) * callMs);
    return answered;
  });
}

/** The callers answered in time, as a share of those answered when none is passed over. */
export async function judgeStalls(library, kind, seed, spread) {
  const shown = await runStalls(library, kind, seed, false, spread);
  return shown / (await runStalls(library, kind, seed, true, spread));
}
