// `adaptive` in replicas that share a destination. For many seeds: npm run simulate -- fleet

import * as library from 'batchline';
import { catchWarnings, range } from '../support/helpers.js';
import {
  boundsOf,
  FLEET_LOADS,
  fleetMissesOf,
  runFleet,
  SHARED_DESTINATIONS,
  SIZES,
} from '../support/overload/fleet.js';
import { ADAPTIVE, fixed, summarise } from '../support/overload/run.js';

// They run on a fake clock, so how long they take says nothing.
jest.setTimeout(20 * 60_000);
beforeEach(() => void catchWarnings());

async function runSeeds(conditions, runs, limits = ADAPTIVE) {
  const results = [];
  for (const seed of range(runs, 1)) {
    results.push(await runFleet(library, { ...conditions, seed }, limits));
  }
  return results;
}

async function missesOf(conditions, runs, limits) {
  const figures = summarise(await runSeeds(conditions, runs, limits));
  return fleetMissesOf(figures, boundsOf(conditions));
}

/** Results that vary much from seed to seed are averaged over more runs. */
function runsFor({ replicas, destination }) {
  if (replicas === 16 && destination === 'cap') return 12;
  return replicas === 64 && destination.startsWith('database') ? 4 : 2;
}

const DESTINATIONS = Object.keys(SHARED_DESTINATIONS);
const FLEETS = DESTINATIONS.flatMap((destination) => SIZES.map((size) => [size, destination]));

describe.each(Object.keys(FLEET_LOADS))('%s', (load) => {
  test.each(FLEETS)(
    '%p replicas use a %s, and do not overload it',
    async (replicas, destination) => {
      const conditions = { load, replicas, destination };
      expect(await missesOf(conditions, runsFor(conditions))).toEqual([]);
    },
  );
});

test.each(DESTINATIONS)('replicas that join late get a share of a %s', async (destination) => {
  const [{ secondHalf }] = await runSeeds({ load: 'late joiners', replicas: 16, destination }, 1);
  expect(secondHalf).toBeGreaterThan(1 / 3);
  expect(secondHalf).toBeLessThan(3);
});

describe.each(['100 ms apart', 'one hour back, all at once'])('with wall clocks %s', (clocks) => {
  test.each(DESTINATIONS)('16 replicas keep the same bounds on a %s', async (destination) => {
    const runs = destination === 'database that slows' ? 4 : 2;
    const conditions = { load: 'overload', replicas: 16, destination, clocks };
    expect(await missesOf(conditions, runs)).toEqual([]);
  });
});

test.each([
  ['cap', { share: 0.8, refused: 0.7 }],
  ['database with timeouts', { share: 0.35 }],
  ['database that slows', { share: 0.3 }],
])('with unrelated wall clocks, 16 replicas still use a %s', async (destination, bounds) => {
  const conditions = { load: 'overload', replicas: 16, destination, clocks: 'unrelated' };
  expect(fleetMissesOf(summarise(await runSeeds(conditions, 2)), bounds)).toEqual([]);
});

test.each(DESTINATIONS)('the same ceiling without adaptive overloads a %s', async (destination) => {
  const conditions = { load: 'overload', replicas: 4, destination };
  expect(await missesOf(conditions, 1, fixed(ADAPTIVE.concurrency))).not.toEqual([]);
});
