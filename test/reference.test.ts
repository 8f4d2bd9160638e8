import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { root, Sandbox } from './support/cli.js';

const pagesIn = (folder) =>
  Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')]));
const pages = pagesIn(join(root, 'docs/reference'));

const sandbox = new Sandbox();
afterAll(() => sandbox.close());

test('the reference is up to date (if not, run `npm run docs`)', async () => {
  const folder = sandbox.path('reference');
  await promisify(execFile)(process.execPath, [join(root, 'scripts/reference/write.js'), folder]);
  const fresh = pagesIn(folder);
  expect(Object.keys({ ...pages, ...fresh }).filter((name) => pages[name] !== fresh[name])).toEqual([]);
});

const examples = Object.entries(pages).flatMap(([page, text]) =>
  text.split(/^### /m).flatMap((entry) => {
    const blocks = [...entry.matchAll(/^```js\n(.*?)^```/gms)];
    return blocks.map(([, code]) => [page, entry.split('\n')[0], code]);
  }),
);
const AsyncFunction = (async () => {}).constructor;

test.each(examples)('the example in %s for %s gives the results that it shows', async (_page, _name, code) => {
  const results = code.split('// =>').length - 1;
  expect(results).toBeGreaterThan(0);
  expect.assertions(1 + results);
  const script = code
    .replace(/^import (\{[^}]*\}) from 'keyroom\/(\w+)';/gm, "const $1 = require('#$2');")
    .replace(/^(\S.*); \/\/ => (.*)$/gm, 'expect($1).toEqual($2);');
  await AsyncFunction('require', 'expect', script)(require, expect);
});
