// The core's tests as one file, because starting a dozen for each mutant would take hours.
// Child processes never see a mutant, so the tests that start them are left out.

import fc from 'fast-check';

fc.configureGlobal({ endOnFailure: true });

const core =
  'options consuming submit flush-close reporting back-pressure retry runtime forming ' +
  'pause hearing failed-values hostile progress model';
const files = [
  ...core.split(' ').map((name) => `core/${name}`),
  'iterate/batches-sync',
  'iterate/batches',
];

describe.each(files)('%s', (file) => {
  jest.requireActual(`../../__tests__/${file}.test.ts`);
});
