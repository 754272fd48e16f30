// `npm run test:slow`: the test files that `npm test` leaves out.

import base from '../jest.config.js';

export default { ...base, rootDir: '..', testMatch: ['**/*.slow.test.ts'] };
