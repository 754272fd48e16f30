// Callers with timeouts, and a consumer that stops when `context.signal` aborts. The same callers
// can be run with `dropAbandoned` and without it.

import { logUniform, onFakeClock, quickRandom } from '../simulator/clock.js';
import { SPREADS } from './spreads.js';

/** How long a run lasts, in mean call times. */
const CALLS = 300;

/** `factorAt` multiplies the time of a call that starts after this many mean call times. */
export const OVERLOADS = {
  steady: {},
  'with timeouts barely longer than a call': { timeoutCalls: [1.25, 3] },
  'with clients who abort early': { earlyShare: 0.4 },
  'that slows down': { factorAt: (time) => (time < CALLS / 3 ? 1 : 2.5), timeoutCalls: [5, 20] },
  'after freezes': {
    factorAt: (time) => 1 + Math.max(0, 15 - ((time + 30) % 60)),
    load: [0.3, 0.9],
  },
};

function abortableSleep(ms, signal) {
  return new Promise((resolve, reject) => {
    setTimeout(resolve, ms);
    signal.addEventListener('abort', () => reject(signal.reason));
  });
}

/** Gives how many callers were answered. */
export function runAbandoning({ Batcher }, kind, spread, seed, dropAbandoned) {
  const { timeoutCalls = [3, 20], load = [1.3, 4], earlyShare = 0, factorAt } = OVERLOADS[kind];
  const random = quickRandom(seed * 10 + Object.keys(SPREADS).indexOf(spread));
  const between = logUniform(random);
  const pick = (...choices) => choices[Math.floor(random() * choices.length)];
  const meanMs = between(40, 200);
  const timeoutMs = Math.round(meanMs * between(...timeoutCalls));
  const maxSize = pick(1, 2, 5);
  const concurrency = pick(1, 2, 4);
  const grouping = pick({}, {}, { orderingKey: (n) => n % 5000 });
  const gapMs = meanMs / (between(...load) * maxSize * concurrency);
  const drawTime = SPREADS[spread](random);
  const callRandom = quickRandom(seed + 1);
  const callMs = () =>
    meanMs * (drawTime(callRandom) - 1 + (factorAt?.(performance.now() / meanMs) ?? 1));
  return onFakeClock(seed, async (advanceTo) => {
    const process = (_, { signal }) => abortableSleep(callMs(), signal);
    const options = { maxSize, concurrency, maxWaitMs: 5, dropAbandoned, process, ...grouping };
    const batcher = new Batcher(options);
    let answered = 0;
    let n = 0;
    for (let time = 0; time < CALLS * meanMs; time += 2 * random() * gapMs) {
      await advanceTo(Math.round(time));
      const client = random() < earlyShare ? new AbortController() : undefined;
      if (client) setTimeout(() => client.abort('gone'), between(1, timeoutMs));
      batcher.submit(n++, { timeoutMs, signal: client?.signal }).then(
        () => answered++,
        () => {},
      );
    }
    await advanceTo(2 * CALLS * meanMs);
    return answered;
  });
}
