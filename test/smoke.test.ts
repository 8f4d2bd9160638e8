// One short pass through the built command and the console. The slow suite has the long walks.
import { chromiumPath, launch, Visitor } from './support/browser.js';
import { Sandbox } from './support/cli.js';
import { refusal, TestKms } from './support/kms.js';
import { describeWith } from './support/needs.js';

const box = new Sandbox();
let kms: TestKms;

beforeAll(async () => {
  kms = await TestKms.start();
  Object.assign(box.env, { KEYROOM_URL: kms.url, KEYROOM_TOKEN: kms.token });
});
afterAll(async () => {
  await box.close();
  await kms.close();
});

test('the command provisions a reader, decrypts its swipe and verifies the trail', async () => {
  const { reader, link } = await kms.plug('SMOKE01');
  const run = await box.json(`station run --once --profile simple --merchant shop --reader ${link.address}`);
  expect(run.readers).toMatchObject([{ outcome: 'provisioned' }]);

  const env = { KEYROOM_TOKEN: kms.shop.options.token };
  const answer = await box.json(['decrypt', reader.swipe().toString('latin1')], { env });
  expect(answer).toMatchObject({ device: 'SMOKE01', card: { pan: '4111111111111111' } });
  expect(await box.json('audit verify')).toMatchObject({ ok: true });
});

test('the command reports a refusal by its code and exit status', async () => {
  const { code } = await refusal(kms.staff.call('getDevice', { serial: 'ABSENT1' }));
  expect(await box.run('device show ABSENT1 --json')).toMatchObject({ status: 1, json: { ok: false, code } });
});

describeWith('Chromium', chromiumPath)('the console', () => {
  let browser;
  beforeAll(async () => void (browser = await launch()));
  afterAll(() => browser?.close());

  test("shows a device's proven key", async () => {
    await kms.provisioned('SMOKE02');
    const { slots } = await kms.staff.call('getDevice', { serial: 'SMOKE02' });
    const { visitor } = await Visitor.linked(browser, kms.url, kms.token);
    await visitor.open('Devices');
    await visitor.follow('SMOKE02');
    const [row] = await visitor.rows('Key slots', 'Proven');
    expect(row.slice(0, 5)).toEqual(['1', 'Proven', 'test-bdk', slots[0].initialKsn, slots[0].kcv]);
    expect(visitor.faults).toEqual([]);
  });
});
