// Writes docs/reference. With a folder as its argument it writes there, and not over the committed pages.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { root } from '../checkout.js';
import { commandPage } from './commands.js';
import { libraryPages } from './libraries.js';

const folder = process.argv[2] ?? join(root, 'docs/reference');
const style = { ...(await resolveConfig(join(root, 'README.md'))), parser: 'markdown' };
const notice = '<!-- Written by `npm run docs`. Change the source, not this page. -->';

mkdirSync(folder, { recursive: true });
for (const [name, page] of Object.entries({ ...libraryPages(), 'commands.md': await commandPage() })) {
  writeFileSync(join(folder, name), await format(`${notice}\n\n${page}`, style));
}
