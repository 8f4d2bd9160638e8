// npm test [-- JEST_ARGUMENTS] runs the quick suite, and npm run test:slow the slow one.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesIn, installAndBuild, root } from './checkout.js';
import { runJest } from './jest.js';

/** Slow, though their names do not say so. */
const alsoSlow = [
  'access',
  'backup',
  'compatibility',
  'docs',
  'guards-host-key-backup',
  'guards-key-runs',
  'guards-rotation',
  'interruptions',
  'model',
  'pp791',
  'provisioning',
  'qualify',
  'reports',
  'tutorial',
].map((name) => `test/${name}.test.ts`);
const isSlow = (path) => path.endsWith('.slow.test.ts') || alsoSlow.includes(path);
const samples = (path) => readFileSync(join(root, path), 'utf8').includes('support/sample.js');

const slow = process.argv[2] === '--slow';
const args = process.argv.slice(slow ? 3 : 2);
const files = filesIn(['libs', 'apps', 'test']).filter((path) => path.endsWith('.test.ts'));
const suite = files.filter((path) => (slow ? isSlow(path) || samples(path) : !isSlow(path)));
// A file that is asked for by name runs whichever suite it is in.
const namesFiles = args.some((word, at) => !word.startsWith('-') && !/^(-t|--testNamePattern)$/.test(args[at - 1]));

installAndBuild();
// The slow tests spend much of their time waiting, so they keep two cores busy only with more workers than that.
const workers = slow && !args.some((word) => /^(-i|-w|--runInBand|--maxWorkers)/.test(word)) ? ['--maxWorkers=4'] : [];
process.exitCode = await runJest(namesFiles ? args : [...workers, ...args, '--runTestsByPath', ...suite], {
  ...(slow && { KEYROOM_EXHAUSTIVE: '1' }),
});
