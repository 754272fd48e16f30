// `adaptive` on a destination that is down for part of every period, whatever its load.

import * as library from 'batchline';
import { catchWarnings, range } from '../support/helpers.js';
import { judgePeriodicFault } from '../support/overload/periodic.js';

// They run on a fake clock, so how long they take says nothing.
jest.setTimeout(20 * 60_000);
beforeEach(() => void catchWarnings());

test.each([
  ['down for less than a call', { runs: 300, meanShare: 0.82, mostPoorRuns: 10 }],
  ['down for about a call', { runs: 60, meanShare: 0.75, mostPoorRuns: 2 }],
  ['down for much of the time', { runs: 300, meanShare: 0.6, mostPoorRuns: 22 }],
])('adaptive uses a destination that is %s', async (kind, { runs, meanShare, mostPoorRuns }) => {
  const shares = [];
  for (const seed of range(runs, 1)) shares.push(await judgePeriodicFault(library, kind, seed));

  expect(shares.reduce((total, share) => total + share) / runs).toBeGreaterThan(meanShare);
  // In a poor run, the batcher stores less than a fifth of what the destination could take.
  expect(shares.filter((share) => share < 0.2).length).toBeLessThanOrEqual(mostPoorRuns);
});
