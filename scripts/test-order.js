import { basename } from 'node:path';
import Sequencer from '@jest/test-sequencer';

/** Started first, so that no worker is left alone with one of them at the end. A fresh checkout has no timings. */
const slowest = [
  'model',
  'production',
  'interruptions',
  'cli',
  'soak',
  'console',
  'deploy',
  'demo',
  'provisioning',
  'smoke',
  'reports',
];

function rank({ path }) {
  const at = slowest.indexOf(basename(path).split('.')[0]);
  return at < 0 ? slowest.length : at;
}

export default class extends Sequencer {
  sort(tests) {
    return super.sort(tests).sort((a, b) => rank(a) - rank(b));
  }
}
