// Tests and our own code run as CommonJS: on Node 20, Jest's support for ES modules is experimental.
export default {
  roots: ['libs', 'apps', 'test'].map((folder) => `<rootDir>/${folder}`),
  testMatch: ['**/*.test.ts'],
  // Only bounds a failure: tests wait for states, and the machine may be busy.
  testTimeout: 360_000,
  maxWorkers: 2,
  // A worker with a large heap needs more than the default half second to exit on a busy machine.
  workerGracefulExitTimeout: 30_000,
  testEnvironment: '<rootDir>/scripts/test-environment.js',
  runtime: '<rootDir>/scripts/test-runtime.js',
  testSequencer: '<rootDir>/scripts/test-order.js',
  moduleNameMapper: {
    '^#(api|card|dukpt|intake|keyblock|link|pp791|protocol|reader|reader/link|simulator)$':
      '<rootDir>/libs/$1/index.ts',
    '^#station$': '<rootDir>/apps/station/index.ts',
    '^#migrations$': '<rootDir>/migrations/index.ts',
    '^#kms/settings$': '<rootDir>/apps/kms/settings/settings.ts',
    '^#kms/(.*)$': '<rootDir>/apps/kms/$1.ts',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
  transformIgnorePatterns: ['/node_modules/', '<rootDir>/scripts/test-'],
  transform: {
    '\\.[tj]s$': [
      '@swc/jest',
      {
        module: { type: 'commonjs' },
        jsc: {
          target: 'es2023',
          parser: { syntax: 'typescript', decorators: true },
          transform: { legacyDecorator: true, decoratorMetadata: true, useDefineForClassFields: false },
        },
      },
    ],
  },
};
