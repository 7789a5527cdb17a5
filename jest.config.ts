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
      testPathIgnorePatterns: ['<rootDir>/spec/interop/'],
    },
    { ...shared, displayName: 'interop', testMatch: ['<rootDir>/spec/interop/*.spec.ts'] },
  ],
};

export default config;
