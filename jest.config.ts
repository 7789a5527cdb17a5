import type { Config } from 'jest';

const shared = {
  testEnvironment: 'node',
  transform: { '\\.ts$': ['ts-jest', { diagnostics: { ignoreCodes: [151002] } }] },
  moduleNameMapper: { '^rxwire$': '<rootDir>/src/index.ts', '^rxwire/(\\w+)$': '<rootDir>/src/$1.ts' },
  modulePathIgnorePatterns: ['<rootDir>/dist'],
} satisfies Config;

const config: Config = {
  testTimeout: 30_000,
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

export default config;
