// For many seeds: npm run simulate -- overload

import * as library from 'batchline';
import { catchWarnings } from '../support/helpers.js';
import { DEADLINE_FAMILIES, runDeadlines } from '../support/overload/deadlines.js';
import { CEILING, drawWorld, FAMILIES } from '../support/overload/families.js';
import { ADAPTIVE, fixed, missesOf, runOpenLoad, runWorld } from '../support/overload/run.js';

beforeEach(() => void catchWarnings());

/** Small batches at small destinations, which are quick to simulate. */
function smallWorld(family, seed) {
  const world = drawWorld(family, seed, { maxSize: 5 });
  return world.capacity / world.callMs < 0.05 ? world : smallWorld(family, seed + 1);
}

async function missesWith(limits, families) {
  const results = {};
  for (const family of families)
    results[family] = [await runWorld(library, smallWorld(family, 1), limits)];
  return missesOf(results);
}

test('adaptive uses what each family of destination can take', async () => {
  expect(await missesWith(ADAPTIVE, Object.keys(FAMILIES))).toEqual([]);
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

test.each(Object.keys(DEADLINE_FAMILIES))(
  'overloaded callers with deadlines get answers: %s',
  async (family) => {
    const { share, strays } = await runDeadlines(library, family, 1);
    expect(share).toBeGreaterThan(DEADLINE_FAMILIES[family].least);
    expect(strays).toBe(0);
  },
);
