// Fingerprints, references and alerts through the command and the console.
import { chromiumPath, launch, Visitor } from './support/browser.js';
import { Sandbox } from './support/cli.js';
import { pan, raw, startForDecryption, track2 } from './support/decryption.js';
import type { TestKms } from './support/kms.js';
import { describeWith } from './support/needs.js';

const box = new Sandbox();
let kms: TestKms;
let asShop;
beforeAll(async () => {
  ({ kms } = await startForDecryption());
  Object.assign(box.env, { KEYROOM_URL: kms.url, KEYROOM_TOKEN: kms.token });
  asShop = { env: { KEYROOM_TOKEN: kms.shop.options.token } };
});
afterAll(async () => {
  await box.close();
  await kms.close();
});

test('the command shows a fingerprint, and takes and finds a reference', async () => {
  const { ksn, ciphertext } = raw(track2);
  const { fingerprint } = await kms.shop.call('decrypt', raw(track2));
  const decrypt = (reference) =>
    box.run(`decrypt --ksn ${ksn} --ciphertext ${ciphertext} --reference ${reference}`, asShop);
  expect((await decrypt('order-7')).stdout).toMatch(new RegExp(`Fingerprint.*${fingerprint}.*Reference.*order-7`, 's'));
  expect(await decrypt(pan)).toMatchObject({ status: 1, stderr: expect.stringContaining('could be a card number') });
  expect((await box.json('audit list --reference order-7')).items).toMatchObject([{ detail: { ksn } }]);
});

test('the command lists and acknowledges an alert', async () => {
  await kms.shop.call('decryptBatch', { items: [{ payload: track2 }] });
  const { stdout } = await box.run('alert list --state open');
  expect(stdout).toContain('Card data arrived in clear');
  const [id] = /[\da-f-]{36}/.exec(stdout);
  expect(await box.json(`alert ack ${id} --reason checked`)).toMatchObject({ id, state: 'acknowledged' });
});

describeWith('Chromium', chromiumPath)('the console', () => {
  let browser;
  afterAll(() => browser?.close());

  test('leads from the overview to an alert, and acknowledges it', async () => {
    await kms.shop.call('decryptBatch', { items: [{ payload: track2 }] });
    const [{ message }] = (await kms.staff.call('listAlerts', { state: 'open' })).items;
    browser = await launch();
    const { visitor } = await Visitor.linked(browser, kms.url, kms.token);
    await visitor.follow(message);
    await visitor.see('Times seen');
    await visitor.inspect('alerts');
    await visitor.act('Acknowledge the alert', { Reason: 'Reader replaced' }, 'Acknowledge');
    await visitor.see('No alert is open.');
    expect((await kms.events({ kind: 'alert.acknowledged' })).at(-1).detail.reason).toBe('Reader replaced');
    expect(visitor.faults).toEqual([]);
  });
});
