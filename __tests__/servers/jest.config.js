// `npm run test:servers`: the manual's samples against real PostgreSQL, Redis and MongoDB.

import base from '../../jest.config.js';

export default {
  ...base,
  rootDir: '../..',
  roots: ['<rootDir>/__tests__/servers'],
  testPathIgnorePatterns: [],
  globalSetup: '<rootDir>/__tests__/servers/programs.ts',
};
