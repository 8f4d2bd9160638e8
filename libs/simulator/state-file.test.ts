import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SimulatedReader } from './reader.js';

test('a state file from before the display and the exception file still opens', () => {
  const folder = mkdtempSync(join(tmpdir(), 'keyroom-test-'));
  try {
    const stateFile = join(folder, 'reader.json');
    const { display, exceptions, ...older } = new SimulatedReader({ serial: 'OLD1' }).state;
    writeFileSync(stateFile, JSON.stringify(older));
    expect(new SimulatedReader({ stateFile }).state).toMatchObject({ serial: 'OLD1', display, exceptions });
  } finally {
    rmSync(folder, { recursive: true });
  }
});
