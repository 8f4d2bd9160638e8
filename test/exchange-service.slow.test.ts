import { createPublicKey, generateKeyPairSync, randomBytes, sign, X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { toHex } from '#dukpt';
import { certifyExchangeKey, parseKeyBlockHeader, wrapKeyBlock, writeTr34Token } from '#keyblock';
import { system, Trail } from '#kms/audit/trail';
import { restore } from '#kms/backup/restore';
import { KeyStore } from '#kms/custody/key-store';
import { SoftwareBackend } from '#kms/custody/software';
import { Database } from '#kms/database/database';
import { findKey } from '#kms/keys/keys';
import { RekeyingService } from '#kms/keys/rekeying.service';
import { startService } from '#kms/service';
import { expectSharedReader, introduce, send, withByteChanged } from './support/exchange.js';
import { base64, factoryKey, refusal, TestKms } from './support/kms.js';
import { ProductionKms } from './support/production.js';

const day = 86_400_000;
const codeOf = async (call) => (await refusal(call)).code;
const validity = (from = -1, to = 1) => ({
  notBefore: new Date(Date.now() + from * day),
  notAfter: new Date(Date.now() + to * day),
});
const ecCertificate = async (namedCurve = 'P-256', dates = validity()) => {
  const { publicKey } = generateKeyPairSync('ec', { namedCurve });
  return base64((await certifyExchangeKey({ name: 'peer', publicKey, ...dates })).certificate.toString());
};

/** A TR-34 sender that is not Keyroom, so that it can send what Keyroom would not. */
let outsider: X509Certificate;
beforeAll(async () => {
  ({ certificate: outsider } = await certifyExchangeKey({
    name: 'x',
    publicKey: createPublicKey(factoryKey),
    ...validity(),
  }));
});
async function tokenFor(client, freshness, header = {}, key = randomBytes(16)) {
  const receiver = new X509Certificate((await client.call('getKeyCertificate', { name: 'tr34' })).certificate);
  const token = await writeTr34Token({
    header: { version: 'B', keyUsage: 'B0', algorithm: 'T', modeOfUse: 'X', exportability: 'E', ...header },
    ...{ key, receiver, sender: outsider, sign: (message) => sign('sha256', message, factoryKey) },
    freshness: typeof freshness === 'string' ? Buffer.from(freshness, 'hex') : freshness,
  });
  return { token: toHex(token), exchangeKey: 'tr34', partner: 'outsider' };
}

describe('two test installations', () => {
  let a: TestKms, b: TestKms;
  const generate = (name, type = 'bdk-tdes', more = {}) =>
    a.staff.call('generateKey', { name, type, exportable: true, ...more });
  const importing = async (name, ...token) =>
    b.staff.call('importKeyTr34', { name, ...(await tokenFor(b.staff, ...token)) });

  beforeAll(async () => {
    a = await TestKms.start({}, { workers: false });
    b = await TestKms.start({}, { workers: false });
    await introduce(a, b);
    await b.staff.call('addPartner', { name: 'outsider', certificate: base64(outsider.raw), role: 'sender' });
  });
  afterAll(() => Promise.all([a.close(), b.close()]));

  test.each(['ecdh', 'tr34'])('share a BDK both ways by %s, and decrypt the readers of either', async (method) => {
    await expectSharedReader(a, b, method);
    await expectSharedReader(b, a, method, method === 'ecdh' ? { kdf: 'x963', hash: 'sha512' } : { form: '2019' });
    const { items } = await a.staff.call('listExchanges', { partner: method });
    expect(items.map(({ direction, state }) => `${direction} ${state}`)).toEqual(['in complete', 'out complete']);
    const { fingerprint } = await b.staff.call('getKeyCertificate', { name: method });
    for (const kind of ['key.exported', 'key.received']) {
      expect((await a.events({ kind })).at(-1).detail).toMatchObject({ partner: method, method, fingerprint });
    }
  });

  test('a key leaves with the usage, version and optional blocks that it came with', async () => {
    const kbpk = randomBytes(32);
    await a.staff.call('importKey', { name: 'zone', type: 'kek-aes', file: base64(toHex(kbpk)) });
    const optionalBlocks = [{ id: 'BI', data: '00FFFF987654' }];
    const kept = { keyUsage: 'K0', keyVersion: '12', optionalBlocks };
    const header = { ...kept, version: 'D', algorithm: 'T', modeOfUse: 'B', exportability: 'E' };
    const sent = { ...header, optionalBlocks: [...optionalBlocks, { id: 'KP', data: '01AABBCCDDEE' }] };
    const block = wrapKeyBlock({ header: sent, key: randomBytes(24), kbpk });
    await a.staff.call('importKeyBlock', { name: 'kept', kek: 'zone', block });

    const { result } = (await a.staff.call('exportKey', { name: 'kept', kek: 'zone' })).approval;
    const padded = [...optionalBlocks, expect.objectContaining({ id: 'PB' })];
    const left = parseKeyBlockHeader(result.block);
    expect(left).toMatchObject({ ...header, optionalBlocks: left.optionalBlockCount === 1 ? optionalBlocks : padded });
    for (const method of ['ecdh', 'tr34']) {
      const receive = await send(a, b, method, 'kept');
      expect((await receive({ name: `kept-${method}` })).header).toEqual(kept);
    }
  });

  test('a changed token or block is refused, and a token is refused before our key is used', async () => {
    await generate('changed');
    const receive = await send(a, b, 'tr34', 'changed');
    const store = b.service.get(KeyStore);
    const opened = await store.openExchange(await findKey(b.service.get(Database).db, 'tr34'));
    const decrypt = jest.fn(opened.decrypt);
    const opening = jest.spyOn(store, 'openExchange').mockResolvedValue({ ...opened, decrypt });
    for (const at of [0, 25, 200, 500, 700, -300, -1]) {
      expect((await refusal(receive({ token: withByteChanged(receive.block, at) }))).status).toBe(422);
    }
    expect(await codeOf(receive({ partner: 'outsider' }))).toBe('wrong_sender');
    expect(await codeOf(receive({ nonce: '0011223344556677' }))).toBe('wrong_nonce');
    expect(await codeOf(receive({ type: 'kek-tdes' }))).toBe('wrong_key_usage');
    expect(decrypt).not.toHaveBeenCalled();
    expect(await codeOf(receive({ kcv: '0000000000' }))).toMatch(/kcv|check_value/);
    expect(decrypt).toHaveBeenCalledTimes(1);
    opening.mockRestore();

    const outcomes = await Promise.allSettled([receive(), receive({ name: 'changed-again' })]);
    expect(outcomes.map(({ reason }) => reason?.problem.code ?? 'imported').sort()).toEqual(['imported', 'nonce_used']);

    const other = await send(a, b, 'ecdh', 'changed');
    const block = other.block.slice(0, 16) + withByteChanged(other.block.slice(16), 3);
    for (const wrong of [{ block }, { sharedInfo: '01' }, { kdf: 'x963' }, { derive: 'aes-128' }]) {
      expect(await codeOf(other({ name: 'never', ...wrong }))).toBe('bad_mac');
    }
    expect(await codeOf(other({ name: 'never', derive: 'tdes-3key' }))).toBe('wrong_version');
  });

  test("a sender's own nonce serves once, and a one-pass token must be recent and its sender's latest", async () => {
    await importing('own-nonce', 'AA11223344556677');
    expect(await codeOf(importing('never', 'AA11223344556677'))).toBe('nonce_used');
    const now = new Date();
    expect(await codeOf(importing('never', new Date(Date.now() - 2 * day)))).toBe('token_stale');
    await importing('one-pass', now);
    expect(await codeOf(importing('never', now))).toBe('token_stale');
  });

  test('the strength table binds both ways', async () => {
    const nonce = '0011223344556677';
    const sending = (route, name, key, partner, more = {}) =>
      a.staff.call(route, { name, exchangeKey: key, partner, ...more });
    for (const bits of [128, 192, 256]) await generate(`aes-${bits}`, 'bdk-aes', { bits });
    for (const [bits, most] of [
      [256, 128],
      [384, 192],
    ]) {
      const name = `p${bits}`;
      await a.staff.call('generateKey', { name, type: 'exchange-ec', bits });
      await a.staff.call('addPartner', { name, certificate: await ecCertificate(`P-${bits}`) });
      expect((await sending('exportKeyEcdh', `aes-${most}`, name, name)).approval.content.derive).toBe(`aes-${most}`);
      const stronger = sending('exportKeyEcdh', `aes-${most + 64}`, name, name, { derive: 'aes-256' });
      expect(await codeOf(stronger)).toBe('weak_wrapping_key');
    }
    expect(await (await send(a, b, 'ecdh', 'aes-256'))()).toMatchObject({ type: 'bdk-aes', bits: 256 });
    expect(await codeOf(sending('exportKeyEcdh', 'aes-128', 'ecdh', 'ecdh', { version: 'B' }))).toBe(
      'weak_wrapping_key',
    );
    expect(await codeOf(sending('exportKeyEcdh', 'aes-128', 'ecdh', 'p256'))).toBe('wrong_curve');
    expect(await codeOf(sending('exportKeyEcdh', 'aes-128', 'ecdh', 'tr34'))).toBe('wrong_partner_key');
    expect(await codeOf(sending('exportKeyTr34', 'aes-128', 'ecdh', 'tr34', { nonce }))).toBe('wrong_key_type');
    expect(await codeOf(sending('exportKeyTr34', 'aes-128', 'tr34', 'tr34', { nonce }))).toBe('weak_wrapping_key');
    expect(await codeOf(importing('never', nonce, { algorithm: 'A' }))).toBe('weak_wrapping_key');
  });

  test('an exchange key never leaves, and serves nothing else', async () => {
    const parties = { exchangeKey: 'ecdh', partner: 'ecdh' };
    expect(await codeOf(generate('never', 'exchange-ec'))).toBe('not_exportable');
    expect(await codeOf(a.staff.call('exportKeyEcdh', { name: 'tr34', ...parties }))).toBe('not_exportable');
    expect(await codeOf(a.staff.call('exportKeyEcdh', { name: 'test-bdk', ...parties }))).toBe('not_exportable');
    expect(await codeOf(a.staff.call('exportKey', { name: 'test-bdk', kek: 'ecdh' }))).toBe('wrong_key_type');
    expect(await codeOf(a.staff.call('getKeyCertificate', { name: 'test-host' }))).toBe('wrong_key_type');
    for (const [type, bits] of [
      ['exchange-ec', 2048],
      ['exchange-rsa', 256],
      ['bdk-aes', 521],
      ['host', 4096],
    ]) {
      expect(await codeOf(a.staff.call('generateKey', { name: 'never', type, bits }))).toBe('wrong_key_length');
    }
    const file = base64(factoryKey.export({ type: 'pkcs8', format: 'pem' }));
    const imported = (more) =>
      codeOf(a.staff.call('importKey', { name: 'never', type: 'exchange-rsa', file, ...more }));
    expect(await imported({ type: 'exchange-ec' })).toBe('wrong_key_type');
    expect(await imported({ certificate: await ecCertificate() })).toBe('bad_certificate');
    expect(await imported({ file: base64('no key') })).toBe('key_file_invalid');
  });

  test('a partner needs a certificate that is whole, valid and the expected one, and keeps to its role', async () => {
    const adding = (certificate, more = {}) => b.staff.call('addPartner', { name: 'new', certificate, ...more });
    const pem = outsider.toString();
    expect(await codeOf(adding(base64(pem.slice(0, 400))))).toBe('bad_certificate');
    expect(await codeOf(adding(base64(pem + factoryKey.export({ type: 'pkcs8', format: 'pem' }))))).toBe(
      'bad_certificate',
    );
    expect(await codeOf(adding(base64(pem), { fingerprint: '00'.repeat(32) }))).toBe('wrong_fingerprint');
    expect(await codeOf(adding(base64(pem), { name: 'ecdh' }))).toBe('name_taken');
    expect(await codeOf(adding(await ecCertificate('P-256', validity(-2, -1))))).toBe('partner_expired');
    const { publicKey } = generateKeyPairSync('rsa', { modulusLength: 1024 });
    const weak = await certifyExchangeKey({ name: 'weak', publicKey, ...validity() });
    expect(await codeOf(adding(base64(weak.certificate.raw)))).toBe('unsupported_exchange_key');
    await adding(base64(base64(pem)), { fingerprint: outsider.fingerprint256, role: 'receiver' });
    expect(await codeOf(b.staff.call('issueNonce', { name: 'new' }))).toBe('wrong_partner_role');
    const terms = { name: 'own-nonce', exchangeKey: 'tr34', partner: 'outsider', nonce: '0011223344556677' };
    expect(await codeOf(b.staff.call('exportKeyTr34', terms))).toBe('wrong_partner_role');

    await adding(await ecCertificate('P-521', validity(1, 2)), { name: 'early' });
    const early = () =>
      codeOf(b.staff.call('exportKeyEcdh', { name: 'own-nonce', exchangeKey: 'ecdh', partner: 'early' }));
    expect(await early()).toBe('partner_not_yet_valid');
    const certificate = Buffer.from(await ecCertificate('P-521', validity(-2, -1)), 'base64').toString();
    await b.edit('partners', { name: 'early' }, { certificate });
    expect(await early()).toBe('partner_expired');
    await b.sql(
      `UPDATE partners SET certificate = (SELECT certificate FROM partners WHERE name = 'ecdh') WHERE name = 'early'`,
    );
    expect(await early()).toBe('record_altered');
    expect((await b.staff.call('getPartner', { name: 'early' })).state).toBe('altered');
    await b.staff.call('removePartner', { name: 'early', reason: 'altered' });
  });

  test('a certificate that is not for the key in custody is never given out', async () => {
    await a.staff.call('generateKey', { name: 'swapped', type: 'exchange-ec' });
    await a.edit('keys', { name: 'swapped' }, { certificates: [outsider.toString()] });
    expect(await codeOf(a.staff.call('getKeyCertificate', { name: 'swapped' }))).toBe('record_altered');
  });

  test('exchange keys, partners and nonces survive a restore and a new master key', async () => {
    await generate('later');
    const waiting = [await send(a, b, 'tr34', 'later'), await send(a, b, 'ecdh', 'later')];
    const [file, passphrase] = [join(b.folder, 'backup'), 'a placeholder passphrase'];
    writeFileSync(file, Buffer.from(await (await b.staff.open('backup', { passphrase })).arrayBuffer()));
    const settings = await b.elsewhere();
    await restore(settings, file, passphrase);
    await b.service.close();
    b.service = await startService(settings, { workers: false });
    b.staff = b.client(b.token);

    const rotate = async (change) =>
      b.service.get(RekeyingService).moveTo(change, new SoftwareBackend(randomBytes(32)), null);
    await b.service.get(Trail).change(system, rotate, { exclusive: true });
    const { kcv } = await a.staff.call('getKey', { name: 'later' });
    for (const [at, receive] of waiting.entries()) expect((await receive({ name: `later-${at}` })).kcv).toBe(kcv);
    expect(await codeOf(importing('never', 'AA11223344556677'))).toBe('nonce_used');
  });
});

describe('production', () => {
  let kms: ProductionKms, asker;
  const approved = async (route, input) => kms.approve(await asker.call(route, input), 'custodian-b');
  const shown = ({ approval }) => asker.call('getApproval', { id: approval.id });
  const importing = async (name, ...token) =>
    asker.call('importKeyTr34', { name, ...(await tokenFor(asker, ...token)) });
  const issued = async () => (await asker.call('issueNonce', { name: 'outsider' })).nonce;

  beforeAll(async () => {
    kms = await ProductionKms.start();
    asker = await kms.addUser('custodian-a', ['custodian']);
    await kms.addUser('custodian-b', ['custodian']);
    await approved('generateKey', { name: 'tr34', type: 'exchange-rsa', bits: 2048 });
    await approved('generateKey', { name: 'ecdh', type: 'exchange-ec', bits: 256 });
    await approved('generateKey', { name: 'bdk', type: 'bdk-tdes', exportable: true });
  });
  afterAll(() => kms.close());

  test('two custodians approve a fingerprint', async () => {
    const asked = await asker.call('addPartner', { name: 'outsider', certificate: base64(outsider.raw) });
    expect(asked.approval.summary).toContain(outsider.fingerprint256.replaceAll(':', ''));
    expect(await codeOf(issued())).toBe('unknown_partner');
    expect((await refusal(kms.approve(asked, 'custodian-a'))).status).toBe(403);
    expect((await refusal(kms.approve(asked, 'admin-b'))).status).toBe(403);
    await kms.approve(asked, 'custodian-b');
    const partner = await asker.call('getPartner', { name: 'outsider' });
    expect(partner).toMatchObject({ state: 'active', createdBy: 'custodian-a', approvedBy: 'custodian-b' });
    const file = base64(factoryKey.export({ type: 'pkcs8', format: 'pem' }));
    expect(await codeOf(asker.call('importKey', { name: 'x', type: 'exchange-rsa', file }))).toBe(
      'clear_import_refused',
    );
  });

  test('takes only a live nonce that it issued to that partner, and no published key', async () => {
    expect(await codeOf(importing('never', '0011223344556677'))).toBe('unknown_nonce');
    expect(await codeOf(importing('never', new Date()))).toBe('unknown_nonce');
    const [old, forged, nonce] = [await issued(), await issued(), await issued()];
    await kms.edit('exchanges', { nonce: old }, { expiresAt: new Date(0) });
    expect(await codeOf(importing('never', old))).toBe('nonce_expired');
    await kms.sql(`UPDATE exchanges SET nonce = '0011223344556677' WHERE nonce = $1`, [forged]);
    expect(await codeOf(importing('never', '0011223344556677'))).toBe('nonce_expired');
    const published = Buffer.from('0123456789ABCDEFFEDCBA9876543210', 'hex');
    expect(await codeOf(importing('never', nonce, {}, published))).toBe('published_key');

    const key = await importing('received', nonce);
    expect(key).toMatchObject({ state: 'pending', approval: { content: { partner: 'outsider', kek: 'tr34' } } });
    await asker.call('discardKey', { name: 'received', reason: 'a mistake' });
    expect(await codeOf(importing('received', nonce))).toBe('nonce_used');
  });

  test('an export waits for approval, and its shared information serves once', async () => {
    await approved('addPartner', { name: 'peer', certificate: await ecCertificate() });
    const exporting = () =>
      asker.call('exportKeyEcdh', { name: 'bdk', exchangeKey: 'ecdh', partner: 'peer', sharedInfo: '41' });
    const [first, second] = [await exporting(), await exporting()];
    expect((await shown(first)).result).toBeUndefined();
    expect((await kms.approve(first, 'custodian-b')).result).toBeUndefined();
    expect((await shown(first)).result.block).toMatch(/^D\d{4}B0TX00E/);
    expect(await codeOf(kms.approve(second, 'custodian-b'))).toBe('shared_info_used');
    expect(await codeOf(exporting())).toBe('shared_info_used');

    await asker.call('removePartner', { name: 'peer', reason: 'a new certificate' });
    await approved('addPartner', { name: 'peer', certificate: await ecCertificate() });
    expect(await shown(first)).toMatchObject({ withheld: expect.stringContaining('another certificate') });
    expect((await shown(second)).state).toBe('rejected');
  });

  test('withdrawing the exchange key or the partner stops what is waiting', async () => {
    const key = await importing('waiting', await issued());
    const terms = { name: 'bdk', exchangeKey: 'tr34', partner: 'outsider', nonce: '0011223344556677' };
    const asked = await asker.call('exportKeyTr34', terms);
    await asker.call('setKeyState', { name: 'tr34', state: 'compromised', reason: 'a drill' });
    expect(await codeOf(kms.approve(asked, 'custodian-b'))).toBe('key_compromised');
    await asker.call('removePartner', { name: 'outsider', reason: 'a drill' });
    expect((await shown(key)).state).toBe('rejected');
    expect((await asker.call('getKey', { name: 'waiting' })).state).toBe('pending');
  });
});
