// Tests run as CommonJS: on Node 20, Jest cannot require() the ES modules that Nest, Fastify and pdfkit depend on.
const esModules = [
  ...['@nestjs', '@noble', '@scure', '@clack', 'age-encryption', 'path-to-regexp', 'cookie', 'content-disposition'],
  ...['fontkit', 'linebreak', 'brotli', 'dfa', 'restructure', 'unicode-properties', 'unicode-trie'],
];

export default {
  roots: ['libs', 'apps', 'test'].map((folder) => `<rootDir>/${folder}`),
  testMatch: ['**/*.test.ts'],
  testTimeout: 120_000,
  maxWorkers: 2,
  testSequencer: '<rootDir>/scripts/test-order.js',
  moduleNameMapper: {
    '^#(api|card|dukpt|intake|keyblock|protocol|simulator)$': '<rootDir>/libs/$1/index.ts',
    '^#station$': '<rootDir>/apps/station/index.ts',
    '^#migrations$': '<rootDir>/migrations/index.ts',
    '^#kms/settings$': '<rootDir>/apps/kms/settings/settings.ts',
    '^#kms/(.*)$': '<rootDir>/apps/kms/$1.ts',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
  transformIgnorePatterns: [`/node_modules/(?!.*(${esModules.join('|')})/)`],
  transform: {
    '\\.[mc]?[tj]s$': [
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
