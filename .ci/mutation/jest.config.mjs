import base from '../../jest.config.js';

export default {
  ...base,
  rootDir: process.cwd(),
  roots: ['<rootDir>/.ci/mutation'],
  testMatch: ['<rootDir>/.ci/mutation/suite.ts'],
  testEnvironment: `${process.cwd()}/.ci/mutation/bail.cjs`,
  testTimeout: 1500,
};
