export default {
  roots: ['<rootDir>/__tests__', '<rootDir>/src'],
  testMatch: ['**/*.test.ts'],
  testTimeout: 60_000,
  restoreMocks: true,
  transform: {
    '\\.ts$': [
      'ts-jest',
      { tsconfig: { module: 'commonjs', target: 'ES2022', isolatedModules: true, rootDir: '.' } },
    ],
  },
  moduleNameMapper: {
    '^batchline$': '<rootDir>/src/index.ts',
    '^batchline/(.*)$': '<rootDir>/src/$1/index.ts',
    // Our own imports name the compiled file.
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
};
