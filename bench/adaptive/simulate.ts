// npm run simulate -- overload [runs [first seed]]: `adaptive` and deadlines at drawn destinations.
// It also redraws the chart of "Under load".

import { writeFileSync } from 'node:fs';
import { range } from '../../__tests__/support/helpers.js';
import { DEADLINE_FAMILIES, runDeadlines } from '../../__tests__/support/overload/deadlines.js';
import { drawWorld, FAMILIES } from '../../__tests__/support/overload/families.js';
import {
  ADAPTIVE,
  fixed,
  missesOf,
  runOpenLoad,
  runWorld,
  summarise,
} from '../../__tests__/support/overload/run.js';
import * as library from '../built.js';
import { drawChart } from './chart.js';

const [runs = 10, firstSeed = 2001] = process.argv.slice(2).map(Number);
const seeds = range(runs, firstSeed);
/** The fixed limits are for comparison, and a flood takes long to simulate. */
const fewSeeds = seeds.slice(0, Math.ceil(runs / 10));
const percent = (part) => `${(100 * part).toFixed(1)}%`;
process.emitWarning = () => {};

async function each(values, run) {
  const results = [];
  for (const value of values) results.push(await run(value));
  return results;
}

function rowOf(results) {
  const { share, refused, failed, slowness } = summarise(results);
  const least = Math.min(...results.map((result) => result.share));
  return {
    capacity: percent(share),
    least: percent(least),
    refused: percent(refused),
    failed,
    slowdown: +slowness.toFixed(2),
  };
}

async function runFamilies(limits, seeds) {
  const results = {};
  for (const family of Object.keys(FAMILIES)) {
    results[family] = await each(seeds, (seed) =>
      runWorld(library, drawWorld(family, seed), limits),
    );
  }
  return results;
}

const adaptive = await runFamilies(ADAPTIVE, seeds);
const misses = missesOf(adaptive);
const table = Object.fromEntries(
  Object.entries(adaptive).map(([family, results]) => [family, rowOf(results)]),
);
table['all, adaptive'] = rowOf(Object.values(adaptive).flat());
for (const limit of [1, 8, 64])
  table[`all, fixed ${limit}`] = rowOf(
    Object.values(await runFamilies(fixed(limit), fewSeeds)).flat(),
  );
console.table(table);

const delays = {};
for (const [part, isBursty] of [
  [0.3, false],
  [0.8, false],
  [0.8, true],
]) {
  for (const family of ['database', 'quota', 'cap with 503', 'far away']) {
    const results = await each(seeds, async (seed) => {
      const run = (limits) => runOpenLoad(library, drawWorld(family, seed), limits, part, isBursty);
      // Beside the fixed limit that one would choose, knowing the destination.
      const { capacity, callMs } = drawWorld(family, seed);
      const [found, known] = [await run(ADAPTIVE), await run(fixed(capacity))];
      return { addedMs: found.worstMs - known.worstMs, callMs, failed: found.failed };
    });
    const added = results.map(({ addedMs }) => addedMs).sort((a, b) => a - b);
    delays[`${family}, ${percent(part)}${isBursty ? ', mixed sizes' : ''}`] = {
      'median ms added': added[added.length >> 1],
      'worst ms added': added.at(-1),
      'worst in calls': Math.round(
        Math.max(...results.map(({ addedMs, callMs }) => addedMs / callMs)),
      ),
      failed: results.reduce((sum, { failed }) => sum + failed, 0),
    };
  }
}
console.table(delays);

const deadlines = {};
for (const [family, { least }] of Object.entries(DEADLINE_FAMILIES)) {
  const results = await each(seeds, (seed) => runDeadlines(library, family, seed));
  const worst = Math.min(...results.map(({ share }) => share));
  deadlines[family] = { 'in time': percent(summarise(results).share), least: percent(worst) };
  if (worst < least || results.some(({ strays }) => strays > 0))
    misses.push(`deadlines, ${family}`);
}
console.table(deadlines);

const story = () =>
  drawWorld('cap with 503', 1, {
    capacity: 16,
    callMs: 200,
    maxSize: 25,
    outage: [25_000, 45_000],
    outageStatus: 503,
    change: (capacity, time) =>
      time < 65_000 ? capacity : time < 90_000 ? capacity / 2 : 2 * capacity,
  });
const [found, guessed] = await each([ADAPTIVE, fixed(8)], (limits) =>
  runWorld(library, story(), limits),
);
writeFileSync(new URL('../../docs/under-load.svg', import.meta.url), drawChart(found, guessed));

for (const miss of misses) console.log(`MISSED ${miss}`);
if (misses.length > 0) process.exitCode = 1;
