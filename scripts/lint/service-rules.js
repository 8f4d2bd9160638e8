import { dirname, relative, resolve, sep } from 'node:path';

const root = resolve(import.meta.dirname, '../../apps/kms');

/** The service's folders, lowest first. Each may import only from itself and from those before it, so there is no circle. */
export const folderOrder = [
  ...['settings', 'database', 'http', 'metrics'],
  ...['custody', 'jobs', 'audit', 'webhooks', 'verification'],
  ...['alerts', 'approvals', 'policy', 'merchants', 'access'],
  ...['devices', 'keys', 'exchange', 'profiles'],
  ...['shipping', 'batches', 'decryption', 'macs', 'shifts', 'runs'],
  'readers',
  ...['archives', 'backup', 'reports', 'operations'],
  'bootstrap',
];

/** Of the files outside any folder, these two are above everything. The others are below everything. */
const entryFiles = /^(app\.module|service)\.[jt]s$/;

/** The files that may hold the `Database` itself, which can write outside a change. */
const mayHoldDatabase =
  /^(database\/|bootstrap\/|jobs\/|audit\/trail\.ts|backup\/(restore|backup\.service)\.ts|app\.module|service\.ts)/;

/** The files that may know a reader's protocol. Signed blocks are built inside custody, as they hold keys. */
const mayKnowProtocol = /^(readers\/[^/]+\/|custody\/[^/]+-keys\.ts)/;

const pathOf = (file) => relative(root, file).split(sep).join('/');

function rankOf(path) {
  if (!path.includes('/')) return entryFiles.test(path) ? folderOrder.length : -1;
  const rank = folderOrder.indexOf(path.split('/')[0]);
  if (rank < 0) throw new Error(`Add the folder of ${path} to folderOrder in scripts/lint/service-rules.js.`);
  return rank;
}

function faultOf(from, specifier) {
  const isController = from.endsWith('.controller.ts');
  if (/^#(protocol|pp791)$/.test(specifier) && !mayKnowProtocol.test(from)) return 'Only readers/ knows a protocol.';
  if (isController && /typeorm$/.test(specifier)) return 'A controller leaves the database to its service.';
  if (!specifier.startsWith('.')) return undefined;

  const to = pathOf(resolve(root, dirname(from), specifier));
  if (rankOf(to) > rankOf(from)) return `${to} is in a higher layer than this file. See docs/contributing.md.`;
  if (isController && /^(database\/|audit\/trail)/.test(to)) return 'A controller leaves the database to its service.';
  if (to === 'database/database.js' && !mayHoldDatabase.test(from)) {
    return 'Read through an injected repository, and write inside Trail.change.';
  }
  return undefined;
}

const layers = {
  create(context) {
    const from = pathOf(context.filename);
    const check = ({ source }) => {
      const message = typeof source?.value === 'string' && faultOf(from, source.value);
      if (message) context.report({ node: source, message });
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportNamedDeclaration: check,
      ExportAllDeclaration: check,
      'CallExpression[callee.name="forwardRef"]': (node) =>
        context.report({ node, message: 'Move the shared part to a lower folder instead.' }),
      'Decorator CallExpression[callee.name=/^Inject(Repository|EntityManager|DataSource)$/]'(node) {
        const parameter = node.parent.parent.parameter ?? node.parent.parent;
        const type = parameter.typeAnnotation?.typeAnnotation.typeName?.name;
        if (type !== 'ReadRepository' && type !== 'Reader') {
          context.report({ node, message: 'Give it the type ReadRepository or Reader, which cannot write.' });
        }
      },
    };
  },
};

export const serviceRules = {
  files: ['apps/kms/**/*.ts'],
  ignores: ['**/*.test.ts'],
  plugins: { keyroom: { rules: { layers } } },
  rules: { 'keyroom/layers': 'error' },
};
