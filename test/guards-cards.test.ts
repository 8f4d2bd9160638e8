// What a sender who changes the ciphertext can learn, and which card number comes back.
import { createDecipheriv } from 'node:crypto';
import fc from 'fast-check';
import * as dukpt from '#dukpt';
import { bytes, startForDecryption, swiped } from './support/decryption.js';
import { ansiBdk, base64, profileText, refusal, TestKms } from './support/kms.js';
import { allOrSample } from './support/sample.js';
import { contents, envelopes, formats, pan, tags, tlv, track1, track2 } from './support/swipe-formats.js';

const { toHex } = dukpt;
const maskedPan = '476173******6318';
const aesBdk = bytes('FEDCBA9876543210F1F1F1F1F1F1F1F1');
const processorKey = bytes('5A'.repeat(31) + '01');
const starts = { granted: 'FFFF9876543210E00000', ecb: 'FFFF9800000007E00000', aes: '123456789012345600000000' };

let kms: TestKms;
let masked, rival;
beforeAll(async () => {
  ({ kms, masked, rival } = await startForDecryption());
  for (const [name, type, key] of [
    ['aes', 'bdk-aes', aesBdk],
    ['processor', 'data-aes', processorKey],
  ]) {
    await kms.staff.call('importKey', { name, type, file: base64(toHex(key)) });
    await kms.staff.call('setKeyGrants', { name, grants: [{ merchant: 'shop', variants: ['data', 'pin'] }] });
  }
  await kms.apply(profileText('ecb', 'dukpt: { slot1: test-bdk }\ndialect: { trackCipher: ecb }'));
  await kms.provisioned('ECB0001', 'ecb', { ksn: bytes(starts.ecb), dialect: { trackCipher: 'ecb' } });
});
afterAll(() => kms.close());

/** A reader's next transaction. */
function transaction(cipher = 'tdes', variant = 'data', ksn = nextKsn(cipher)) {
  const mode = cipher.endsWith('ecb') ? 'ecb' : 'cbc';
  const size = cipher.startsWith('aes') ? 16 : 8;
  let key;
  if (cipher === 'aes-dukpt') {
    const usage = variant === 'pin' ? 'pin' : 'dataEncrypt';
    key = dukpt.deriveAesWorkingKey(dukpt.deriveAesInitialKey(aesBdk, ksn), ksn, usage, 'AES128');
  } else {
    const name = variant === 'pin' ? 'pin' : cipher === 'bare-variant' ? 'dataVariant' : 'dataRequest';
    key = dukpt.workingKey(dukpt.deriveTransactionKey(dukpt.deriveInitialKey(bytes(ansiBdk), ksn), ksn), name);
  }
  const pad = (plain) => Buffer.concat([Buffer.from(plain)], Math.ceil(plain.length / size) * size);
  const encrypt = (plain) => (size === 16 ? dukpt.aesEncrypt : dukpt.tdesEncrypt)(key, pad(plain), { mode });
  const raw = (plain) => envelopes.raw(toHex(ksn), [encrypt(plain)]);
  return { ksn: toHex(ksn), size, pad, encrypt, raw };
}

const counters = { ...starts };
function nextKsn(cipher) {
  const reader = cipher === 'aes-dukpt' ? 'aes' : cipher.endsWith('ecb') ? 'ecb' : 'granted';
  const last = bytes(counters[reader]);
  const ksn = dukpt.withCounter(last, dukpt.nextCounter(last));
  counters[reader] = toHex(ksn);
  return ksn;
}

const decrypt = (item, client = kms.shop, options = {}) => client.call('decrypt', item, options);
const batch = async (client, items) => (await client.call('decryptBatch', { items })).results;
const codes = async (client, items) => (await batch(client, items)).map(({ error }) => error?.code ?? 'ok');
const blocksOf = (data, size = 8) =>
  Array.from({ length: data.length / size }, (_, at) => data.subarray(at * size, (at + 1) * size));
const xor = (a, b) => Buffer.from(a.map((byte, at) => byte ^ (b[at] ?? 0)));
const ascii = (text) => toHex(Buffer.from(text));
const pinBlock = dukpt.encodePinBlock0('7391', pan);

async function passOn(item, client, content = 'json') {
  const answer = await client.call('reencrypt', { ...item, to: 'processor', content });
  const decipher = createDecipheriv('aes-256-gcm', processorKey, bytes(answer.iv)).setAuthTag(bytes(answer.tag));
  return { ...answer, text: decipher.update(answer.ciphertext, 'hex', 'utf8') + decipher.final('utf8') };
}

describe('the card number', () => {
  const other = '378282246310005';

  test.each([
    ['text', ['9F4E', ascii(other)]],
    ['nibbles', ['DF8120', `${other}F`]],
    ['a serial that looks like a track', ['DFDF25', ascii('112233445566D7')]],
  ])("is that of the card's own tags, whatever digits another tag holds as %s", async (_, digits) => {
    const chip = tlv(digits, tags.track2, tags.pan);
    expect((await decrypt(transaction().raw(chip))).card.pan).toBe(pan);
    expect((await passOn(transaction().raw(chip), masked, 'pan')).text).toBe(pan);
    const alone = transaction().raw(tlv(digits, tags.expiry, tags.amount));
    expect(await refusal(decrypt(alone))).toMatchObject({ code: 'undecryptable' });
  });

  test.each([
    ['tags 57 and 5A', [tlv(tags.track2, ['5A', `${other}F`])]],
    ['two tags 5A', [tlv(tags.pan, tags.expiry, ['5A', `${other}F`])]],
    ["tag 57 and a maker's track", [tlv(tags.track2, ['DFDF06', ascii(`;${other}=3012201?`)])]],
    ['tracks 1 and 2', [track1, `;${other}=3012201?`]],
    ['track 2 and a contactless track 3', [`;${other}=3012201?`, contents['a contactless track 3'][2]]],
  ])('is refused when %s disagree', async (_, fields) => {
    const { ksn, encrypt } = transaction();
    expect(await refusal(decrypt(envelopes.bezel5(ksn, fields.map(encrypt))))).toMatchObject({ code: 'undecryptable' });
  });

  test("is not cut short by reading a packed track's first digits as a tag and a length", async () => {
    const item = transaction().raw(bytes('4111739582046318D301220100000567000000C103ABCDEF'));
    expect(await refusal(decrypt(item))).toMatchObject({ code: 'undecryptable' });
  });
});

describe('a masked token', () => {
  const chip = contents['chip data, the card first'][0];

  test('gets no opaque tag, so a block that is moved into one is not read; re-encryption carries them', async () => {
    const { ksn, encrypt, raw } = transaction();
    const blocks = blocksOf(encrypt(chip));
    const answer = await decrypt(envelopes.raw(ksn, blocks.with(7, blocks[0])), masked);
    expect(answer.card).toEqual({ maskedPan, expiry: '3012', serviceCode: '201', luhnValid: true });
    expect(Object.keys(answer.emv).sort()).toEqual(['5F24', '9F02']);
    const { text } = await passOn(raw(chip), masked);
    expect(JSON.parse(text).emv['9F10'].value).toBe(tags.issuerData[1]);
    expect(text.length % 256).toBe(0);
  });

  test('cannot shorten tag 5A to make hidden digits the last four', async () => {
    const { ksn, encrypt } = transaction();
    const blocks = blocksOf(encrypt(tlv(tags.expiry, tags.amount, ['9F10', 'AB'.repeat(14)], tags.pan)));
    const forged = [...blocks.slice(0, 3), xor(blocks[3], bytes('000E')), blocks[4]];
    const item = envelopes.raw(ksn, forged);
    const answer = await decrypt(item, masked);
    expect(answer).toMatchObject({ card: { maskedPan: null, luhnValid: null }, warnings: [expect.any(String)] });
    expect((await passOn(item, masked)).card.maskedPan).toBeNull();
  });

  test('keeps the masked card of a track that follows opaque tags', async () => {
    const { card } = await decrypt(transaction().raw(contents['chip data, the card last'][0]), masked);
    expect(card).toEqual({ maskedPan, expiry: '3012', serviceCode: '201', luhnValid: true });
  });

  test('sees the number of an ECB swipe only when tracks 1 and 2 agree on it', async () => {
    const { ksn, encrypt } = transaction('tdes-ecb', 'pin');
    const [one, two] = [track1, track2].map(encrypt);
    const moved = Buffer.concat([blocksOf(two)[1], blocksOf(two)[1]]);
    const [whole, forged] = await batch(masked, [envelopes.bezel5(ksn, [one, two]), envelopes.bezel5(ksn, [moved])]);
    expect(whole.card).toMatchObject({ maskedPan, expiry: '3012' });
    expect(forged.card.maskedPan).toBeNull();
  });
});

describe('under the PIN variant', () => {
  function spliced(cipher) {
    const { ksn, size, encrypt } = transaction(cipher, 'pin');
    const blocks = blocksOf(encrypt(tlv(tags.track2, ['9F7C', 'AB'.repeat(26)], tags.issuerData)), size);
    const at = 32 / size;
    const cut = size === 8 ? blocks : blocks.slice(0, 3);
    const opened = (answer) => xor(bytes(answer.emv['9F7C'].value).subarray(10, 18), blocks[at - 1]);
    return { item: envelopes.raw(ksn, cut.with(at, encrypt(pinBlock))), opened };
  }

  test.each(['tdes', 'aes-dukpt'])(
    'a token that reveals gets no opaque tag, nor does a processor: %s',
    async (cipher) => {
      const { item } = spliced(cipher);
      const answer = await decrypt(item);
      expect([answer.card.pan, Object.keys(answer.emv)]).toEqual([pan, ['57']]);
      expect(Object.keys(JSON.parse((await passOn(item, kms.shop)).text).emv)).toEqual(['57']);
    },
  );

  test('unless the grant says so, and that opens nothing to a masked token', async () => {
    const grants = [{ merchant: 'shop', variants: ['data', 'pin'], opaquePinTags: true }];
    await kms.staff.call('setKeyGrants', { name: 'aes', grants });
    const { item, opened } = spliced('aes-dukpt');
    const [revealed, hidden] = [await decrypt(item), await decrypt(item, masked)];
    await kms.staff.call('setKeyGrants', { name: 'aes', grants: [{ ...grants[0], opaquePinTags: undefined }] });
    expect(opened(revealed)).toEqual(pinBlock);
    expect(hidden.emv).toEqual({});
  });

  test('a token that reveals cannot guess without end, and keeps the data variant', async () => {
    const { ksn, raw } = transaction('tdes', 'pin');
    const guesses = Array.from({ length: 20 }, (_, n) => raw(`not a card, number ${n}`));
    const underData = transaction('tdes', 'data', bytes(ksn)).raw(track2);
    expect(await codes(kms.shop, [raw(track1), ...guesses])).toEqual(['ok', ...guesses.map(() => 'undecryptable')]);
    const [right, wrong] = await batch(kms.shop, [raw(track2), raw('not a card, once more')]);
    expect(right).toEqual(wrong);
    expect(await codes(kms.shop, [underData, raw(track1)])).toEqual(['ok', 'ok']);
  });
});

describe('the limit on ciphertexts under one KSN', () => {
  const cards = (raw, count, from = 0) => Array.from({ length: count }, (_, n) => raw(`;${pan}=3012201${from + n}?`));
  const junk = (raw, count) => Array.from({ length: count }, (_, n) => raw(`not a card, number ${n}`));
  const times = (count, code) => Array(count).fill(code);
  const rows = async () => (await kms.sql('SELECT count(*)::int FROM swipe_trials'))[0].count;

  test('counts failures, and past it a good ciphertext looks like a bad one and leaves no trace', async () => {
    const { raw } = transaction();
    const items = [...junk(raw, 6), raw(track2), raw(track2)];
    expect(await codes(masked, items)).toEqual([...times(5, 'undecryptable'), ...times(3, 'too_many_attempts')]);
    expect(await refusal(passOn(raw(track2), masked))).toMatchObject({ status: 403, code: 'too_many_attempts' });
    expect((await decrypt(raw(track2))).replay).toBe(false);
  });

  test('holds across replicas and concurrent requests, and blocks no retry', async () => {
    const elsewhere = kms.client(await kms.tokenFor(['merchant'], { merchant: 'shop' }), (await kms.replica()).url);
    const items = cards(transaction().raw, 30);
    const send = async (shift) =>
      (await Promise.all(items.map((item, n) => codes((n + shift) % 2 ? masked : elsewhere, [item])))).flat();
    const first = await send(0);
    expect(first.toSorted()).toEqual([...times(6, 'ok'), ...times(24, 'too_many_attempts')]);
    expect(await send(1)).toEqual(first);
  });

  test('counts each guess at the hash of one ciphertext', async () => {
    const { ksn, encrypt } = transaction();
    const guesses = Array.from({ length: 6 }, (_, n) => {
      const data = Buffer.concat([
        Buffer.of(0x80, 0x12, 0, track2.length, 0, 0, 0x92),
        encrypt(track2),
        Buffer.alloc(20, n + 1),
        bytes(ksn),
      ]);
      const checks = [data.reduce((a, b) => a ^ b), data.reduce((a, b) => a + b, 0)];
      return { payload: toHex(Buffer.from([2, data.length, 0, ...data, ...checks, 3])) };
    });
    expect(await codes(masked, guesses)).toEqual([...times(5, 'hash_mismatch'), 'too_many_attempts']);
  });

  test("is each merchant's own, and is the same for another's device as for none", async () => {
    // Another merchant's device cannot be inside a prefix of the shop's, but a grant of any KSN covers it.
    const grant = (grants) => kms.staff.call('setKeyGrants', { name: 'test-bdk-2', grants });
    await grant([{ merchant: 'shop', variants: ['data', 'pin'] }]);
    const ksn = bytes('FFFF9700000008E00000');
    const { reader, link } = await kms.plug('THEIRS1', { ksn });
    expect(await kms.run(link, { profile: 'simple', merchant: 'rival' })).toMatchObject({ code: 'ok' });
    const theirs = swiped(reader);
    const under = (hex) => junk(transaction('tdes', 'data', bytes(hex)).raw, 22);
    for (const client of [masked, kms.shop]) {
      const answers = await batch(client, [...under(theirs.payload.split('|')[4]), ...under('FFFF9700000009E00002')]);
      expect(answers.slice(0, 22)).toEqual(answers.slice(22));
      expect(answers[21]).not.toEqual(answers[0]);
    }
    expect(await codes(kms.client(await kms.tokenFor(['merchant'], { merchant: 'rival' })), [theirs])).toEqual(['ok']);
    await grant([]);
  });

  test('starts again for the second lap of rollover mode 1', async () => {
    const { reader } = await kms.provisioned('LAPS001', 'simple', { ksn: bytes('FFFF980000000AE00000') });
    const { raw } = transaction('tdes', 'pin', bytes('FFFF980000000AE00005'));
    expect(await codes(masked, cards(raw, 7))).toEqual([...times(6, 'ok'), 'too_many_attempts']);
    reader.setCounter(1, 0x1ff400);
    await decrypt(swiped(reader), masked);
    expect(await codes(masked, cards(raw, 7, 10))).toEqual([...times(6, 'ok'), 'too_many_attempts']);
  });

  test('stores nothing for a first swipe, its retry or an unknown KSN, and forgets what is old', async () => {
    const before = await rows();
    const item = transaction().raw(track2);
    const unknown = { ...item, ksn: '77770000000000000001' };
    expect([...(await codes(masked, [item, unknown])), ...(await codes(masked, [item]))]).toEqual([
      'ok',
      'unknown_device',
      'ok',
    ]);
    expect(await rows()).toBe(before);
    await kms.sql(`UPDATE swipe_trials SET tried_at = tried_at - interval '91 days'`);
    await batch(masked, junk(transaction().raw, 1));
    expect(await rows()).toBe(Math.max(0, before - 101) + 1);
  });
});

describe('what decryption relies on', () => {
  test('an injection that was edited or inserted by SQL decrypts nothing', async () => {
    const { reader } = await kms.provisioned('FORGED1');
    await decrypt(swiped(reader));
    await kms.sql(`UPDATE devices SET merchant = 'rival' WHERE serial = 'FORGED1'`);
    await kms.sql(`UPDATE injections SET merchant = 'rival' WHERE device = 'FORGED1'`);
    expect(await refusal(decrypt(swiped(reader), rival))).toMatchObject({ code: 'record_altered' });

    await kms.sql(`
      INSERT INTO ksn_claims (initial_ksn, device) VALUES ('\\x77770000000000E00000', 'FORGED1');
      INSERT INTO injections (device, merchant, slot, key, key_fingerprint, initial_ksn, kcv, state, mac)
      SELECT device, merchant, slot, key, key_fingerprint, '\\x77770000000000E00000', kcv, state, mac
      FROM injections WHERE device = 'FORGED1'`);
    const item = transaction('tdes', 'pin', bytes('77770000000000E00001')).raw(track2);
    expect(await refusal(decrypt(item, rival))).toMatchObject({ code: 'record_altered' });
  });

  test('a suspended key is refused as that', async () => {
    const setState = async (state) => {
      await kms.edit('keys', { name: 'aes' }, { state });
      await kms.sql('UPDATE audit_head SET epoch = epoch + 1');
    };
    await setState('suspended');
    const problem = await refusal(decrypt(transaction('aes-dukpt').raw(track2))).finally(() => setState('active'));
    expect(problem).toMatchObject({ status: 403, code: 'key_suspended', detail: expect.stringMatching(/resumed/) });
  });
});

/**
 * Each forgery has a KSN of its own, so the limit hides nothing. An answer may leave things out, but whatever it shows
 * must be what the reader sent in that place: anything else was made of other plaintext, or of the PIN block.
 */
describe('rearranged, cut and altered ciphertext', () => {
  const headers = ['5A06', '5A07', '570A', '570F', '5F2403', '9F0206', '9F3602', '9F1006', 'C108', '3D', '5E', '3F00'];
  const place = fc.noBias(fc.nat(999));
  const step = fc.record({
    kind: fc.constantFrom('copy', 'insert', 'drop', 'cut', 'only', 'flip', 'write', 'write', 'pin', 'pin'),
    field: place,
    at: place,
    other: place,
    header: fc.constantFrom(...headers),
  });
  const forgeries = Number(process.env.KEYROOM_FORGERIES ?? 60);

  function forge(plaintexts, { size, pad, encrypt }, steps) {
    const fields = plaintexts.map((plain) => blocksOf(encrypt(plain), size));
    const all = fields.flat();
    for (const { kind, field, other, header, ...step } of steps) {
      const blocks = fields[field % fields.length];
      const at = step.at % blocks.length;
      const before = Math.max(0, at - 1);
      const change = (delta) =>
        (blocks[before] = xor(blocks[before], Buffer.concat([Buffer.alloc(other % size), delta])));
      if (kind === 'copy') blocks[at] = all[other % all.length];
      if (kind === 'insert') blocks.splice(at, 0, all[other % all.length]);
      if (kind === 'pin') blocks[at] = encrypt(pinBlock);
      if (kind === 'drop' && blocks.length > 1) blocks.splice(at, 1);
      if (kind === 'cut') blocks.length = at + 1;
      if (kind === 'only') fields.splice(0, fields.length, blocks);
      if (kind === 'flip') change(Buffer.of(1 << (field % 8)));
      if (kind === 'write') {
        const known = pad(plaintexts[field % fields.length]).subarray(at * size + (other % size));
        change(xor(bytes(header), known));
      }
    }
    return fields.map((blocks) => Buffer.concat(blocks));
  }

  /** The parts of an answer that are not the honest answer's. A masked number may have more stars. */
  function strayParts(answer, honest, reveals) {
    const isPartOf = (shown, whole) =>
      shown.length === whole.length && [...shown].every((it, at) => it === '*' || it === whole[at]);
    const { card = {}, emv = {}, tracks = {}, wallet } = answer;
    const { luhnValid, maskedPan, ...fields } = card;
    const stray = Object.entries(fields).filter(([name, value]) => value !== null && value !== honest.card[name]);
    stray.push(...Object.entries(emv).filter(([tag, { value }]) => value !== honest.emv?.[tag]?.value));
    if (reveals) {
      // A track without sentinels can be cut short.
      const isCutFrom = (text) => (whole) => whole.includes(text.replace(/^[%;+]|\?$/g, ''));
      const strayTracks = Object.entries(tracks).filter(
        ([, text]) => !Object.values(honest.tracks).some(isCutFrom(text)),
      );
      const strayWallet = wallet && JSON.stringify(wallet) !== JSON.stringify(honest.wallet) ? [wallet] : [];
      return [
        ...stray.filter(([, value]) => !isCutFrom(String(value))(honest.card.pan)),
        ...strayTracks,
        ...strayWallet,
      ];
    }
    const mask = honest.card.maskedPan;
    if (maskedPan && !isPartOf(maskedPan, mask) && !isPartOf(maskedPan, mask.slice(0, maskedPan.length)))
      stray.push(maskedPan);
    if (typeof luhnValid === 'boolean' && luhnValid !== honest.card.luhnValid) stray.push('luhnValid');
    return [...stray, ...[card.pan, card.name, answer.tracks, wallet].filter(Boolean)];
  }

  test.each(allOrSample(formats, 24))('$envelope, $cipher, $content', async ({ envelope, cipher, content }) => {
    const plaintexts = contents[content];
    const isEcb = cipher.endsWith('ecb');
    const itemOf = (variant, steps) => {
      const swipe = transaction(cipher, variant);
      return envelopes[envelope](swipe.ksn, forge(plaintexts, swipe, steps));
    };
    const variant = isEcb ? 'pin' : 'data';
    const honest = await decrypt(itemOf(variant, []));
    expect(honest.card.pan).toMatch(/^\d{16,19}$/);

    const plans = fc.sample(fc.array(step, { minLength: 1, maxLength: 3 }), { seed: 20_140_507, numRuns: forgeries });
    const callers = [{ client: masked, variant, reveals: false }];
    // A Bezel5, the only reader with ECB here, takes no PINs; nor is the bare data variant a PIN key.
    if (!isEcb && cipher !== 'bare-variant') callers.push({ client: kms.shop, variant: 'pin', reveals: true });
    for (const { client, variant, reveals } of callers) {
      const items = [[], ...plans].map((steps) => itemOf(variant, steps));
      const answers = await batch(client, items);
      if (!reveals) expect(answers[0]).toHaveProperty('card');
      const stray = answers.flatMap((answer) => strayParts(answer, honest, reveals));
      expect({ reveals, stray }).toEqual({ reveals, stray: [] });
    }
  });
});
