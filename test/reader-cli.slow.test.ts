import { join } from 'node:path';
import { mifareCard, servePty, SimulatedReader, testCards } from '#simulator';
import { root, Sandbox } from './support/cli.js';
import { factoryKey, profileText, TestKms } from './support/kms.js';

let kms: TestKms;
const box = new Sandbox();
const pan = '4111111111111111';

beforeAll(async () => {
  kms = await TestKms.start();
});
afterAll(async () => {
  await box.close();
  await kms.close();
});

test('transact gives a payload that decrypts, and exits 1 for any other result', async () => {
  const { reader, link } = await kms.provisioned('SELLS');
  const transact = `reader transact --reader ${link.address} --amount`;
  const amounts = [];
  reader.once('waiting', ({ amount }) => amounts.push(amount) && reader.swipe());
  const { result, payload } = await box.json(`${transact} 1.15`);
  expect([result, amounts]).toEqual(['success', [115]]);
  expect((await kms.shop.call('decrypt', { payload })).card.pan).toBe(pan);

  reader.once('waiting', () => reader.press('cancel'));
  expect(await box.run(`${transact} 1 --json`)).toMatchObject({
    status: 1,
    json: { result: 'cancelled', payload: null },
  });
  expect((await box.run(`${transact} 1.005`)).status).toBe(2);
});

test('watch masks a clear card unless asked', async () => {
  const { reader, link } = await kms.plug('CLEAR');
  for (const reveal of ['', ' --reveal']) {
    const watching = box.start(`reader watch --reader ${link.address} --count 1 --json${reveal}`);
    await watching.waitFor(() => watching.stderr.includes('Watching CLEAR'));
    reader.press('enter');
    reader.swipe();
    const { json, stdout, stderr } = await watching.ended;
    expect(json.events).toMatchObject([{ button: 'enter' }, { event: 'card', maskedPan: '411111******1111' }]);
    expect((stdout + stderr).includes(pan)).toBe(reveal !== '');
  }
});

test('display, exceptions and mifare work the reader', async () => {
  const { reader, link } = await kms.plug('PARTS');
  const at = `--reader ${link.address}`;
  await box.json(`reader display ${at} --text Hello World --led-on green --beep 2`);
  expect(reader.state).toMatchObject({ leds: { green: 'on' }, beeps: 2 });
  expect(reader.state.display.lines.slice(0, 2)).toEqual(['Hello', 'World']);

  expect(await box.json(`reader exceptions add ${at}`, { input: `${pan}\n` })).toMatchObject({ added: 1 });
  expect((await box.json(`reader exceptions list ${at}`)).cards).toEqual(['411111******1111']);

  reader.place({ mifareCard: mifareCard() });
  const env = { KEYROOM_MIFARE_KEY: 'FFFFFFFFFFFF' };
  const data = '00112233445566778899AABBCCDDEEFF';
  await box.json(`reader mifare write ${at} --block 4 --data ${data}`, { env });
  expect(await box.json(`reader mifare read ${at} --block 4`, { env })).toMatchObject({ uid: '04A1B2C3', data });
  expect((await box.run(`reader mifare write ${at} --block 7 --data ${data} --json`, { env })).json.code).toBe(
    'sector_trailer',
  );
});

test('the vending machine takes a tap, has it decrypted, and shows the result', async () => {
  const { reader, link } = await kms.provisioned('VENDS', 'vending-example');
  const shown = [];
  reader.on('waiting', ({ amount }) => {
    shown.push(reader.state.display.lines.slice(0, 2));
    if (amount === 50) reader.endTransaction('more-than-one-card');
    else reader.swipe(testCards['visa-contactless']);
  });
  const { status, stdout } = await box.run([link.address], {
    program: [process.execPath, join(root, 'examples/vending-machine.mjs')],
    env: { KEYROOM_URL: kms.url, KEYROOM_TOKEN: kms.shop.options.token },
    input: '0.50\n1.50\n',
  });
  expect([status, shown]).toEqual([
    0,
    [
      ['0.50', 'Tap your card'],
      ['1.50', 'Tap your card'],
    ],
  ]);
  expect(stdout).toContain('No sale: more-than-one-card');
  expect(reader.state.display.lines.slice(0, 2)).toEqual(['Thank you', '476173******0010']);
});

test('retiring a reader warns of its transaction log', async () => {
  await kms.provisioned('WORN');
  const env = { KEYROOM_URL: kms.url, KEYROOM_TOKEN: kms.token };
  expect((await box.run('device retire WORN --reason worn --yes', { env })).stderr).toContain('transaction log');
});

test('the test card step outlasts a serial port that vanishes with the power', async () => {
  await kms.apply(profileText('tested', 'dukpt: { slot1: test-bdk }\ntestCard: true'));
  const reader = new SimulatedReader({ serial: 'USBPOWER', hostKey: factoryKey });
  const link = await servePty(reader);
  const onEvent = ({ type, message }) => type === 'prompt' && (message.includes('card') ? reader.swipe() : link.cut());
  const result = await kms.run(link, { profile: 'tested', merchant: 'shop', onEvent }).finally(() => link.close());
  expect(result).toMatchObject({ outcome: 'provisioned' });
});
