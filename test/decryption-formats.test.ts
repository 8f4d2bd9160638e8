// What can be decrypted, and what comes back.
import { randomBytes } from 'node:crypto';
import {
  aesEncrypt,
  deriveAesInitialKey,
  deriveAesWorkingKey,
  deriveInitialKey,
  deriveTransactionKey,
  encodePinBlock0,
  toHex,
  workingKey,
} from '#dukpt';
import { testCards } from '#simulator';
import { ansiBdk, base64, profileText, refusal, TestKms } from './support/kms.js';

import { bytes, pan, raw, startForDecryption, swiped, text, track2 } from './support/decryption.js';

let kms: TestKms;
let masked, rival;
beforeAll(async () => {
  ({ kms, masked, rival } = await startForDecryption());
});
afterAll(() => kms.close());

const decrypt = (item, client = kms.shop, options = {}) => client.call('decrypt', item, options);

describe('Bezel5 output', () => {
  const dressing =
    'settings: { envelope: true, preamble: pre01, postamble: POST, track1Prefix: BE501, track2Suffix: BE502 }';
  test.each([
    ['dukpt-tdes', ''],
    ['dukpt-aes', ''],
    ['rsa', ''],
    ['dukpt-tdes', dressing],
    ['dukpt-aes', dressing],
    ['rsa', dressing],
  ])('%s %s', async (output, settings) => {
    const name = `${output}${settings.length}`;
    await kms.apply(profileText(name, `dukpt: { slot1: test-bdk }\nsessionId: random\n${settings}`, output));
    const { reader } = await kms.provisioned(name, name);
    const forms = [
      swiped(reader),
      swiped(reader, undefined, { encoding: 'base64' }),
      { payload: toHex(reader.swipe()) },
    ];
    if (output !== 'rsa')
      forms.push(swiped(reader, undefined, { result: true }), swiped(reader, undefined, { usb: true }));
    for (const form of forms) {
      expect(await decrypt({ ...form, device: name })).toEqual({
        fingerprint: expect.stringMatching(/^[0-9A-F]{32}$/),
        card: {
          maskedPan: '411111******1111',
          pan,
          expiry: '3012',
          serviceCode: '101',
          name: 'TEST/CARD',
          luhnValid: true,
        },
        tracks: { track1: testCards.visa.track1, track2 },
        format: 'bezel5',
        device: name,
        ksn: output === 'rsa' ? undefined : expect.stringMatching(/^[0-9A-F]{20}$/),
        replay: false,
      });
    }
  });

  test('spaces, lower case and line ends change nothing, even to whether it is a replay', async () => {
    const { reader } = await kms.provisioned('PASTED1', 'session');
    const { payload } = swiped(reader);
    const pasted = ` ${payload.toLowerCase().replace(/.{50}/g, '$& \r\n')}\n`;
    const first = await decrypt({ payload: pasted });
    expect(first.card.pan).toBe(pan);
    expect(await decrypt({ payload })).toEqual({ ...first, replay: true });
  });

  test('contactless track 3 and wallet data come named, and a masked answer shows nothing of the cardholder', async () => {
    const { reader } = await kms.provisioned('TAPPED1', 'session');
    for (const [card, number] of [
      ['visa-contactless', '4761739001010010'],
      ['mastercard-contactless', '5413330089010434'],
    ]) {
      const { emv } = await decrypt(swiped(reader, testCards[card]));
      expect(emv).toMatchObject({
        '5A': { value: number },
        '9F26': { name: 'Application cryptogram', value: 'AABBCCDDEEFF1122' },
      });
      const hidden = await decrypt(swiped(reader, testCards[card]), masked);
      expect(hidden.emv['9F26']).toEqual(emv['9F26']);
      expect(JSON.stringify(hidden)).not.toMatch(new RegExp(`${number.slice(6, 12)}|TEST|track`));
    }
    expect((await decrypt(swiped(reader, testCards['google-wallet']))).wallet).toMatchObject({ wallet: 'google' });
    expect((await decrypt(swiped(reader, testCards.isis))).wallet).toMatchObject({ customerId: '0102030405060708' });
    expect(await decrypt(swiped(reader, testCards.isis), masked)).not.toHaveProperty('wallet');
    const walletOnly = await decrypt(swiped(reader, { wallet: testCards.isis.wallet, contactless: true }));
    expect(walletOnly).toMatchObject({ card: { maskedPan: null }, wallet: { wallet: 'isis' } });
  });

  test('the record finds slot 2 after a rollover', async () => {
    const { reader } = await kms.provisioned('ROLLED1', 'session');
    reader.setCounter(1, 0x1ff800);
    expect((await decrypt(swiped(reader))).replay).toBe(false);
    expect((await kms.events({ device: 'ROLLED1' })).at(-1)).toMatchObject({
      kind: 'card.decrypted',
      key: 'test-bdk-2',
    });
  });

  test('a wrong or missing session ID is refused', async () => {
    const { reader } = await kms.provisioned('SESSION1', 'session');
    const { payload } = swiped(reader);
    const without = payload.split('|').slice(0, 5).join('|');
    expect(await refusal(decrypt({ payload: `${without}|` }))).toMatchObject({ code: 'session_missing' });
    reader.state.sessionId = '0123456789ABCDEF';
    expect(await refusal(decrypt(swiped(reader)))).toMatchObject({ status: 403, code: 'session_mismatch' });
    expect((await decrypt({ payload })).replay).toBe(false);
  });

  test('a session ID under AES may be cut to the eight bytes that the manual gives its field', async () => {
    await kms.apply(profileText('aes-session', 'dukpt: { slot1: test-bdk }\nsessionId: random', 'dukpt-aes'));
    const { reader } = await kms.provisioned('SESSION2', 'aes-session');
    const cut = () => {
      const fields = swiped(reader).payload.split('|');
      expect(fields[5]).toHaveLength(32);
      return { payload: [...fields.slice(0, 5), fields[5].slice(0, 16)].join('|') };
    };
    expect((await decrypt(cut())).card.pan).toBe(pan);
    reader.state.sessionId = '0123456789ABCDEF';
    expect(await refusal(decrypt(cut()))).toMatchObject({ code: 'session_mismatch' });
  });

  test('every failure of an RSA swipe looks the same', async () => {
    const { reader } = await kms.provisioned('ORACLE1', 'rsa0');
    const notATrack = text(reader.swipe({ track1: 'not card data' }));
    const blocks = [Buffer.alloc(256, 0xff), Buffer.alloc(256, 1), randomBytes(256).fill(1, 0, 1), randomBytes(128)];
    const payloads = [notATrack, ...blocks.map((block) => `3|${block.toString('base64')}|`)];
    const answers = await Promise.all(payloads.map((payload) => refusal(decrypt({ payload, device: 'ORACLE1' }))));
    expect(new Set(answers.map(({ status, code, detail }) => `${status} ${code} ${detail}`)).size).toBe(1);
    expect(answers[0].code).toBe('undecryptable');
  });
});

describe('any reader, by KSN and ciphertext', () => {
  test.each([
    ['an LRC', `${track2}5`],
    ['80 00 padding', Buffer.concat([Buffer.from(track2), bytes('8000')])],
    ['packed nibbles', bytes(`${pan}D30121010000000000F0`)],
    ["a maker's tag", Buffer.concat([bytes('DF8111'), Buffer.of(track2.length), Buffer.from(track2)])],
    ['EMV tags', bytes(`5A08${pan}5F2403301231`)],
  ])('with %s gives the same card', async (_, plain) => {
    expect((await decrypt(raw(plain))).card).toMatchObject({ pan, expiry: '3012', luhnValid: true });
  });

  const track1 = `%B${pan}^TEST/CARD^3012101000?`;
  const pinBlock = encodePinBlock0('1234', pan);

  test('of tracks that were encrypted apart and joined gives them all, and nothing else that is joined on', async () => {
    for (const variant of ['data', 'pin']) {
      const joined = raw([track1, bytes(`${pan}D30121010000000000F0`), '+0123456789?'], { variant });
      expect((await decrypt(joined)).tracks).toEqual({ track1, track2, track3: '+0123456789?' });
      expect(await refusal(decrypt(raw([track2, pinBlock], { variant })))).toMatchObject({ code: 'undecryptable' });
    }
  });

  test('under the bare data variant may be ECB and six-bit text, which the PIN key may not', async () => {
    const codes = [...Buffer.from(track1)].map((code) => code - 0x20);
    const bits = [...codes, codes.reduce((a, b) => a ^ b)].map((code) => code.toString(2).padStart(6, '0')).join('');
    const sixBit = Buffer.from(bits.match(/.{1,8}/g).map((byte) => parseInt(byte.padEnd(8, '0'), 2)));
    for (const [plain, mode] of [
      [track1, 'ecb'],
      [sixBit, 'ecb'],
      [sixBit, 'cbc'],
    ]) {
      expect((await decrypt(raw(plain, { variant: 'dataVariant', mode }))).tracks).toEqual({ track1 });
      expect(await refusal(decrypt(raw(plain, { variant: 'pin', mode })))).toMatchObject({ code: 'undecryptable' });
    }
  });

  test('in ECB does not serve a masked token, since its blocks can be reordered', async () => {
    const [cbc, ecb] = ['cbc', 'ecb'].map((mode) => raw(track2, { variant: 'dataVariant', mode }));
    expect((await decrypt(cbc, masked)).card.maskedPan).toBe('411111******1111');
    expect(await refusal(decrypt(ecb, masked))).toMatchObject({ code: 'undecryptable' });
  });

  test("in a maker's EMV output gives only the tags that were encrypted", async () => {
    const { ksn, ciphertext } = raw(bytes(`5711${pan}D30121010000000000`));
    const idtech = `C0FFEE120A${ksn}57C118${ciphertext}9F26080102030405060708`;
    const magtek = `0030F92EDFDF5400DFDF5918${ciphertext}DFDF560A${ksn}`;
    for (const [format, payload] of Object.entries({ idtech, magtek })) {
      const answer = await decrypt({ payload });
      expect(answer).toMatchObject({ format, card: { pan, expiry: '3012' } });
      expect(Object.keys(answer.emv)).toEqual(['57']);
      expect(await refusal(decrypt({ ksn, ciphertext: payload }))).toMatchObject({ code: 'payload_as_ciphertext' });
    }
  });

  test('in an ID TECH frame that does not state its cipher may be AES', async () => {
    const ksn = bytes('FFFF9876543210E00080');
    const key = workingKey(deriveTransactionKey(deriveInitialKey(bytes(ansiBdk), ksn), ksn), 'dataRequest');
    const track = Buffer.from(`;${pan}=301210100?`.padEnd(32, '\0'));
    const data = Buffer.concat([
      bytes('0012001C00'),
      Buffer.alloc(28, '*'),
      aesEncrypt(key, track, { mode: 'cbc' }),
      ksn,
    ]);
    const checks = [data.reduce((a, b) => a ^ b), data.reduce((a, b) => a + b, 0)];
    const payload = toHex(Buffer.from([2, data.length, 0, ...data, ...checks, 3]));
    expect((await decrypt({ payload })).card.pan).toBe(pan);
  });

  test('an IV serves a token that sees card numbers, and no other', async () => {
    expect((await decrypt(raw(track2, { iv: randomBytes(8) }))).card.pan).toBe(pan);
    expect(await refusal(decrypt(raw(track2, { iv: randomBytes(8) }), masked))).toMatchObject({
      code: 'iv_not_allowed',
    });
    expect((await decrypt(raw(track2, { iv: Buffer.alloc(8) }), masked)).card.maskedPan).toBe('411111******1111');
  });

  test.each([16, 24, 32])('under an AES BDK of %i bytes', async (length) => {
    const [name, bdk, ksn] = [`aes-${length}`, randomBytes(length), bytes(`12345678901234${length}00000007`)];
    await kms.staff.call('importKey', { name, type: 'bdk-aes', file: base64(toHex(bdk)) });
    await kms.staff.call('setKeyGrants', { name, grants: [{ merchant: 'shop', ksnPrefix: toHex(ksn).slice(0, 16) }] });
    for (const type of ['AES128', `AES${length * 8}`]) {
      const key = deriveAesWorkingKey(deriveAesInitialKey(bdk, ksn), ksn, 'dataEncrypt', type);
      const ciphertext = toHex(aesEncrypt(key, Buffer.from(track2.padEnd(48, '\0')), { mode: 'cbc' }));
      expect((await decrypt({ ksn: toHex(ksn), ciphertext })).card.pan).toBe(pan);
    }
  });

  test('a key serves only its granted prefixes and variants', async () => {
    const underPin = (start) => raw(track2, { start, variant: 'pin' });
    expect((await decrypt(underPin('FFFF9876543210E'))).card.pan).toBe(pan);
    expect(await refusal(decrypt(underPin('629949011900000')))).toMatchObject({ code: 'undecryptable' });
    expect(await refusal(decrypt({ ...underPin('629949011900000'), variant: 'pin' }))).toMatchObject({
      code: 'variant_not_allowed',
    });
    expect(await refusal(decrypt({ ...raw(track2, { start: '777700000000000' }), key: 'test-bdk' }))).toMatchObject({
      code: 'unknown_device',
    });
    expect(await refusal(decrypt(raw(track2), rival))).toMatchObject({ code: 'unknown_device' });
  });

  test('nothing but card data comes back', async () => {
    for (const plain of [encodePinBlock0('1234', pan), 'a secret that is no card', randomBytes(80)]) {
      const problem = await refusal(decrypt({ ...raw(plain, { variant: 'pin' }), variant: 'pin' }));
      expect(problem).toMatchObject({ status: 422, code: 'undecryptable' });
    }
  });

  test.each([
    [{ ciphertext: '01ZZ23' }, 422, /position 3/],
    [{ ciphertext: '012' }, 422, /odd|3 hex digits/],
    [{ ciphertext: '0'.repeat(70) }, 422, /block size is 8/],
    [{ ciphertext: '1|AB|CD' }, 422, /Send it as `payload`/],
    [{ ciphertext: '0'.repeat(16_385) }, 413, /16 KiB/],
    [{ ksn: '12' }, 422, /KSN/],
    [{ iv: '00' }, 422, /one block/],
    [{ payload: 'x' }, 400, /takes no `ksn`/],
    [{ ksn: undefined }, 400, /Give `payload`/],
    [{ ksn: undefined, ciphertext: undefined, payload: 'hello' }, 422, /no format that Keyroom knows/],
    [{ ksn: undefined, ciphertext: undefined, payload: track2 }, 422, /clear/],
  ])('bad input %# is named', async (fault, status, detail) => {
    const problem = await refusal(decrypt({ ...raw(track2), ...fault }));
    expect(problem).toMatchObject({ status, detail: expect.stringMatching(detail) });
    expect(problem.detail).not.toContain(pan);
  });
});
