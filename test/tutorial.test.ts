import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { main, root, Sandbox } from './support/cli.js';

const page = readFileSync(join(root, 'docs/tutorial.md'), 'utf8');
const blocks = (language) =>
  [...page.matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms'))].map(([, block]) => block);

const sandbox = new Sandbox();
afterAll(() => sandbox.close());

test('the tutorial runs as it is written, in one shell, and gives what the page shows', async () => {
  mkdirSync(sandbox.path('bin'));
  writeFileSync(sandbox.path('bin/keyroom'), `#!/bin/sh\nexec "${process.execPath}" "${main}" "$@"\n`, { mode: 0o755 });
  const stopLeftovers = `trap 'for job in $(jobs -p); do kill $job; done; wait' EXIT`;
  const { status, stdout, stderr } = await sandbox.run([[stopLeftovers, ...blocks('sh')].join('\n')], {
    program: ['bash', '-e', '-o', 'pipefail', '-c'],
    env: { PATH: `${sandbox.path('bin')}:${process.env.PATH}` },
  });

  if (status !== 0) throw new Error(`The tutorial stopped with status ${status}:\n${stdout}${stderr}`);
  expect(JSON.parse(sandbox.read('tutorial/card.json'))).toMatchObject(JSON.parse(blocks('json')[0]));
  for (const shown of ['provisioned', 'device.key-proven', 'card.decrypted', '/#login='])
    expect(stdout).toContain(shown);
  expect(stdout + stderr).toMatch(/every key twice/);
  expect(sandbox.postgresProcesses()).toEqual([]);
}, 240_000);
