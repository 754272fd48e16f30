// The SDK warns of the end of its support for Node 20 once for each test file and child process.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

// TEST_BUILD=esm runs the tests on dist/esm instead of the source.
const [from, extension] = process.env.TEST_BUILD
  ? [`dist/${process.env.TEST_BUILD}`, 'js']
  : ['src', 'ts'];

export default {
  roots: ['<rootDir>/__tests__', '<rootDir>/src'],
  testMatch: ['**/*.test.ts'],
  testTimeout: 60_000,
  restoreMocks: true,
  transform: {
    '\\.ts$|/dist/esm/.*\\.js$': [
      'ts-jest',
      {
        tsconfig: {
          module: 'commonjs',
          target: 'ES2022',
          isolatedModules: true,
          allowJs: true,
          rootDir: '.',
        },
      },
    ],
  },
  moduleNameMapper: {
    '^batchline$': `<rootDir>/${from}/index.${extension}`,
    '^batchline/(.*)$': `<rootDir>/${from}/$1/index.${extension}`,
    // Our own imports name the compiled file.
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
};
