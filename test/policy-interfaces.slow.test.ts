import { createHash } from 'node:crypto';
import { policyControls } from '#api';
import { Database } from '#kms/database/database';
import { loadSettings } from '#kms/settings';
import { chromiumPath, launch, Visitor } from './support/browser.js';
import { Sandbox } from './support/cli.js';
import { describeWith } from './support/needs.js';

const box = new Sandbox();
const serials = Array.from({ length: 30 }, (_, at) => `UIC${1000 + at}`);
const create = (name) => box.json(`batch create ${name} --profile kiosk --merchant shop --manifest list.txt`);

beforeAll(async () => {
  box.env.KEYROOM_TOKEN = (await box.json('init --data-dir data')).token;
  await box.serve();
  await Promise.all([box.json('merchant create shop'), box.json('key generate host --type host')]);
  await box.json(`profile apply ${box.write('kiosk.yaml', 'name: kiosk\nhostKey: host\noutput: rsa\n')}`);
  box.write('list.txt', serials.join('\n'));
});
afterAll(() => box.close());

describe('the command', () => {
  test('sets and shows a control', async () => {
    expect((await box.run('policy set host-key-backup on')).stderr).toMatch(/"host" is in no backup/);
    await box.json('backup --out room.backup', { input: 'a placeholder passphrase' });
    const { stdout, stderr } = await box.run('policy show');
    expect([stdout, stderr]).toEqual([expect.stringMatching(/host-key-backup +on .*\nbdk-assignment +off/), '']);
  });

  test.each(['policy set nothing on', 'policy set host-key-backup yes', 'init --data-dir other --strict'])(
    '%s is a mistake of usage',
    async (args) => expect((await box.run(args)).status).toBe(2),
  );

  test("shows a batch's keys and whole list before it is approved, and saves the list", async () => {
    await create('first');
    const { sha256 } = await box.json('batch export first --out first.jsonl');
    expect(createHash('sha256').update(box.read('first.jsonl')).digest('hex').toUpperCase()).toBe(sha256);
    const { status, stderr } = await box.run('batch approve first');
    expect(status).toBe(0);
    for (const text of [(await box.json('key show host')).kcv, sha256, ...serials]) expect(stderr).toContain(text);
  });

  test('init --production --strict turns every control on', async () => {
    const strict = new Sandbox();
    try {
      await strict.json('init --data-dir data --production --strict --admin admin-a admin-b');
      const database = await Database.open(loadSettings({}, { dataDir: strict.path('data') }));
      const rows = await database.db.query('SELECT controls FROM policy').finally(() => database.close());
      expect(rows).toEqual([{ controls: policyControls }]);
    } finally {
      await strict.close();
    }
  });
});

describeWith('Chromium', chromiumPath)('the console', () => {
  let browser, user: Visitor;
  beforeAll(async () => {
    browser = await launch();
    ({ visitor: user } = await Visitor.linked(browser, box.env.KEYROOM_URL, box.env.KEYROOM_TOKEN));
  });
  afterAll(() => browser?.close());

  test('turns a control on and off', async () => {
    await user.open('Policy');
    await user.act('Turn on two-person-release', {}, 'Turn on');
    await user.closed();
    await user.page.getByRole('button', { name: 'Turn off two-person-release' }).waitFor();
    await user.inspect('policy');
    await user.act('Turn off two-person-release', {}, 'Turn off');
    await user.page.getByRole('button', { name: 'Turn on two-person-release' }).waitFor();
  });

  test("shows a waiting batch's keys and list", async () => {
    await create('second');
    await user.open('Batches');
    await user.follow('second');
    await user.see((await box.json('key show host')).kcv);
    expect(await user.rows('The whole list', 'UIC1000')).toHaveLength(25);
    await user.inspect('batch approval');
    await user.press('Next');
    expect(await user.rows('The whole list', 'UIC1029')).toHaveLength(5);
    const list = await user.download(() => user.press('Download the list'));
    expect(list.toString().match(/UIC\d+/g)).toEqual(serials);
  });
});
