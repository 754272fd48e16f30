import { availableParallelism } from 'node:os';

// The SDK warns of the end of its support for Node 20 once for each test file and child process.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

export default {
  roots: ['<rootDir>/__tests__', '<rootDir>/src'],
  testMatch: ['**/*.test.ts'],
  // Those need servers to be installed, and have a command of their own.
  testPathIgnorePatterns: ['/node_modules/', '<rootDir>/__tests__/servers/'],
  // Jest's default is one worker on two cores, but many tests wait on servers and child processes.
  maxWorkers: Math.max(2, availableParallelism() - 1),
  testTimeout: 60_000,
  restoreMocks: true,
  // Each look-up of a global is slow in Jest's sandbox. No module may declare these names itself.
  sandboxInjectedGlobals: ['Infinity', 'Math'],
  transform: {
    '\\.ts$': [
      'ts-jest',
      {
        tsconfig: {
          module: 'commonjs',
          target: 'ES2022',
          isolatedModules: true,
          rootDir: '.',
        },
      },
    ],
  },
  moduleNameMapper: {
    '^batchline$': '<rootDir>/src/index.ts',
    '^batchline/(.*)$': '<rootDir>/src/$1/index.ts',
    // Our own imports name the compiled file.
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
};
