// Who may decrypt what, and what is recorded.
import { createDecipheriv, randomBytes, randomUUID } from 'node:crypto';
import { Custody } from '#kms/custody/custody';
import { Keyring } from '#kms/custody/keyring';
import { checkReference } from '#kms/decryption/reference';
import { Database } from '#kms/database/database';
import { SecretsCache } from '#kms/decryption/secrets-cache';
import { toHex } from '#dukpt';
import { stripeCard, testCards } from '#simulator';
import { base64, profileText, refusal, TestKms } from './support/kms.js';
import { serveProxy } from './support/proxy.js';

import { bytes, pan, raw, startForDecryption, swiped, track2 } from './support/decryption.js';
import { storedEvents } from './support/trail.js';

let kms: TestKms;
let masked, rival;
beforeAll(async () => {
  ({ kms, masked, rival } = await startForDecryption());
});
afterAll(() => kms.close());

const decrypt = (item, client = kms.shop, options = {}) => client.call('decrypt', item, options);

describe('between merchants', () => {
  const withoutId = ({ requestId, ...problem }) => problem;

  test("another merchant's device looks like an unknown one", async () => {
    const { reader } = await kms.provisioned('MINE001');
    const stranger = (await kms.plug('NOBODY1', { output: 'dukpt-tdes' })).reader;
    const [theirs, unknown] = await Promise.all(
      [reader, stranger].map(async (from) => withoutId(await refusal(decrypt(swiped(from), rival)))),
    );
    expect(theirs).toEqual(unknown);
    expect(withoutId(await refusal(decrypt({ ...swiped(reader), device: 'MINE001', key: 'test-bdk' }, rival)))).toEqual(
      unknown,
    );
    expect(await refusal(rival.call('getDevice', { serial: 'MINE001' }))).toMatchObject({ code: 'unknown_device' });
    expect(await refusal(rival.call('getTimeline', { serial: 'MINE001' }))).toMatchObject({ code: 'unknown_device' });
    expect((await rival.call('listDevices', { merchant: 'shop' })).items).toEqual([]);
    expect((await masked.call('listDevices', { search: 'mine' })).items).toMatchObject([{ serial: 'MINE001' }]);
  });

  test("a grant of the BDK does not reach another merchant's device", async () => {
    const ksn = bytes('FFFF9800000001E00000');
    const { reader, link } = await kms.plug('THEIRS1', { ksn });
    // Only an upgraded installation has such an overlap.
    const { grants } = await kms.staff.call('getKey', { name: 'test-bdk' });
    await kms.staff.call('setKeyGrants', { name: 'test-bdk', grants: [] });
    await kms.run(link, { profile: 'simple', merchant: 'rival' });
    await kms.edit('keys', { name: 'test-bdk' }, { grants });
    await kms.staff.call('setKeyGrants', { name: 'test-bdk', grants });
    expect(await refusal(decrypt({ ...swiped(reader), key: 'test-bdk' }))).toMatchObject({ code: 'undecryptable' });
    expect((await decrypt(swiped(reader), rival)).device).toBe('THEIRS1');
  });

  test('a shared host key opens no RSA swipe for a merchant that has no RSA reader', async () => {
    await kms.apply(profileText('rsa', '', 'rsa'));
    const { payload } = swiped((await kms.provisioned('RSA0001', 'rsa')).reader);
    for (const more of [{ device: 'RSA0001' }, { key: 'test-host' }, { device: 'THEIRS1' }]) {
      expect((await refusal(decrypt({ payload, ...more }, rival))).code).toMatch(/unknown_device|undecryptable/);
    }
  });
});

describe('a withdrawal holds on every replica from its commit', () => {
  let replica, elsewhere;
  beforeAll(async () => {
    replica = await kms.replica();
    elsewhere = kms.client(await kms.tokenFor(['merchant'], { merchant: 'shop' }), replica.url);
  });

  test('of a device', async () => {
    const { reader } = await kms.provisioned('GONE001');
    const act = (action) => kms.staff.call('setDeviceState', { serial: 'GONE001', action, reason: 'test' });
    await decrypt(swiped(reader), elsewhere);
    expect(replica.get(SecretsCache).size).toBeGreaterThan(0);
    await act('quarantine');
    expect(await refusal(decrypt(swiped(reader), elsewhere))).toMatchObject({ code: 'device_quarantined' });
    expect(replica.get(SecretsCache).size).toBe(0);
    await act('release');
    await decrypt(swiped(reader), elsewhere);
    await act('retire');
    expect(await refusal(decrypt(swiped(reader), elsewhere))).toMatchObject({ code: 'device_retired' });
  });

  test('of a key, and of a token', async () => {
    await kms.staff.call('generateKey', { name: 'leaked', type: 'bdk-tdes' });
    await kms.apply(profileText('leaked', 'dukpt: { slot1: leaked }'));
    const { reader } = await kms.provisioned('GONE002', 'leaked');
    const { id, token } = await kms.staff.call('createToken', { name: 'brief', roles: ['merchant'], merchant: 'shop' });
    const brief = kms.client(token, replica.url);
    await decrypt(swiped(reader), brief);
    await kms.staff.call('revokeToken', { id });
    expect(await refusal(decrypt(swiped(reader), brief))).toMatchObject({ status: 401 });

    await kms.staff.call('setKeyState', { name: 'leaked', state: 'decrypt-only', reason: 'old' });
    await decrypt(swiped(reader), elsewhere);
    const { affected } = await kms.staff.call('setKeyState', { name: 'leaked', state: 'compromised', reason: 'seen' });
    expect(affected).toEqual({ count: 1, serials: ['GONE002'] });
    expect(await refusal(decrypt(swiped(reader), elsewhere))).toMatchObject({ code: 'key_compromised' });
  });

  test('under load: no decryption of the device follows its quarantine on the trail', async () => {
    const { reader } = await kms.provisioned('GONE003');
    const load = Array.from({ length: 8 }, async () => {
      for (let n = 0; n < 200; n++) if (!(await decrypt(swiped(reader), elsewhere).catch(() => undefined))) return;
    });
    await decrypt(swiped(reader), elsewhere);
    await kms.staff.call('setDeviceState', { serial: 'GONE003', action: 'quarantine', reason: 'test' });
    await Promise.all(load);
    const kinds = (await kms.events({ device: 'GONE003' })).map(({ kind }) => kind);
    expect(kinds.lastIndexOf('card.decrypted')).toBeLessThan(kinds.indexOf('device.quarantined'));
    expect(kinds.at(-1)).toBe('card.refused');
  });

  test('an earlier key stops with its grace period', async () => {
    const { reader, link } = await kms.provisioned('GRACE01', 'simple', { ksn: bytes('FFFF9800000002E00000') });
    const inFlight = swiped(reader);
    await kms.apply(profileText('second', 'dukpt: { slot1: test-bdk-2 }'));
    await kms.run(link, 'second');
    await kms.sql(
      `UPDATE injections SET superseded_at = now() - interval '31 days' WHERE device = 'GRACE01' AND state = 'superseded'`,
    );
    for (const key of [undefined, 'test-bdk']) {
      expect(await refusal(decrypt({ ...inFlight, key }, elsewhere))).toMatchObject({ code: 'key_superseded' });
    }
    expect((await decrypt(swiped(reader), elsewhere)).device).toBe('GRACE01');
  });
});

describe('replays', () => {
  test('are flagged in any order, in one batch, and in a race; a retry with its key is none', async () => {
    const [first, second, third, fourth] = [1, 2, 3, 4].map(() => raw(track2));
    const { results } = await kms.shop.call('decryptBatch', { items: [second, first, second] });
    expect(results.map(({ replay }) => replay)).toEqual([false, false, true]);
    const racing = await Promise.all(Array.from({ length: 10 }, () => decrypt(third)));
    expect(racing.filter(({ replay }) => !replay)).toHaveLength(1);

    const replays = [];
    for (const idempotencyKey of ['a', 'a', 'b', 'b', undefined])
      replays.push((await decrypt(fourth, kms.shop, { idempotencyKey })).replay);
    expect(replays).toEqual([false, false, true, true, true]);
  });

  test('are refused if the merchant so chooses', async () => {
    const { reader, link } = await kms.plug('STRICT1');
    await kms.run(link, { profile: 'simple', merchant: 'rival' });
    await kms.staff.call('changeMerchant', { name: 'rival', replay: 'refuse' });
    const item = swiped(reader);
    for (let retry = 0; retry < 2; retry++) await decrypt(item, rival, { idempotencyKey: 'sale 1' });
    expect(await refusal(decrypt(item, rival))).toMatchObject({ status: 409, code: 'replay' });
  });

  test("mode 1's restart is no replay, and the end of the counter is warned of once", async () => {
    const { reader } = await kms.provisioned('LAPS001');
    const firstLap = [swiped(reader), swiped(reader)];
    for (const item of firstLap) await decrypt(item);
    reader.setCounter(1, 1);
    expect((await decrypt(swiped(reader, testCards.amex))).replay).toBe(true);

    reader.setCounter(1, 0x1ff000);
    for (let n = 0; n < 11; n++)
      await decrypt(swiped(reader)).then(({ warnings }) => n < 2 && expect(warnings).toHaveLength(1));
    reader.setCounter(1, 0x1ff800);
    reader.setCounter(2, 1);
    const secondLap = swiped(reader, testCards.mastercard);
    expect(await decrypt(secondLap)).toMatchObject({ replay: false, ksn: expect.stringMatching(/00002$/) });
    expect((await decrypt(secondLap)).replay).toBe(true);
    expect((await decrypt(firstLap[0])).replay).toBe(true);

    expect(await kms.events({ device: 'LAPS001', kind: 'device.counter-low' })).toHaveLength(1);
    expect((await kms.staff.call('getDevice', { serial: 'LAPS001' })).slots[0].transactionsLeft).toBeLessThan(20);
    expect((await kms.staff.call('overview', {})).attention).toContainEqual(
      expect.objectContaining({ subject: 'LAPS001' }),
    );
  });
});

describe('a fingerprint', () => {
  test('is the same for one card and merchant, whatever the token or format, and differs otherwise', async () => {
    const { reader } = await kms.provisioned('PRINT01');
    const theirs = await kms.plug('PRINT02');
    await kms.run(theirs.link, { profile: 'simple', merchant: 'rival' });
    const card = stripeCard(pan);
    const { fingerprint } = await decrypt(raw(track2));
    expect(fingerprint).toMatch(/^[0-9A-F]{32}$/);
    const { results } = await masked.call('decryptBatch', { items: [raw(track2), swiped(reader, card)] });
    expect(results).toMatchObject([{ fingerprint }, { fingerprint }]);
    const others = [await decrypt(swiped(reader, testCards.amex)), await decrypt(swiped(theirs.reader, card), rival)];
    expect(new Set([fingerprint, ...others.map((answer) => answer.fingerprint)]).size).toBe(3);
  });

  test('is the same from the stored keyring and its successors, and not from another installation', async () => {
    const { fingerprint } = await decrypt(raw(track2));
    const { keyring, backend, installation } = kms.service.get(Custody);
    const wrappedSecrets = await keyring.successor().successor().wrap(backend, installation);
    const later = await Keyring.open(backend, { ...installation, wrappedSecrets });
    expect(later.cardFingerprint('shop', pan)).toBe(fingerprint);
    expect(Keyring.generate().cardFingerprint('shop', pan)).not.toBe(fingerprint);
  });

  test('is withheld with the masked number', async () => {
    const tags = bytes(`5F24033012319F02060000000001009F100E${'AB'.repeat(14)}5A08${pan}`);
    expect(await decrypt(raw(tags), masked)).toMatchObject({ card: { maskedPan: null }, fingerprint: null });
    expect((await decrypt(raw(tags))).fingerprint).toBe((await decrypt(raw(track2))).fingerprint);
  });

  test('answers only 20 guesses at hidden digits in RSA swipes', async () => {
    await kms.apply(profileText('guesses', '', 'rsa'));
    const { reader } = await kms.provisioned('PRINT03', 'guesses');
    const guess = (n) => ({ ...swiped(reader, stripeCard(`411111${100_000 + n}1111`)), device: 'PRINT03' });
    const { results } = await masked.call('decryptBatch', { items: Array.from({ length: 21 }, (_, n) => guess(n)) });
    expect(results.filter(({ fingerprint }) => fingerprint)).toHaveLength(20);
    expect(await decrypt(guess(21), masked)).toMatchObject({ fingerprint: null, warnings: [expect.any(String)] });
    expect((await decrypt(guess(0), masked)).fingerprint).toBe(results[0].fingerprint);
    expect((await decrypt(guess(21))).fingerprint).toHaveLength(32);
  });
});

describe('a reference', () => {
  test('is kept with a decryption or a refusal, and found by its whole text', async () => {
    const reference = 'Café "7" \\ 100%';
    expect(await decrypt({ ...raw(track2), reference })).toMatchObject({ reference });
    await refusal(decrypt({ payload: 'nonsense', reference }));
    await decrypt({ ...raw(track2), reference: `${reference} more` });
    expect((await kms.events({ reference })).map(({ kind }) => kind)).toEqual(['card.decrypted', 'card.refused']);
  });

  test('is refused and not kept if it could be a card number', async () => {
    const grouped = (separator) => pan.match(/..../g).join(separator);
    const spellings = [
      ...['', ' ', '-', '.', ' - ', '_', '\u00A0', '\u200B', '%20', 'x'].map(grouped),
      ...[`order${pan}z`, track2, '3782 822463 10005', '4111111111111112', '501800000009'],
      ...[0xff10, 0x660].map((zero) => pan.replace(/./g, (digit) => String.fromCharCode(zero + Number(digit)))),
      ...[toHex(Buffer.from(pan)), base64(pan), `id${base64(grouped(' '))}`, pan.replace(/./g, 'F$&')],
    ];
    const items = spellings.map((reference) => ({ ...raw(track2), reference }));
    const { results } = await kms.shop.call('decryptBatch', { items });
    expect(results.map(({ error }) => error?.code)).toEqual(spellings.map(() => 'reference_like_card_number'));
    const events = (await kms.events({ kind: 'card.refused' })).slice(-spellings.length);
    expect(events.map(({ detail }) => Object.keys(detail).filter((key) => key !== 'via'))).toEqual(
      spellings.map(() => ['code']),
    );
  });

  test('may be an order number or any random UUID', () => {
    const references = ['INV-2026-12-20-0001', '20261220T024621', ...Array.from({ length: 2000 }, () => randomUUID())];
    expect(references.map(checkReference)).toEqual(references);
  });
});

describe('re-encryption', () => {
  test.each([
    ['data-aes', 32, 'aes-256-gcm'],
    ['data-tdes', 24, 'des-ede3-cbc'],
    ['data-tdes', 16, 'des-ede-cbc'],
  ])('under a %s key of %i bytes shows the merchant no card data', async (type, length, cipher) => {
    const [to, key] = [`${type}-${length}`, randomBytes(length)];
    await kms.staff.call('importKey', { name: to, type, file: base64(toHex(key)) });
    const item = { ...raw(track2), to, content: 'track2' };
    expect(await refusal(kms.shop.call('reencrypt', item))).toMatchObject({ code: 'unknown_key' });
    await kms.staff.call('setKeyGrants', { name: to, grants: [{ merchant: 'shop' }] });

    const answer = await kms.shop.call('reencrypt', item);
    expect(answer.replay).toBe(false);
    expect(answer.fingerprint).toBe((await decrypt(raw(track2))).fingerprint);
    expect(JSON.stringify(answer)).not.toContain(pan);
    const decipher = createDecipheriv(cipher, key, bytes(answer.iv));
    if (answer.tag) decipher.setAuthTag(bytes(answer.tag));
    expect(decipher.update(answer.ciphertext, 'hex', 'utf8') + decipher.final('utf8')).toBe(track2);
  });

  test('is never under a BDK', async () => {
    expect(await refusal(kms.shop.call('reencrypt', { ...raw(track2), to: 'test-bdk' }))).toMatchObject({
      code: 'wrong_key_type',
    });
  });
});

describe('the trail and the limits', () => {
  test('each item has one event, failures too, with no card data', async () => {
    const items = [raw(track2), { ksn: pan, ciphertext: '00'.repeat(16), device: pan }, 'nonsense', raw(track2)];
    const response = await kms.shop.open('decryptBatch', { items });
    const { results } = await response.json();
    expect(results.map((result) => result.error?.code ?? result.card.pan)).toEqual([
      pan,
      'unknown_device',
      'invalid_request',
      pan,
    ]);
    const stored = await storedEvents(kms);
    const events = stored.filter(({ requestId }) => requestId === response.headers.get('x-request-id'));
    expect(events.map(({ outcome }) => outcome)).toEqual(['ok', 'refused', 'refused', 'ok']);
    expect(events[0]).toMatchObject({ kind: 'card.decrypted', merchant: 'shop', key: 'test-bdk', kcv: '08D7B4' });
    expect(JSON.stringify(stored)).not.toContain(pan);
  });

  test('concurrent requests share commits', async () => {
    const [{ seq }] = await kms.sql('SELECT seq FROM audit_head');
    await Promise.all(Array.from({ length: 40 }, () => decrypt(raw(track2))));
    const events = (await storedEvents(kms, Number(seq))).filter(({ kind }) => kind === 'card.decrypted');
    expect(events).toHaveLength(40);
    expect(events.filter(({ signature }) => signature).length).toBeLessThan(40);
  });

  test('a batch holds 1,000 items and a body 4 MiB', async () => {
    const items = Array(1000).fill(raw(track2));
    expect((await kms.shop.call('decryptBatch', { items })).results).toHaveLength(1000);
    expect(await refusal(kms.shop.call('decryptBatch', { items: [...items, {}] }))).toMatchObject({
      status: 413,
      detail: expect.stringContaining('1,000'),
    });
    expect(await refusal(decrypt({ payload: 'A'.repeat(4 * 1024 * 1024) }))).toMatchObject({
      status: 413,
      detail: expect.stringContaining('4 MiB'),
    });
  });

  test('a client that is still sending a body far over the limit gets its refusal', async () => {
    const payload = 'A'.repeat(30 * 1024 * 1024);
    for (let attempt = 0; attempt < 3; attempt++) {
      await expect(decrypt({ payload })).rejects.toMatchObject({ status: 413, code: 'too_large' });
    }
    expect((await decrypt(raw(track2))).card.pan).toBe(pan);
  });

  test("a token's rate counts items, and overload is turned away, both with Retry-After", async () => {
    const limited = kms.client(await kms.tokenFor(['merchant'], { merchant: 'shop', rateLimit: 2 }));
    await limited.call('decryptBatch', { items: Array(100).fill(raw(track2)) });
    await expect(decrypt(raw(track2), limited)).rejects.toMatchObject({
      status: 429,
      retryAfterSeconds: expect.any(Number),
    });

    const small = kms.client(
      await kms.tokenFor(['merchant'], { merchant: 'shop' }),
      (await kms.replica({ decryptQueue: 1000 })).url,
    );
    const blocker = kms.service.get(Database).db.dataSource.createQueryRunner();
    await blocker.startTransaction();
    await blocker.query('SELECT FROM audit_head FOR UPDATE');
    const calls = [1, 2].map(() => small.call('decryptBatch', { items: Array(600).fill(raw(track2)) }));
    await expect(Promise.race(calls)).rejects.toMatchObject({ status: 503, code: 'overloaded', retryAfterSeconds: 1 });
    await blocker.commitTransaction().finally(() => blocker.release());
    expect((await Promise.any(calls)).results).toHaveLength(600);
  });

  test('nothing is released while the database is down, or the event cannot be written', async () => {
    const url = new URL(kms.service.get(Database).url);
    const proxy = await serveProxy(Number(url.port));
    kms.closers.push(proxy.close);
    url.port = String(proxy.port);
    const client = kms.client(
      await kms.tokenFor(['merchant'], { merchant: 'shop', reveal: true }),
      (await kms.replica({ databaseUrl: url.href })).url,
    );
    await decrypt(raw(track2), client);

    const item = raw(track2);
    proxy.cut();
    await expect(decrypt(item, client)).rejects.toMatchObject({
      status: 503,
      code: 'database_unavailable',
      retryAfterSeconds: 1,
    });
    expect(await refusal(client.call('ready', {}))).toMatchObject({ status: 503 });
    expect(await client.call('health', {})).toEqual({ ok: true });
    proxy.mend();

    await kms.sql(`ALTER TABLE audit_groups ADD CONSTRAINT broken CHECK (false) NOT VALID`);
    expect(await refusal(decrypt(item, client))).toMatchObject({ status: 500, code: 'internal_error' });
    await kms.sql('ALTER TABLE audit_groups DROP CONSTRAINT broken');
    expect(await decrypt(item, client)).toMatchObject({ card: { pan }, replay: false });
  });

  test('the overview and the metrics count what the trail holds', async () => {
    const { hours } = await kms.staff.call('overview', {});
    const ok = (await storedEvents(kms)).filter((it) => it.kind.startsWith('card.') && it.outcome === 'ok').length;
    expect(hours).toHaveLength(24);
    expect(hours.reduce((sum, { decrypted }) => sum + decrypted, 0)).toBe(ok);
    expect(await (await kms.staff.open('metrics', {})).text()).toMatch(
      /keyroom_decryptions_total\{outcome="ok"\} [1-9]/,
    );
  });
});
