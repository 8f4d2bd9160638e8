import { randomBytes } from 'node:crypto';
import { checkValue, toHex, xor } from '#dukpt';
import { Custody } from '#kms/custody/custody';
import { KeyStore } from '#kms/custody/key-store';
import { Database } from '#kms/database/database';
import { CeremoniesService } from '#kms/keys/ceremonies.service';
import { findKey } from '#kms/keys/keys';
import { startService } from '#kms/service';
import { base64, example, factoryKey, profileText, refusal } from './support/kms.js';
import { ProductionKms } from './support/production.js';

const bytes = (hex) => Buffer.from(hex, 'hex');

describe('keys and shares in production', () => {
  let kms: ProductionKms;
  let a, b, c;
  const custodians = ['custodian-a', 'custodian-b'];
  beforeAll(async () => {
    kms = await ProductionKms.start();
    for (const name of [...custodians, 'custodian-c']) await kms.addUser(name, ['custodian']);
    [a, b, c] = [...custodians, 'custodian-c'].map((name) => kms.as[name]);
  });
  afterAll(() => kms.close());

  const open = (name, terms = {}) =>
    a.call('openCeremony', { kind: 'enter', name, type: 'bdk-tdes', custodians, ...terms });
  const enter = (client, { id }, part) =>
    client.call('enterComponent', { id, component: toHex(part), kcv: checkValue(part, 'tdes') });
  const parts = [randomBytes(16), randomBytes(16)];

  test('a ceremony takes one checked component from each custodian, and survives a restart', async () => {
    const kcv = checkValue(xor(...parts), 'tdes');
    const ceremony = await open('live-bdk', { kcv });
    const { id } = ceremony;
    expect(await refusal(a.call('enterComponent', { id, component: toHex(parts[0]), kcv: '000000' }))).toMatchObject({
      code: 'kcv_mismatch',
    });
    expect(await refusal(enter(a, ceremony, parts[0].subarray(8)))).toMatchObject({ code: 'wrong_key_length' });
    expect(await refusal(enter(a, ceremony, Buffer.alloc(16)))).toMatchObject({ code: 'weak_component' });
    await enter(a, ceremony, parts[0]);
    expect(await refusal(enter(a, ceremony, parts[1]))).toMatchObject({ code: 'already_entered' });
    expect(await refusal(enter(c, ceremony, parts[1]))).toMatchObject({ code: 'not_a_custodian' });

    await kms.restart();
    expect(await refusal(enter(b, ceremony, parts[1]))).toMatchObject({ status: 503, code: 'sealed' });
    await kms.unseal(kms.shares.slice(1));
    expect(await enter(b, ceremony, parts[1])).toMatchObject({ state: 'complete', kcv });
    expect(await a.call('getKey', { name: 'live-bdk' })).toMatchObject({ state: 'active', approvedBy: custodians });
  });

  test('a short name stands for the ID, unless one of its words is wrong', async () => {
    const ceremony = await open('by-name');
    const { approval } = await a.call('generateKey', { name: 'named-kek', type: 'kek-aes' });
    for (const [route, { id, shortName }] of [
      ['getCeremony', ceremony],
      ['getApproval', approval],
    ]) {
      expect(shortName).toMatch(/^\d+-[a-z]+-[a-z]+$/);
      for (const name of [id, shortName.toUpperCase()])
        expect(await b.call(route, { id: name })).toMatchObject({ id, shortName });
      const misheard = shortName.replace(/[a-z]+$/, (word) => (word === 'kilo' ? 'lima' : 'kilo'));
      expect(await refusal(b.call(route, { id: misheard }))).toMatchObject({ status: 404 });
      const { status, detail } = await refusal(b.call(route, { id: '12' }));
      expect([status, detail]).toEqual([400, expect.stringContaining('a short name such as')]);
    }
    const approved = await b.call('approve', { id: approval.shortName, digest: approval.digest });
    expect(approved).toMatchObject({ id: approval.id, state: 'approved' });
    await enter(a, { id: ceremony.shortName }, randomBytes(16));
    const { items } = await kms.as['admin-a'].call('searchAudit', { kind: 'ceremony.component-entered', limit: 1 });
    expect(items[0].detail.ceremony).toBe(ceremony.id);
    expect(await a.call('abortCeremony', { id: ceremony.shortName, reason: 'A drill' })).toMatchObject({
      state: 'aborted',
    });
  });

  test('a ceremony records its witnesses, and where each custodian keeps their component', async () => {
    const codeOf = async (call) => (await refusal(call)).code;
    expect(await codeOf(open('watched', { witnesses: ['Custodian-B'] }))).toBe('witness_is_custodian');
    const ceremony = await open('watched', { witnesses: ['Witness One'] });
    const { id } = ceremony;
    const witness = (client, name) => client.call('addWitness', { id, name });
    const store = (client, bag, safe = 'North') => client.call('recordStorage', { id, bag, safe });
    await witness(b, 'Witness Two');
    expect(await codeOf(witness(a, 'witness two'))).toBe('witness_repeated');
    expect(await codeOf(witness(c, 'Witness Three'))).toBe('not_a_custodian');

    const part = randomBytes(16);
    await enter(a, ceremony, part);
    const grouped = toHex(part).replace(/.{4}/g, '$& ');
    for (const mistake of [() => store(a, grouped), () => store(a, 'A1', grouped), () => witness(a, grouped)]) {
      expect((await refusal(mistake())).detail).toContain('looks like a component');
    }
    await store(a, 'A1');
    await enter(b, ceremony, randomBytes(16));
    expect(await codeOf(witness(a, 'Latecomer'))).toBe('ceremony_complete');
    expect(await codeOf(store(b, 'a1'))).toBe('bag_shared');
    expect(await codeOf(store(c, 'C1'))).toBe('not_a_custodian');
    await store(b, 'B1', 'South');
    await store(a, 'A2');
    expect(await c.call('getCeremony', { id })).toMatchObject({
      state: 'complete',
      custodians: [{ storage: { bag: 'A2', safe: 'North' } }, { storage: { bag: 'B1', safe: 'South' } }],
      witnesses: [
        { name: 'Witness One', recordedBy: 'custodian-a' },
        { name: 'Witness Two', recordedBy: 'custodian-b' },
      ],
    });

    await kms.sql('UPDATE ceremonies SET witnesses = NULL WHERE id = $1', [id]);
    expect(await codeOf(store(a, 'A3'))).toBe('record_altered');
  });

  test.each([
    ['published_key', [bytes('A1B2C3D4E5F607182939495969798999'), bytes('A09186B36C5DCAF7D7E5F3C11F2DBB89')]],
    ['duplicate_key', parts],
    ['weak_key', [parts[0], xor(parts[0], bytes('1357924680ACEBDF'.repeat(2)))]],
  ])('components that make a %s abort their ceremony', async (code, [first, second]) => {
    const ceremony = await open('refused');
    await enter(a, ceremony, first);
    expect(await refusal(enter(b, ceremony, second))).toMatchObject({ code });
    expect(await kms.sql('SELECT state, components FROM ceremonies WHERE id = $1', [ceremony.id])).toEqual([
      { state: 'aborted', components: null },
    ]);
    expect((await refusal(a.call('getKey', { name: 'refused' }))).status).toBe(404);
  });

  test('a ceremony expires or is aborted, and its components go', async () => {
    const [late, spoilt] = [await open('late'), await open('spoilt')];
    for (const ceremony of [late, spoilt]) await enter(a, ceremony, randomBytes(16));
    await c.call('abortCeremony', { id: spoilt.id, reason: 'envelope was open' });
    await kms.edit('ceremonies', { id: late.id }, { expiresAt: new Date() });
    expect(await refusal(enter(b, late, randomBytes(16)))).toMatchObject({ code: 'ceremony_expired' });
    await kms.service.get(CeremoniesService).expire();
    expect(await kms.sql('SELECT id FROM ceremonies WHERE components IS NOT NULL')).toEqual([]);
    expect(await refusal(open('twice', { custodians: ['custodian-a', 'custodian-a'] }))).toMatchObject({
      code: 'custodian_repeated',
    });
    expect(await refusal(open('admin', { custodians: ['custodian-a', 'admin-a'] }))).toMatchObject({
      code: 'not_a_custodian',
    });
  });

  test('every custodian sees the terms, and a ceremony that could never end well does not open', async () => {
    const { id, shortName } = await open('leaving', { exportable: true, cryptoperiodDays: 90 });
    expect(await b.call('getCeremony', { id })).toMatchObject({ exportable: true, cryptoperiodDays: 90 });
    expect(await refusal(open('leaving'))).toMatchObject({
      code: 'name_taken',
      detail: expect.stringContaining(shortName),
    });
    expect(await refusal(open('unknown', { kind: 'generate', kcv: '123456' }))).toMatchObject({ code: 'kcv_unknown' });
    await a.call('abortCeremony', { id, reason: 'not exportable' });
    await a.call('abortCeremony', { id: (await open('leaving')).id, reason: 'done' });
  });

  test('generated components are shown once each, and make the key when typed back', async () => {
    const { id } = await open('made', { kind: 'generate', custodians: [...custodians, 'custodian-c'] });
    const shown = [];
    for (const client of [a, b, c]) {
      const { component } = await client.call('takeComponent', { id });
      expect(await refusal(client.call('takeComponent', { id }))).toMatchObject({ code: 'already_taken' });
      expect(await refusal(client.call('enterComponent', { id, component: '11'.repeat(16) }))).toMatchObject({
        code: 'component_mismatch',
      });
      await client.call('enterComponent', { id, component });
      shown.push(bytes(component));
    }
    for (const byte of Buffer.concat(shown)) expect(byte.toString(2).replaceAll('0', '').length % 2).toBe(1);
    expect((await a.call('getKey', { name: 'made' })).kcv).toBe(checkValue(shown.reduce(xor), 'tdes'));
  });

  test("clear keys, clear output and test CA keys are refused, and a factory's key may only be accepted", async () => {
    const admin = kms.as['admin-a'];
    expect(
      await refusal(a.call('importKey', { name: 'k', type: 'bdk-tdes', file: base64(toHex(parts[0])) })),
    ).toMatchObject({ code: 'clear_import_refused' });
    expect(
      await refusal(admin.call('importCaKeys', { name: 'set', file: base64(example('ca-keys.csv')) })),
    ).toMatchObject({ code: 'test_ca_key' });

    const asked = await a.call('importKey', {
      name: 'test-factory',
      type: 'host',
      file: base64(factoryKey.export({ type: 'pkcs1', format: 'pem' })),
    });
    expect(asked).toMatchObject({ state: 'pending', acceptOnly: true });
    expect(await refusal(kms.approve(asked, 'admin-b'))).toMatchObject({ code: 'forbidden' });
    await kms.approve(asked, 'custodian-b');
    const unwanted = await a.call('generateKey', { name: 'test-host', type: 'host' });
    await b.call('reject', { id: unwanted.approval.id, reason: 'try again' });
    await kms.approve(await a.call('generateKey', { name: 'test-host', type: 'host' }), 'custodian-b');

    const apply = (text) => admin.call('applyProfile', { file: base64(text) });
    expect((await refusal(apply('name: p\nhostKey: test-factory\noutput: rsa\n'))).detail).toContain('acceptHostKeys');
    expect((await refusal(apply(profileText('p', '', 'clear')))).detail).toContain('tests only');
    expect(await apply(profileText('p', '', 'rsa'))).toMatchObject({ state: 'pending' });
  });

  test('sealing reaches every replica, and rotation retires the old shares', async () => {
    const databaseUrl = kms.service.get(Database).url;
    const replica = await startService({ ...kms.settings, databaseUrl }, { workers: false });
    const stranger = kms.client();
    const follow = () => replica.get(Custody).follow(replica.get(Database).db);
    try {
      await kms.unseal(undefined, replica.url);
      expect((await a.call('seal', { reason: 'night' })).sealed).toBe(true);
      await follow();
      expect(replica.status().sealed).toBe(true);

      const [first] = kms.shares;
      const mistyped = (first.startsWith('0') ? '1' : '0') + first.slice(1);
      expect(await refusal(stranger.call('unseal', { share: mistyped }))).toMatchObject({
        code: 'wrong_share',
      });
      expect(await stranger.call('unseal', { share: first.toLowerCase() })).toMatchObject({
        sealed: true,
        shares: { given: 1 },
      });
      expect(await refusal(stranger.call('unseal', { share: first }))).toMatchObject({ code: 'share_repeated' });
      await kms.unseal([kms.shares[2]]);
      await kms.unseal(undefined, replica.url);

      const materials = () => kms.sql(`SELECT material FROM keys WHERE name = 'live-bdk'`);
      const before = await materials();
      const { id } = await a.call('rotateMasterKey', { custodians, threshold: 2 });
      const shares = [];
      for (const client of [a, b]) {
        shares.push((await client.call('takeComponent', { id })).component);
        await client.call('enterComponent', { id, component: shares.at(-1) });
      }
      for (const share of kms.shares.slice(1)) await c.call('giveCurrentShare', { id, share });
      kms.shares = shares;
      expect(await materials()).not.toEqual(before);
      await follow();
      expect([kms.service.status().sealed, replica.status().sealed]).toEqual([false, true]);
      expect(await refusal(kms.unseal([first], replica.url))).toMatchObject({ code: 'wrong_share' });
      await kms.unseal(shares, replica.url);

      const derive = async (service) =>
        service.get(KeyStore).initialKey(await findKey(service.get(Database).db, 'live-bdk'), Buffer.alloc(10, 1));
      expect(await derive(replica)).toEqual(await derive(kms.service));
      expect(await kms.as['admin-a'].call('verifyAudit', {})).toMatchObject({ ok: true });
    } finally {
      await replica.close();
    }
  });

  test('fewer people than the threshold cannot replace the master key', async () => {
    const takePart = async (client, { id }) =>
      client.call('enterComponent', { id, component: (await client.call('takeComponent', { id })).component });
    const earlier = await a.call('rotateMasterKey', { custodians, threshold: 2 });
    const raising = await a.call('rotateMasterKey', { custodians: [...custodians, 'custodian-c'], threshold: 3 });
    for (const client of [a, b, c]) await takePart(client, raising);
    for (const share of kms.shares) await a.call('giveCurrentShare', { id: raising.id, share });
    expect(await refusal(takePart(a, earlier))).toMatchObject({ code: 'ceremony_aborted' });
    expect(await refusal(a.call('rotateMasterKey', { custodians, threshold: 2 }))).toMatchObject({
      code: 'too_few_custodians',
    });
  });
});
