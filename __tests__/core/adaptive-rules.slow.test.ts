// Conditions outside the families, each of which needs one of the controller's rules.

import * as library from 'batchline';
import { catchWarnings, range } from '../support/helpers.js';
import { drawWorld } from '../support/overload/families.js';
import { ADAPTIVE, runOpenLoad, runWorld, summarise } from '../support/overload/run.js';
import { judgeTrouble, summariseTrouble } from '../support/overload/trouble.js';

jest.setTimeout(20 * 60_000);
beforeEach(() => void catchWarnings());

const until = (endMs, factor) => (capacity, time) => (time < endMs ? capacity * factor : capacity);
const after = (startMs, factor) => (capacity, time) =>
  time < startMs ? capacity : Math.ceil(capacity * factor);
const NOISE = { errorPart: 0.1, errorStatus: 503 };

function expectWithin(figures, bounds) {
  const misses = Object.entries(bounds).filter(([name, bound]) =>
    ['refused', 'slowness'].includes(name) ? !(figures[name] <= bound) : !(figures[name] >= bound),
  );
  expect(misses.map(([name]) => [name, figures[name]])).toEqual([]);
}

test.each([
  ['a database with uneven calls', 'database', { noise: 0.8 }, 4, { share: 0.85, slowness: 1.6 }],
  ['a database with very uneven calls', 'database', { noise: 1.2 }, 6, { share: 0.83 }],
  ['a database', 'database', {}, 3, { share: 0.95, slowness: 1.45 }],
  [
    'a database that loses most of its workers',
    'database',
    { capacity: 24, change: after(10_000, 0.12), durationMs: 300_000 },
    3,
    { share: 0.9, slowness: 3.4 },
  ],
  [
    'a database with calls of 5 s',
    'database',
    { callMs: 5000, capacity: 6, durationMs: 900_000 },
    3,
    { share: 0.92, slowness: 3.3 },
  ],
  [
    'a cap with calls of 10 s',
    'cap with 503',
    { callMs: 10_000, capacity: 6, durationMs: 1_800_000 },
    2,
    { share: 0.88, refused: 0.12 },
  ],
  ['a small cap', 'cap with 503', { capacity: 2 }, 3, { share: 0.9, refused: 0.06 }],
  [
    'a cap that falls',
    'cap with 503',
    { capacity: 24, change: after(20_000, 0.2) },
    4,
    { share: 0.88, refused: 0.11 },
  ],
  ['a cap, and 503s at random', 'cap with 503', NOISE, 6, { share: 0.66, refused: 0.2 }],
  ['a quota', 'quota', { hasWindows: false }, 3, { share: 0.97, refused: 0.04 }],
  [
    'a quota that is filled once a second',
    'quota',
    { hasWindows: true, callMs: 100 },
    4,
    { share: 0.9, refused: 0.055 },
  ],
  [
    'a quota that answers 503',
    'quota',
    { quotaStatus: 503, callMs: 100, capacity: 2, hasWindows: false },
    6,
    { share: 0.95, refused: 0.08 },
  ],
  [
    'a quota below one call that answers 503',
    'quota',
    { quotaStatus: 503, callMs: 50, capacity: 0.2, hasWindows: false },
    12,
    { share: 0.85, refused: 0.28 },
  ],
  [
    'a quota of a call a second that answers 503, and allows no burst',
    'quota',
    {
      quotaStatus: 503,
      callMs: 100,
      capacity: 0.1,
      burstMs: 1000,
      leastBurst: 1,
      hasWindows: false,
      durationMs: 300_000,
    },
    6,
    { share: 0.55, refused: 0.3 },
  ],
  [
    'a quota of 2,000 calls a second',
    'quota',
    { callMs: 5, capacity: 10, burstMs: 5, hasWindows: false, durationMs: 4000 },
    1,
    { share: 0.95, refused: 0.05 },
  ],
  ['a shared cap', 'cap with 503', { batchers: 4 }, 8, { share: 0.88, refused: 0.48 }],
  ['a shared quota', 'four on a quota', {}, 12, { share: 0.95, refused: 0.07 }],
  [
    'a slow quota that grows',
    'quota',
    {
      capacity: 2,
      callMs: 500,
      burstMs: 200,
      hasWindows: false,
      change: until(40_000, 0.1),
      durationMs: 150_000,
    },
    4,
    { share: 0.6, refused: 0.12 },
  ],
  [
    'a slow quota that refusals spend',
    'hard: below one call, spent',
    {},
    10,
    { share: 0.8, refused: 0.14 },
  ],
])('adaptive at %s', async (_, family, changes, runs, bounds) => {
  const results = [];
  for (const seed of range(runs, 1)) {
    const world = drawWorld(family, seed, { maxSize: 2, durationMs: 90_000, ...changes });
    results.push(await runWorld(library, world, ADAPTIVE));
  }
  expectWithin(summarise(results), bounds);
});

test.each([
  ['some calls fail', { during: 0.75, refused: 0.07 }],
  ['calls fail in a pattern', { during: 0.9, refused: 0.07 }],
  ['some calls hang', { during: 0.94 }],
  ['calls slow down', { during: 0.93, refused: 0.04 }],
  ['capacity falls', { after: 0.95, refused: 0.04 }],
])('adaptive when %s', async (kind, bounds) => {
  const results = [];
  // With these kinds, a few runs are far worse than the rest, so their mean needs more runs.
  const runs = { 'some calls fail': 36, 'capacity falls': 48 }[kind] ?? 12;
  for (const seed of range(runs, 1)) results.push(await judgeTrouble(library, kind, seed));
  expectWithin(summariseTrouble(results), bounds);
});

test('adaptive does not keep blaming load for bad items, after it has met a real cap', async () => {
  const { after } = await judgeTrouble(library, 'bad items fail calls', 3014);
  expect(after).toBeGreaterThan(0.5);
});

test('adaptive takes no lone call for a queue, when batches of a light load differ in size', async () => {
  for (const seed of range(4, 9)) {
    const world = drawWorld('cap with 503', seed);
    expect((await runOpenLoad(library, world, ADAPTIVE, 0.3, true)).worstMs).toBeLessThan(2000);
  }
});
