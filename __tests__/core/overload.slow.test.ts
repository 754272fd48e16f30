// For many seeds: npm run simulate -- overload

import * as library from 'batchline';
import { catchWarnings, range } from '../support/helpers.js';
import { CEILING, drawWorld, FAMILIES } from '../support/overload/families.js';
import { ADAPTIVE, fixed, missesOf, runOpenLoad, runWorld } from '../support/overload/run.js';
import { judgeStalls, STALLS } from '../support/overload/stalls.js';
import { judgeTrouble, KINDS, troubleMissesOf } from '../support/overload/trouble.js';

// They run on a fake clock, so how long they take says nothing.
jest.setTimeout(40 * 60_000);
beforeEach(() => void catchWarnings());

/** Small batches at small destinations, which are quick to simulate. */
function smallWorld(family, seed) {
  const world = drawWorld(family, seed, { maxSize: 5 });
  return world.capacity / world.callMs < 0.05 ? world : smallWorld(family, seed + 1);
}

async function missesWith(limits, families) {
  const results = {};
  for (const family of families) {
    // These make so few calls that one slow start sways a whole run.
    const seeds = family.includes('below one call') ? [1, 2, 3, 4] : [1];
    results[family] = [];
    for (const seed of seeds)
      results[family].push(await runWorld(library, smallWorld(family, seed), limits));
  }
  return missesOf(results);
}

test('adaptive uses what each family of destination can take', async () => {
  expect(await missesWith(ADAPTIVE, Object.keys(FAMILIES))).toEqual([]);
});

const SMALL = { maxSize: 5, capacity: 8, callMs: 200, hasWindows: false };
test.each([
  ['very uneven calls', 'database', { noise: 1 }],
  ['calls of 8 s', 'database', { callMs: 8000, capacity: 3, durationMs: 1_200_000 }],
  ['503s at random', 'database', { errorPart: 0.1, errorStatus: 503 }],
  ['a partition that always answers 429', 'hard: a dead partition', { badStatus: 429 }],
  [
    'a slow quota that answers 503 to quick calls',
    'quota',
    { callMs: 10, capacity: 0.02, quotaStatus: 503 },
  ],
  [
    'batches that are larger than a burst',
    'refusals of single items',
    { maxSize: 25, callMs: 100, capacity: 0.04, burstMs: 1000, leastBurst: 0 },
  ],
  [
    'two minutes of 429s',
    'outage',
    { outage: [10_000, 130_000], outageStatus: 429, durationMs: 240_000 },
  ],
])('adaptive copes with %s', async (_, family, changes) => {
  const { share, failed } = await runWorld(
    library,
    drawWorld(family, 1, { ...SMALL, ...changes }),
    ADAPTIVE,
  );
  expect(share).toBeGreaterThan(0.7);
  expect(failed).toBe(0);
});

test('the same ceiling without adaptive does not', async () => {
  const misses = await missesWith(fixed(CEILING), ['database', 'quota below one call']);
  expect(misses.join('\n')).toMatch(/times as long[^]*items fail[^]*are refused/);
});

test.each([
  [0.3, false],
  [0.8, false],
  [0.8, true],
])('adaptive keeps up with %p of capacity (in bursts: %p)', async (part, isBursty) => {
  for (const family of ['database', 'quota', 'cap with 503']) {
    const { lastMs, failed } = await runOpenLoad(
      library,
      smallWorld(family, 1),
      ADAPTIVE,
      part,
      isBursty,
    );
    expect([family, failed, lastMs < 3000]).toEqual([family, 0, true]);
  }
});

test('adaptive does about as well as the better fixed limit, in trouble and after it', async () => {
  const results = [];
  for (const kind of KINDS)
    for (const seed of range(8, 1)) results.push(await judgeTrouble(library, kind, seed));
  expect(troubleMissesOf(results)).toEqual([]);
});

test.each(Object.keys(STALLS))('timeouts turn away no caller needlessly: %s', async (kind) => {
  for (const seed of range(16, 5))
    expect([seed, (await judgeStalls(library, kind, seed)) >= 0.98]).toEqual([seed, true]);
});
