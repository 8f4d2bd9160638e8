import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { main, root, Sandbox } from './support/cli.js';

const pages = [
  'README.md',
  ...readdirSync(join(root, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const read = (page) => readFileSync(join(root, page), 'utf8');
const blocks = (page, language) =>
  [...read(page).matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms'))].map(([, block]) => block);

const sandbox = new Sandbox();
afterAll(() => sandbox.close());

test.each(pages)('every link in %s leads somewhere', (page) => {
  const slug = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].filter(([, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page;
    if (!existsSync(join(root, target))) return true;
    return anchor && ![...read(target).matchAll(/^#+ (.*)$/gm)].some(([, heading]) => slug(heading) === anchor);
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

test('the examples for the demo run as they are written, and give what the page shows', async () => {
  await sandbox.start('demo --port 0 --json').document();
  symlinkSync(join(root, 'examples'), sandbox.path('examples'));
  mkdirSync(sandbox.path('bin'));
  writeFileSync(sandbox.path('bin/keyroom'), `#!/bin/sh\nexec "${process.execPath}" "${main}" "$@"\n`, { mode: 0o755 });

  const [setUp] = blocks('README.md', 'sh');
  const exported = setUp
    .split('\n')
    .filter((line) => line.startsWith('export '))
    .join('\n');
  const env = { PATH: `${sandbox.path('bin')}:${process.env.PATH}`, ...sandbox.env };
  const outputs = [];
  let ports = [];
  for (const block of ['README.md', 'docs/line.md', 'docs/decrypting.md'].flatMap((page) => blocks(page, 'sh'))) {
    const [, simulate] = /^keyroom (simulate .*) &$/m.exec(block) ?? [];
    if (simulate) {
      // The page's ports may be taken on this machine, so the readers choose their own.
      const { readers } = await sandbox.start(`${simulate.replace(/ --port \d+/, '')} --json`).document();
      ports = readers.map(({ address }) => address.split(':').at(-1));
    }
    const script = block.replace(/^.* &$/m, '').replace(/:910(\d)\b/g, (_, n) => `:${ports[n - 1]}`);
    const { stdout } = await promisify(execFile)('bash', ['-ec', `${exported}\n${script}`], {
      cwd: sandbox.folder,
      env,
    });
    outputs.push(stdout);
  }

  const answer = JSON.parse(outputs.find((output) => output.startsWith('{"card"')));
  // Each installation has its own fingerprints.
  const fingerprint = expect.stringMatching(/^[0-9A-F]{32}$/);
  expect(answer).toEqual({ ...JSON.parse(blocks('docs/decrypting.md', 'json')[0]), fingerprint });
  expect(outputs.join('')).toContain('4111111111111111');
}, 180_000);
