import * as dukpt from '#dukpt';
import { bytes, pan, raw, startForDecryption, swiped, track2 } from './support/decryption.js';
import { ansiBdk, refusal, TestKms } from './support/kms.js';
import { magTekMessage } from './support/reader-output.js';

const { toHex } = dukpt;
const message = toHex(Buffer.from('4012345678909D987'));
const ksnOf = (counter) => `FFFF9876543210E${toHex(Buffer.of(0, 0, counter)).slice(1)}`;
const keyOf = (ksn) => dukpt.deriveTransactionKey(dukpt.deriveInitialKey(bytes(ansiBdk), bytes(ksn)), bytes(ksn));
const requestMac = (ksn, data = bytes(message)) => dukpt.retailMac(dukpt.workingKey(keyOf(ksn), 'macRequest'), data);

const terms = { ksnPrefix: 'FFFF98', macs: ['verify', 'generate'] };

let kms: TestKms;
let masked, rival;
const grant = (terms, name = 'test-bdk') =>
  kms.staff.call('setKeyGrants', { name, grants: [{ merchant: 'shop', ...terms }] });
const verify = (input, client = masked) => client.call('verifyMac', { message, ...input });
const generate = (input, client = masked) => client.call('generateMac', { message, ...input });
const codeOf = (answer) =>
  answer.then(
    () => 'ok',
    ({ code }) => code,
  );
const events = (count) =>
  kms.sql(`SELECT kind, key, detail FROM audit_events WHERE kind LIKE 'mac.%' ORDER BY seq DESC LIMIT ${count}`);

beforeAll(async () => ({ kms, masked, rival } = await startForDecryption()));
beforeEach(() => grant(terms));
afterAll(() => kms.close());

test("verifies X9.24-1's request and generates its response, on the record", async () => {
  const ksn = ksnOf(1);
  expect(await verify({ ksn, mac: '9CCC7817' })).toEqual({ valid: true, algorithm: 'retail', key: 'test-bdk', ksn });
  expect((await generate({ ksn, length: 4 })).mac).toBe('20364223');
  expect(await refusal(verify({ ksn, mac: '9CCC7818' }))).toMatchObject({ status: 422, code: 'mac_mismatch' });
  const recorded = await events(3);
  expect(recorded.map(({ kind }) => kind)).toEqual(['mac.refused', 'mac.generated', 'mac.verified']);
  expect(JSON.stringify(recorded)).toContain(ksn);
  expect(JSON.stringify(recorded)).not.toMatch(new RegExp(`${message}|9CCC781|20364223`));

  await grant({ macs: ['generate'] });
  await generate({ ksn: `${pan}E001` });
  expect(JSON.stringify(await events(1))).not.toContain(pan);
});

test("a generated MAC is never a request's, nor a block under a key of PINs or cards", async () => {
  const [ksn, block] = [ksnOf(2), '0123456789ABCDEF'];
  const blocks = ['transaction', 'pin', 'dataRequest', 'dataVariant', 'macRequest'].map((variant) =>
    toHex(dukpt.tdesEncrypt(dukpt.workingKey(keyOf(ksn), variant), bytes(block), { mode: 'ecb' })),
  );
  for (const algorithm of ['retail', 'cbc', 'cmac']) {
    const { mac } = await generate({ ksn, algorithm, message: block });
    expect(blocks).not.toContain(mac);
    expect(await codeOf(verify({ ksn, algorithm, message: block, mac }))).toBe('mac_mismatch');
  }
  expect(await codeOf(generate({ ksn, direction: 'request' }))).toBe('invalid_request');
});

test('each use needs a grant that names it and covers the KSN', async () => {
  const ksn = ksnOf(3);
  const both = async (client?) => [
    await codeOf(verify({ ksn, mac: toHex(requestMac(ksn)) }, client)),
    await codeOf(generate({ ksn }, client)),
  ];
  expect(await both(rival)).toEqual(['mac_not_granted', 'mac_not_granted']);
  for (const [terms, expected] of [
    [{}, ['mac_not_granted', 'mac_not_granted']],
    [{ macs: ['verify'] }, ['ok', 'mac_not_granted']],
    [{ macs: ['generate'] }, ['mac_not_granted', 'ok']],
    [{ macs: ['verify', 'generate'], ksnPrefix: '6299' }, ['mac_not_granted', 'mac_not_granted']],
  ]) {
    await grant(terms);
    expect(await both()).toEqual(expected);
  }
  expect(await codeOf(grant({ macs: ['verify'] }, 'test-host'))).toBe('wrong_key_type');
});

test("a grant reaches neither another merchant's device nor a quarantined one", async () => {
  const theirs = await kms.plug('THEIRS1', { ksn: bytes('FFFF9700000008E00000') });
  await kms.staff.call('setKeyGrants', { name: 'test-bdk', grants: [] });
  expect(await kms.run(theirs.link, { profile: 'simple', merchant: 'rival' })).toMatchObject({ code: 'ok' });
  await grant({ macs: ['verify', 'generate'] }, 'test-bdk-2');
  const foreign = 'FFFF9700000008E00005';
  const key = dukpt.deriveTransactionKey(dukpt.deriveInitialKey(bytes(ansiBdk), bytes(foreign)), bytes(foreign));
  const mac = toHex(dukpt.dukptMac(key, bytes(foreign), 'request', bytes(message)));
  expect(await codeOf(generate({ ksn: foreign }))).toBe('unknown_device');
  expect(await codeOf(verify({ ksn: foreign, mac }))).toBe('mac_mismatch');
  await kms.staff.call('setKeyGrants', { name: 'test-bdk-2', grants: [] });

  await grant({ macs: ['generate'], ksnPrefix: 'FFFF98' });
  const { reader } = await kms.provisioned('OURS001', 'simple', { ksn: bytes('FFFF9800000009E00000') });
  const ksn = swiped(reader).payload.split('|')[4];
  expect(await generate({ ksn })).toMatchObject({ device: 'OURS001' });
  await kms.staff.call('setDeviceState', { serial: 'OURS001', action: 'quarantine', reason: 'Opened' });
  expect(await codeOf(generate({ ksn }))).toBe('device_quarantined');
});

describe('a message', () => {
  const arqc = (macOf, options?) => {
    const { ksn, ciphertext } = raw(bytes(`5711${pan}D30121010000000000`));
    const macKsn = options?.macKsn ?? ksn;
    return toHex(magTekMessage(ksn, bytes(ciphertext), (data) => macOf(macKsn, data), options));
  };
  const decrypt = (payload) => masked.call('decrypt', { payload });

  test('guesses and generated MACs are limited under each KSN, and a retry is not', async () => {
    const ksn = ksnOf(4);
    const numbers = Array.from({ length: 22 }, (_, n) => toHex(Buffer.of(0, 0, 0, n)));
    const tally = async (send) => (await Promise.all(numbers.map((it) => codeOf(send(it))))).toSorted();
    const past = ['too_many_attempts', 'too_many_attempts'];
    expect(await tally((mac) => verify({ ksn, mac }))).toEqual([...Array(20).fill('mac_mismatch'), ...past]);
    expect(await codeOf(verify({ ksn, mac: toHex(requestMac(ksn)) }))).toBe('too_many_attempts');
    for (let pass = 0; pass < 2; pass++) {
      expect(await tally((it) => generate({ ksn, message: it }))).toEqual([...Array(20).fill('ok'), ...past]);
    }
  });

  test.each([
    [{ mac: '9CCC78' }, 'bad_mac_length'],
    [{ mac: '00'.repeat(9) }, 'bad_mac_length'],
    [{ message: 'hello' }, 'bad_hex'],
    [{ ksn: ksnOf(0) }, 'bad_counter'],
    [{ algorithm: 'hmac-sha256' }, 'bad_mac_options'],
    [{ algorithm: 'cmac', padding: 2 }, 'bad_mac_options'],
    [{ keyBits: 128 }, 'bad_mac_options'],
  ])('bad input %j is %s', async (fault, code) => {
    expect(await codeOf(verify({ ksn: ksnOf(1), mac: '9CCC7817', ...fault }))).toBe(code);
  });

  test("MagTek's MAC is checked, and a wrong one is reported", async () => {
    for (const options of [{}, { coversLength: false }, { macKsn: ksnOf(9) }]) {
      const payload = arqc(requestMac, options);
      expect(await decrypt(payload)).toMatchObject({ mac: 'verified', card: { maskedPan: '411111******1111' } });
      const changed = await decrypt(payload.replace('DFDF520105', 'DFDF520106'));
      expect(changed).toMatchObject({ mac: 'mismatch', warnings: [expect.stringMatching(/MAC is wrong/)] });
    }
    expect(await decrypt(arqc(() => Buffer.alloc(4)))).not.toHaveProperty('mac');
  });

  test('a grant that requires the MAC refuses a wrong one, a generated one, and none', async () => {
    await grant({ ...terms, requireMac: true });
    const responseMac = (ksn, data) => dukpt.dukptMac(keyOf(ksn), bytes(ksn), 'response', data);
    const payloads = [arqc(requestMac), arqc(responseMac), arqc(requestMac).slice(0, -8)];
    expect(await Promise.all(payloads.map((it) => codeOf(decrypt(it))))).toEqual([
      'ok',
      'mac_mismatch',
      'mac_required',
    ]);
    expect(await codeOf(masked.call('decrypt', raw(track2)))).toBe('mac_required');
    expect(await codeOf(generate({ ksn: ksnOf(5) }))).toBe('ok');
  });
});
