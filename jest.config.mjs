import { availableParallelism } from 'node:os';

const shared = {
  testEnvironment: 'node',
  transform: { '\\.ts$': '<rootDir>/scripts/jest-transform.cjs' },
  moduleNameMapper: {
    // Only the build makes this.
    '^\\./built-page$': '<rootDir>/dist/cjs/inspect/built-page.js',
    '^rxwire$': '<rootDir>/src/index.ts',
    '^rxwire/(\\w+)$': '<rootDir>/src/$1.ts',
  },
  modulePathIgnorePatterns: ['<rootDir>/dist'],
};

export default {
  // Jest would leave one core free, and on two cores run everything in turn.
  maxWorkers: availableParallelism(),
  testTimeout: 30_000,
  // With the large heap that `npm test` gives it, a worker needs more than the default half second to exit.
  workerGracefulExitTimeout: 5000,
  projects: [
    {
      ...shared,
      displayName: 'unit',
      testMatch: ['<rootDir>/spec/**/*.spec.ts'],
      testPathIgnorePatterns: ['<rootDir>/spec/interop/', '<rootDir>/spec/package/'],
    },
    { ...shared, displayName: 'interop', testMatch: ['<rootDir>/spec/interop/*.spec.ts'] },
    { ...shared, displayName: 'package', testMatch: ['<rootDir>/spec/package/*.spec.ts'] },
  ],
};
