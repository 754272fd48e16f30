// `npm test`: every test file but the slow ones.

import base from '../jest.config.js';

export default {
  ...base,
  rootDir: '..',
  testPathIgnorePatterns: [...base.testPathIgnorePatterns, '\\.slow\\.test\\.ts$'],
};
