// Holds the list of event kinds in docs/audit.md to the service's source.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { approvalActions } from '../libs/api/approvals.js';
import { root } from './support/cli.js';

const found = (text, pattern) => [...text.matchAll(pattern)].map(([, match]) => match);

const [, section] = /^## What is recorded$(.*?)^## /ms.exec(readFileSync(join(root, 'docs/audit.md'), 'utf8'));
const documented = [
  ...[...section.matchAll(/^\| `([a-z-]+\.)` +\|(.*?)\|/gm)].flatMap(([, family, names]) =>
    found(names, /`(.*?)`/g).map((name) => family + name),
  ),
  ...found(section, /`([a-z-]+\.expiring)`/g),
];

const source = readdirSync(join(root, 'apps/kms'), { recursive: true, encoding: 'utf8' })
  .filter((name) => name.endsWith('.ts') && !name.endsWith('.test.ts'))
  .map((name) => readFileSync(join(root, 'apps/kms', name), 'utf8'))
  .join('\n');

/** The kinds that the source puts together, by the fixed part of each template. A * stands for the variable. */
const templates = {
  'approval.*': ['rejected', 'expired'],
  'ceremony.*': ['complete', 'aborted', 'expired'],
  'device.*': ['provisioned', 'failed', 'quarantined', 'retired'],
  'device.key-*': ['issued', 'exported', 'found'],
  'key.*': ['decrypt-only', 'suspended', 'compromised'],
  'run.*': ['finished', 'refused', 'failed'],
  '*.expiring': ['key', 'ca-key-set', 'station', 'certificate'],
};

/** Names that look like kinds: the actions of approvals (`user.reset` is both), jobs and a column. */
const notKinds = [
  ...approvalActions.filter((action) => action !== 'user.reset'),
  ...['audit.verify', 'batch.import', 'bulk-export.issue', 'report.make', 'webhook.deliver', 'device.serial'],
];

test('the kinds that are made from templates are known to this test', () => {
  const inSource = found(source, /(?:kind: |record\()`(.*?)`/g).map((template) => template.replace(/\$\{.*\}/, '*'));
  expect(inSource.length).toBeGreaterThan(0);
  expect(inSource.filter((template) => !(template in templates))).toEqual([]);
});

test('the manual lists every kind of event, and no other', () => {
  const familyOf = (kind) => kind.split('.')[0];
  const families = new Set([...documented, ...found(source, /(?:kind: |record\()'([a-z-]+\.[a-z-]+)'/g)].map(familyOf));
  const literal = found(source, /'([a-z-]+\.[a-z-]*[a-z])'/g).filter(
    (name) => families.has(familyOf(name)) && !notKinds.includes(name),
  );
  const made = Object.entries(templates).flatMap(([template, words]) =>
    words.map((word) => template.replace('*', word)),
  );
  expect(documented.toSorted()).toEqual([...new Set([...literal, ...made])].sort());
});
