import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkValue, deriveAesInitialKey, deriveInitialKey, parseKsn } from '#dukpt';
import { unwrapKeyBlock } from '#keyblock';
import { restore } from '#kms/backup/restore';
import { JobsService } from '#kms/jobs/jobs.service';
import { startService } from '#kms/service';
import { servePad, SimulatedPad } from '#simulator';
import { until } from './support/cli.js';
import { raw, track2 } from './support/decryption.js';
import { codeOf, KeyRoom } from './support/key-room.js';
import { ansiBdk, base64, TestKms } from './support/kms.js';

const kek = '88E1AB2A2E3DD38C1FA039A536500CC8A87AB9D62DC92C01058FA79F44657DE6';
const aesBdk = 'FEDCBA9876543210F1F1F1F1F1F1F1F1';
const hex = (text) => Buffer.from(text, 'hex');
const manifest = (stem, count) => Buffer.from(Array.from({ length: count }, (_, at) => `${stem}${at}`).join('\n'));

async function settled(client, id) {
  let found;
  await until(
    async () => !['issuing', 'recording'].includes((found = await client.call('getBulkExport', { id })).state),
  );
  return found;
}

async function fetchRows(client, id) {
  const [header, ...rows] = (await (await client.open('fetchBulkExport', { id })).text()).trimEnd().split('\n');
  expect(header).toBe('serial,ksn,kcv,block');
  return rows.map((row) => row.split(',')).map(([serial, ksn, kcv, block]) => ({ serial, ksn, kcv, block }));
}

describe('in a test installation', () => {
  let kms: TestKms;
  const add = (name, keySet, first, last, merchant = 'shop', client = kms.staff) =>
    client.call('addKsnRange', { name, merchant, keySet, first, last });
  const ask = (name, file, client = kms.staff) =>
    client.call('createBulkExport', { name, kek: 'kek', merchant: 'shop', file });
  const exported = async (name, file, client = kms.staff) => {
    const { id } = (await ask(name, file, client)).export;
    expect((await settled(client, id)).state).toBe('ready');
    return fetchRows(client, id);
  };
  const newBdk = async (name) => (await kms.staff.call('generateKey', { name, type: 'bdk-tdes' })).name;

  beforeAll(async () => {
    kms = await TestKms.start();
    await kms.staff.call('createMerchant', { name: 'rival' });
    await kms.staff.call('importKey', { name: 'kek', type: 'kek-aes', file: base64(kek) });
    await kms.staff.call('importKey', { name: 'aes', type: 'bdk-aes', file: base64(aesBdk) });
  });
  afterAll(() => kms.close());

  test('a list gets KSNs, blocks that open, records and timelines, and its swipes decrypt', async () => {
    await kms.staff.call('exportInitialKey', {
      name: 'test-bdk',
      kek: 'kek',
      merchant: 'shop',
      device: 'OLD',
      ksn: 'FFFF9876540000400000',
    });
    await add('test-bdk', '987654', 1, 5);
    const rows = await exported('test-bdk', manifest('T', 3));
    // Number 2 was a device's before the range was added.
    expect(rows.map(({ ksn }) => ksn)).toEqual([
      'FFFF9876540000200000',
      'FFFF9876540000600000',
      'FFFF9876540000800000',
    ]);
    for (const { ksn, kcv, block } of rows) {
      const { header, key } = unwrapKeyBlock(block, hex(kek));
      expect(key).toEqual(deriveInitialKey(hex(ansiBdk), parseKsn(ksn)));
      expect([header.keyUsage, kcv]).toEqual(['B1', checkValue(key, 'tdes')]);
    }
    expect((await kms.shop.call('decrypt', raw(track2, { start: rows[1].ksn.slice(0, 15) }))).device).toBe('T1');
    const { items } = await kms.staff.call('getTimeline', { serial: 'T1' });
    expect(items).toMatchObject([{ kind: 'device.key-exported', detail: { initialKsn: rows[1].ksn } }]);

    expect(await codeOf(ask('test-bdk', manifest('U', 2)))).toBe('range_exhausted');
    expect(await codeOf(ask('test-bdk', manifest('T', 1)))).toBe('serial_taken');
    const byHand = { name: 'test-bdk', kek: 'kek', merchant: 'shop', device: 'HAND', ksn: 'FFFF9876540000A00000' };
    expect(await codeOf(kms.staff.call('exportInitialKey', byHand))).toBe('ksn_taken');
  });

  test('AES numbers fill the derivation ID, and a range that runs low is reported', async () => {
    await add('aes', '12345678', 0xffff_fff6, 0xffff_ffff);
    const rows = await exported('aes', manifest('A', 9));
    expect(rows[8].ksn).toBe('12345678FFFFFFFE00000000');
    expect(unwrapKeyBlock(rows[8].block, hex(kek)).key).toEqual(
      deriveAesInitialKey(hex(aesBdk), parseKsn(rows[8].ksn)),
    );
    const { attention } = await kms.staff.call('overview', {});
    expect(attention).toContainEqual({ kind: 'ksn', subject: 'aes', message: expect.stringContaining('has 1 left') });
    expect(await kms.events({ kind: 'ksn-range.running-low' })).toHaveLength(1);
  });

  test('a range has one owner, among ranges, grants and devices', async () => {
    const [mine, theirs] = [await newBdk('mine'), await newBdk('theirs')];
    await add(mine, 'AAAAAA', 10, 20);
    expect(await codeOf(add(mine, 'AAAAAA', 20, 30))).toBe('ksn_taken');
    expect(await codeOf(add(theirs, 'FFFFAAAAAA', 0, 10, 'rival'))).toBe('ksn_taken');
    await add(theirs, 'AAAAAA', 21, 30, 'rival');
    const grant = (name, ksnPrefix) =>
      kms.staff.call('setKeyGrants', { name, grants: [{ merchant: 'rival', ksnPrefix }] });
    for (const name of [mine, theirs]) expect(await codeOf(grant(name, 'FFFFAA'))).toBe('ksn_taken');
    await grant(theirs, 'FFFFBB');
    expect(await codeOf(add(mine, 'BBBBBB', 0, 1))).toBe('ksn_taken');
    await kms.staff.call('exportInitialKey', {
      name: theirs,
      kek: 'kek',
      merchant: 'rival',
      device: 'R',
      ksn: 'FFFFCCCCCC0000200000',
    });
    expect(await codeOf(add(mine, 'CCCCCC', 0, 1))).toBe('ksn_taken');

    expect(await codeOf(add(mine, 'DDDDDD', 0, 524_288))).toBe('bad_range');
    expect(await codeOf(add(mine, 'DDDDDD', 2, 1))).toBe('bad_range');
    expect(await codeOf(add(mine, 'DDDDDDDD', 0, 1))).toBe('bad_key_set');
  });

  test('two replicas that race share no number, and the list that does not fit gets none', async () => {
    const name = await newBdk('raced');
    await add(name, '222222', 0, 99);
    const other = kms.client(kms.token, (await kms.replica({}, { workers: true })).url);
    const asks = [kms.staff, other, other].map((client, at) => ask(name, manifest(`RACE${at}-`, 40), client));
    const states = await Promise.all(
      asks.map((asked) =>
        asked.then(
          ({ export: { id } }) => settled(kms.staff, id),
          () => ({}),
        ),
      ),
    );
    const ready = states.filter(({ state }) => state === 'ready');
    const rows = (await Promise.all(ready.map(({ id }) => fetchRows(kms.staff, id)))).flat();
    expect(new Set(rows.map(({ ksn }) => ksn)).size).toBe(80);
    expect((await kms.staff.call('listDevices', { search: 'RACE' })).items).toHaveLength(80);
  });

  test('a range whose row was put back, or whose database was replaced, gives no number', async () => {
    const name = await newBdk('edited');
    const { range } = await add(name, '333333', 0, 9);
    await kms.edit('ksn_ranges', { id: range.id }, { lineage: 'another database' });
    expect(await codeOf(ask(name, manifest('E', 1)))).toBe('range_held');
    await kms.staff.call('resumeKsnRange', { id: range.id, next: 5, reason: 'Checked' });
    await kms.sql('UPDATE ksn_ranges SET next = 0 WHERE id = $1', [range.id]);
    expect(await codeOf(ask(name, manifest('E', 1)))).toBe('range_held');
  });

  test('after a restore no number is given until custodians say where to go on, and a pad keeps its key', async () => {
    const name = await newBdk('restored');
    const { range } = await add(name, '444444', 0, 99);
    const loadingKey = kek.slice(0, 32);
    await kms.staff.call('importKey', { name: 'klk', type: 'kek-tdes', file: base64(loadingKey) });
    await kms.apply(`name: pads\nmodel: pp791\nloadingKey: klk\ndukpt: { slot1: ${name} }`);
    const passphrase = 'a placeholder passphrase';
    const file = join(kms.folder, 'backup');
    writeFileSync(file, Buffer.from(await (await kms.staff.open('backup', { passphrase })).arrayBuffer()));

    await exported(name, manifest('LOST', 3));
    const link = await servePad(new SimulatedPad({ loadingKey }));
    kms.closers.push(() => link.close());
    expect((await kms.run(link, 'pads')).code).toBe('ok');

    const settings = await kms.elsewhere();
    await restore(settings, file, passphrase);
    const service = await startService(settings, {});
    kms.closers.push(() => service.close());
    const staff = kms.client(kms.token, service.url);
    const there = { profile: 'pads', merchant: 'shop', service: { url: service.url, token: kms.token } };
    expect(await codeOf(ask(name, manifest('NEW', 1), staff))).toBe('range_held');
    expect(await codeOf(add('test-bdk-2', '444444', 0, 9, 'shop', staff))).toBe('range_held');
    expect((await kms.run(link, there)).code).toBe('ok');
    expect(link.pad.loadedKsns).toHaveLength(1);
    link.pad = new SimulatedPad({ serial: 'PAD0002', loadingKey });
    expect((await kms.run(link, there)).code).toBe('range_held');

    await staff.call('resumeKsnRange', { id: range.id, next: 4, reason: 'From the last exported file' });
    expect((await exported(name, manifest('NEW', 1), staff))[0].ksn).toBe('FFFF4444440000800000');
  });
});

describe('in production', () => {
  let room: KeyRoom;
  let asker;
  const ask = (file) => room.call('createBulkExport', { name: 'bdk', kek: 'kek', merchant: 'shop', file });
  const next = async () => (await room.call('listKsnRanges', {})).items[0]?.next;

  beforeAll(async () => {
    room = await KeyRoom.start();
    await room.kms.service.get(JobsService).start();
    asker = room.kms.as['custodian-a'];
    await room.both('generateKey', { name: 'bdk', type: 'bdk-tdes' });
  });
  afterAll(() => room.kms.close());

  test('a range takes two custodians, and an assignment if the policy asks for one', async () => {
    const terms = { name: 'bdk', merchant: 'shop', keySet: '123456', first: 0, last: 4999 };
    await room.kms.as['admin-a'].call('setPolicyControl', { control: 'bdk-assignment', on: true });
    expect(await codeOf(room.call('addKsnRange', terms))).toBe('bdk_not_assigned');
    await room.both('assignKey', { name: 'bdk', merchant: 'shop' });
    const [first, second] = [await room.call('addKsnRange', terms), await room.call('addKsnRange', terms)];
    expect([first.range, await next()]).toEqual([null, undefined]);
    await room.approve(first);
    expect(await codeOf(room.approve(second))).toBe('ksn_taken');
  });

  test('a list that fails in its last part, or was altered, leaves no device and spends no number', async () => {
    const [late, altered] = [await ask(manifest('L', 1001)), await ask(manifest('M', 2))];
    await room.both('exportInitialKey', {
      name: 'bdk',
      kek: 'kek',
      merchant: 'shop',
      device: 'L1000',
      ksn: 'FFFF9999990000200000',
    });
    await room.kms.sql(`UPDATE bulk_export_lines SET serial = 'OTHER' WHERE serial = 'M1'`);
    for (const [asked, reason] of [
      [late, 'L1000'],
      [altered, 'altered'],
    ]) {
      await room.approve(asked);
      expect(await settled(asker, asked.export.id)).toMatchObject({
        state: 'failed',
        reason: expect.stringContaining(reason),
      });
    }
    expect((await room.kms.as['admin-a'].call('listDevices', {})).items).toHaveLength(1);
    expect(await next()).toBe(0);
  });

  test('only the requester fetches the file, after approval, and only while it would still be allowed', async () => {
    const asked = await ask(manifest('P', 2));
    const { id } = asked.export;
    expect(await codeOf(fetchRows(asker, id))).toBe('export_pending');
    await room.approve(asked);
    await settled(asker, id);
    expect(await codeOf(fetchRows(room.kms.as['custodian-b'], id))).toBe('forbidden');
    await room.kms.as['admin-a'].call('setDeviceState', { serial: 'P0', action: 'quarantine', reason: 'Lost' });
    expect((await fetchRows(asker, id)).map(({ block }) => block.slice(0, 1))).toEqual(['', 'D']);
    await room.call('unassignKey', { name: 'bdk', merchant: 'shop', reason: 'Ended' });
    expect(await codeOf(fetchRows(asker, id))).toBe('bdk_not_assigned');
  });
});
