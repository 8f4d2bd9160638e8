const noProtocol = {
  regex: '^#(protocol|reader/link|pp791)$',
  message: "Only a model's driver may use its protocol.",
};
const noModel = {
  regex: '(^|/)drivers/[^/]+/',
  message: "Reach a model's driver through drivers/registry.ts.",
};

// This is typescript-eslint's copy of the rule, so that it adds to the folder's other import rules and replaces none.
const forbid = (...patterns) => ({ '@typescript-eslint/no-restricted-imports': ['error', { patterns }] });

/** Keeps each reader's protocol inside its own driver. */
export const stationRules = [
  {
    files: ['apps/station/**'],
    ignores: ['apps/station/drivers/*/**', '**/*.test.ts'],
    rules: forbid(noProtocol, noModel),
  },
];
