// Writes down what this build promises. With a folder as its argument it writes there, and not over the committed files.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { settingNames } from '#kms/settings';
import { root } from '../checkout.js';
import { describeCommands } from './commands.js';
import { describeExports } from './exports.js';
import './openapi.js';

/** One line each, so that a diff names what changed. */
function lines(entries) {
  const members = Object.entries(entries).map(([name, value]) => `  ${JSON.stringify(name)}: ${JSON.stringify(value)}`);
  return `{\n${members.join(',\n')}\n}`;
}

function write(name, content) {
  writeFileSync(join(process.argv[2] ?? join(root, 'test/fixtures'), name), `${content}\n`);
}

write('commands.json', lines(await describeCommands()));
write('exports.json', lines(describeExports()));
write('settings.json', JSON.stringify(settingNames, undefined, 2));
