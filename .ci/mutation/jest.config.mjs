import base from '../../jest.config.js';

// Child processes never see a mutant, so the tests that start them are left out.
export default {
  ...base,
  rootDir: process.cwd(),
  testMatch: ['**/__tests__/core/*.test.ts', '**/__tests__/iterate/batches*.test.ts'],
  testPathIgnorePatterns: ['process.test'],
  testTimeout: 2000,
};
