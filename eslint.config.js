import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { serviceRules } from './scripts/lint/service-rules.js';
import { stationRules } from './scripts/lint/station-rules.js';

/** What each folder may import of the project's own code. The command line, tests and benchmarks may import anything. */
const mayImport = {
  'libs/dukpt': [],
  'libs/keyblock': ['dukpt'],
  'libs/card': ['intake'],
  'libs/intake': [],
  'libs/protocol': ['card'],
  'libs/pp791': [],
  'libs/link': [],
  'libs/reader': ['card', 'link', 'protocol'],
  'libs/simulator': ['dukpt', 'keyblock', 'card', 'protocol', 'pp791'],
  'libs/api': [],
  'apps/kms': ['dukpt', 'keyblock', 'card', 'intake', 'protocol', 'pp791', 'api', 'migrations'],
  'apps/station': ['link', 'protocol', 'reader/link', 'pp791', 'api'],
  'apps/console': ['api'],
  migrations: [],
};

const importRules = Object.entries(mayImport).map(([folder, allowed]) => ({
  files: [`${folder}/**`],
  ignores: ['**/*.test.ts'],
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^(#(?!(${allowed.join('|')})$)|keyroom(/|$))`,
            message: `${folder} may import ${allowed.join(', ') || 'nothing of ours'}.`,
          },
          {
            regex:
              '^(\\.\\./)+(libs|apps|test|bench|migrations|dukpt|keyblock|card|intake|protocol|pp791|simulator|api|kms|station|cli|console)/',
            message: 'Reach another folder through its # alias.',
          },
        ],
      },
    ],
  },
}));

export default defineConfig(
  { ignores: ['dist', 'coverage', '.keyroom*'] },
  js.configs.recommended,
  tseslint.configs.recommendedTypeChecked,
  {
    languageOptions: { globals: globals.node, parserOptions: { projectService: true } },
    rules: {
      eqeqeq: 'error',
      '@typescript-eslint/no-non-null-assertion': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
    },
  },
  {
    files: ['**/*.test.ts', 'test/**', 'scripts/**', '**/*.js', '**/*.mjs', '**/*.cjs'],
    extends: [tseslint.configs.disableTypeChecked],
    rules: { '@typescript-eslint/no-non-null-assertion': 'off' },
  },
  importRules,
  stationRules,
  serviceRules,
);
