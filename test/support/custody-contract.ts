import { randomBytes } from 'node:crypto';
import { deriveAesInitialKey, toHex } from '#dukpt';
import { unwrapKeyBlock, wrapKeyBlock } from '#keyblock';
import { KeyStore } from '#kms/custody/key-store';
import { Database } from '#kms/database/database';
import { findKey } from '#kms/keys/keys';
import { OverviewService } from '#kms/operations/overview.service';
import { ansiBdk, base64, profileText, refusal, TestKms } from './kms.js';

const bytes = (hex) => Buffer.from(hex, 'hex');

/** What software custody and every token must do alike. */
export function contract(environment, more?) {
  const running = {};
  let kms: TestKms;
  const kek = randomBytes(32);
  const importKey = (name, type, key, terms = {}) =>
    kms.staff.call('importKey', { name, type, file: base64(toHex(key)), ...terms });
  const initialKey = async (name, ksn) =>
    toHex(await kms.service.get(KeyStore).initialKey(await findKey(kms.service.get(Database).db, name), bytes(ksn)));
  const blockOf = (key, header = {}, kbpk = kek) =>
    wrapKeyBlock({
      key,
      kbpk,
      header: { version: 'D', keyUsage: 'B0', algorithm: 'T', modeOfUse: 'X', exportability: 'N', ...header },
    });

  beforeAll(async () => {
    running.kms = kms = await TestKms.start(await environment(), { workers: false });
    await importKey('zone', 'kek-aes', kek);
  });
  afterAll(() => kms.close());

  test('derives the published initial keys, many at once', async () => {
    await importKey('aes', 'bdk-aes', bytes('FEDCBA9876543210F1F1F1F1F1F1F1F1'));
    const wide = randomBytes(24);
    await importKey('aes-192', 'bdk-aes', wide);
    const keys = await Promise.all(Array.from({ length: 30 }, () => initialKey('test-bdk', 'FFFF9876543210E00000')));
    expect(new Set(keys)).toEqual(new Set(['6AC292FAA1315B4D858AB3A3D7D5933A']));
    const ksn = '123456789012345600000001';
    expect(await initialKey('aes', ksn)).toBe('1273671EA26AC29AFA4D1084127652A1');
    expect(await initialKey('aes-192', ksn)).toBe(toHex(deriveAesInitialKey(wide, bytes(ksn))));
  });

  test('provisions readers at once, and decrypts DUKPT and RSA swipes', async () => {
    await kms.apply(profileText('rsa', '', 'rsa'));
    const profiles = ['vending-example', 'simple', 'rsa', 'rsa', 'simple', 'simple'];
    const plugged = await Promise.all(profiles.map((profile, at) => kms.provisioned(`BOTH00${at}`, profile)));
    for (const [at, { reader }] of plugged.entries()) {
      const { card } = await kms.shop.call('decrypt', {
        payload: reader.swipe().toString('latin1'),
        device: `BOTH00${at}`,
      });
      expect(card.pan).toBe('4111111111111111');
    }
  });

  test.each([
    ['another row', `material = (SELECT material FROM keys WHERE name = 'test-bdk')`],
    ['another type', `type = 'bdk-aes'`],
    ['made exportable', 'exportable = true'],
  ])('a stored key with %s does not open', async (what, edit) => {
    const name = what.replace(' ', '-');
    await importKey(name, 'bdk-tdes', randomBytes(16));
    await kms.sql(`UPDATE keys SET ${edit} WHERE name = $1`, [name]);
    await expect(initialKey(name, 'FFFF9876543210E00000')).rejects.toMatchObject({ code: 'key_damaged' });
    expect(await initialKey('test-bdk', 'FFFF9876543210E00000')).toBe('6AC292FAA1315B4D858AB3A3D7D5933A');
  });

  test.each([
    ['01ZZ23', {}, /position 3/],
    ['0123456789ABCDEF', {}, /16 bytes long .* is 8/],
    [ansiBdk, { kcv: '123456' }, /check value 123456/],
    [ansiBdk, { name: 'test-bdk' }, /exists already/],
    [ansiBdk, { type: 'host' }, /PEM|key/],
  ])('the bad import %# names its cause and stores nothing', async (content, terms, cause) => {
    const before = await kms.sql('SELECT * FROM keys ORDER BY id');
    const { detail } = await refusal(
      kms.staff.call('importKey', { name: 'bad', type: 'bdk-tdes', file: base64(content), ...terms }),
    );
    expect(detail).toMatch(cause);
    expect(detail).not.toContain(content);
    expect(await kms.sql('SELECT * FROM keys ORDER BY id')).toEqual(before);
  });

  test('a BDK comes and goes in key blocks, only if it is exportable', async () => {
    const imported = (name, header) =>
      kms.staff.call('importKeyBlock', { name, kek: 'zone', block: blockOf(bytes(ansiBdk), header) });
    expect(await imported('roaming', { exportability: 'E' })).toMatchObject({
      type: 'bdk-tdes',
      kcv: '08D7B4',
      exportable: true,
    });
    const { approval } = await kms.staff.call('exportKey', { name: 'roaming', kek: 'zone' });
    const { header, key } = unwrapKeyBlock(approval.result.block, kek);
    expect([toHex(key), header.keyUsage, header.modeOfUse, header.length]).toEqual([ansiBdk, 'B0', 'X', 112]);
    await imported('staying', {});
    expect(await refusal(kms.staff.call('exportKey', { name: 'staying', kek: 'zone' }))).toMatchObject({
      code: 'not_exportable',
    });
    expect(await refusal(kms.staff.call('exportKey', { name: 'test-host', kek: 'zone' }))).toMatchObject({
      code: 'not_exportable',
    });
  });

  test("a block's usage, and the wrapping key's strength and direction, are enforced", async () => {
    const importing = async (block, terms = {}) =>
      (await refusal(kms.staff.call('importKeyBlock', { name: 'refused', kek: 'zone', block, ...terms }))).code;
    const key = randomBytes(16);
    for (const header of [{ keyUsage: 'P0', modeOfUse: 'E' }, { modeOfUse: 'E' }, { keyVersion: 'c1' }]) {
      expect(await importing(blockOf(key, header))).toBe('wrong_key_usage');
    }
    expect(await importing(blockOf(key), { type: 'kek-tdes' })).toBe('wrong_key_usage');
    expect(await importing(blockOf(key), { kek: 'test-bdk' })).toBe('wrong_key_type');
    expect(await importing(blockOf(key, {}, randomBytes(32)))).toMatch(/mac/);

    const weak = randomBytes(16);
    await kms.staff.call('importKeyBlock', {
      name: 'inbound',
      kek: 'zone',
      block: blockOf(weak, { keyUsage: 'K0', modeOfUse: 'D' }),
    });
    expect(await importing(blockOf(key, { version: 'B', algorithm: 'A' }, weak), { kek: 'inbound' })).toBe(
      'weak_wrapping_key',
    );
    expect(await refusal(kms.staff.call('exportKey', { name: 'roaming', kek: 'inbound' }))).toMatchObject({
      code: 'wrong_key_usage',
    });
  });

  test("a device's initial key leaves as a B1 block, once, whatever its BDK is called", async () => {
    const terms = { name: 'test-bdk', kek: 'zone', ksn: 'FFFF9876543210E00008', device: 'PINPAD1', merchant: 'shop' };
    const { approval } = await kms.staff.call('exportInitialKey', terms);
    const { header, key } = unwrapKeyBlock(approval.result.block, kek);
    expect(toHex(key)).toBe('6AC292FAA1315B4D858AB3A3D7D5933A');
    expect(header).toMatchObject({ keyUsage: 'B1', exportability: 'N' });
    expect(header.optionalBlocks[0]).toEqual({ id: 'KS', data: 'FFFF9876543210E00000' });

    for (const again of [{}, { name: 'roaming' }, { device: 'PINPAD2' }]) {
      expect(await refusal(kms.staff.call('exportInitialKey', { ...terms, ...again }))).toMatchObject({
        code: 'key_already_issued',
      });
    }
    const { link } = await kms.plug('TWIN001', { ksn: bytes('FFFF9876543210E00000') });
    expect(await kms.run(link)).toMatchObject({ code: 'ksn_taken' });
    const ciphertext = 'E31234A91059A0FBFE627954EE21868AEE3979540B67FCC40F61CECA54152D1E';
    expect(await kms.shop.call('decrypt', { ksn: terms.ksn, ciphertext })).toMatchObject({ device: 'PINPAD1' });
  });

  test('destroying a key erases it and keeps its record, but not while a live device needs it', async () => {
    const destroy = (name) => kms.staff.call('destroyKey', { name, reason: 'done' });
    for (const name of ['test-host', 'test-bdk-2', 'test-wallet', 'test-wallet-merchant']) {
      expect(await refusal(destroy(name))).toMatchObject({
        code: 'key_in_use',
        detail: expect.stringContaining('BOTH000'),
      });
    }
    await kms.staff.call('setDeviceState', { serial: 'BOTH000', action: 'retire', reason: 'scrapped' });
    const { kcv } = await kms.staff.call('getKey', { name: 'test-bdk-2' });
    expect(await destroy('test-bdk-2')).toMatchObject({ state: 'destroyed', kcv });
    expect(await kms.sql(`SELECT material FROM keys WHERE name = 'test-bdk-2'`)).toEqual([{ material: null }]);
    expect((await kms.staff.call('listDevices', { key: 'test-bdk-2' })).items).toMatchObject([{ serial: 'BOTH000' }]);
  });

  test('a key past its cryptoperiod is warned of, and keys no more readers', async () => {
    const { warnings } = await kms.staff.call('generateKey', {
      name: 'ageing',
      type: 'bdk-tdes',
      cryptoperiodDays: 10,
    });
    expect(warnings).toEqual([expect.stringContaining('ends on')]);
    await kms.apply(profileText('ageing', 'dukpt: { slot1: ageing }'));
    await kms.edit('keys', { name: 'ageing' }, { expiresAt: new Date() });
    expect(await kms.run((await kms.plug('LATE001')).link, 'ageing')).toMatchObject({ code: 'key_expired' });
    await kms.service.get(OverviewService).warnOfExpiry();
    expect(await kms.events({ kind: 'key.expiring' })).toMatchObject([{ detail: { subject: 'ageing' } }]);
  });

  more?.(running, initialKey);
}
