import { createHash } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { BackupService } from '#kms/backup/backup.service';
import { restore } from '#kms/backup/restore';
import { Custody } from '#kms/custody/custody';
import { KeyStore } from '#kms/custody/key-store';
import { softHsmEnvironment } from '#kms/custody/pkcs11/softhsm';
import { Database } from '#kms/database/database';
import { findKey } from '#kms/keys/keys';
import { RunsService } from '#kms/runs/runs.service';
import { startService } from '#kms/service';
import { refusal, TestKms } from './support/kms.js';
import { describeWithSoftHsm } from './support/softhsm.js';

const passphrase = 'a placeholder passphrase';
const folder = mkdtempSync(join(tmpdir(), 'keyroom-copies-'));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

let kms: TestKms;
const turn = (on) => kms.staff.call('setPolicyControl', { control: 'host-key-backup', on });
const backUp = async () => Buffer.from(await (await kms.staff.open('backup', { passphrase })).arrayBuffer());
const create = (name) =>
  kms.staff.call('createBatch', { name, profile: 'simple', merchant: 'shop', file: Buffer.from('UIC0001') });
const copies = async (name = 'test-host', client = kms.staff) =>
  (await client.call('getPolicy', {})).hostKeys.find((key) => key.name === name);

describe('in software custody', () => {
  const refused = { code: 'host_key_not_backed_up' };
  beforeAll(async () => void (kms = await TestKms.start({}, { workers: false })));
  afterAll(() => kms.close());

  test('a key in no backup stops a new batch, an approval and the start of a run', async () => {
    const { id, digest } = await kms.staff.call('getApproval', { id: (await create('early')).approval });
    expect((await turn(true)).warnings).toContainEqual(expect.stringContaining('"test-host" is in no backup'));
    expect(await refusal(create('late'))).toMatchObject(refused);
    expect(await refusal(kms.staff.call('approve', { id, digest }))).toMatchObject(refused);
    const run = { id, port: 'COM1' };
    expect(await refusal(kms.staff.call('openRun', { ...run, profile: 'simple', merchant: 'shop' }))).toMatchObject(
      refused,
    );
    const qualification = { ...run, hostKey: 'test-factory', replaceHostKeyWith: 'test-host' };
    expect(await refusal(kms.staff.call('openQualification', qualification))).toMatchObject(refused);
  });

  test('a run that began before the control was on is not sent the key', async () => {
    await turn(false);
    const runs = kms.service.get(RunsService);
    const open = runs.open.bind(runs);
    jest.spyOn(runs, 'open').mockImplementationOnce((...given) => turn(true).then(() => open(...given)));
    expect(await kms.run((await kms.plug('UIC0001')).link)).toMatchObject({ outcome: 'refused', ...refused });
    expect(await kms.events({ kind: 'device.host-key-sent' })).toEqual([]);
  });

  test('a backup that is not read to its end does not count', async () => {
    const make = (connected) => kms.service.get(BackupService).make({ name: 'admin' }, passphrase, () => connected);
    const abandoned = (await make(true))[Symbol.asyncIterator]();
    await abandoned.next();
    await abandoned.return();
    for await (const chunk of await make(false)) expect(chunk).toBeInstanceOf(Uint8Array);
    expect(await kms.events({ kind: 'backup.completed' })).toEqual([]);
    expect(await refusal(create('late'))).toMatchObject(refused);
  });

  test('a whole backup counts, for the keys in its snapshot', async () => {
    const backups = kms.service.get(BackupService);
    const files = backups.files.bind(backups);
    // The header's files are read just after the snapshot has begun.
    jest
      .spyOn(backups, 'files')
      .mockImplementationOnce(() => kms.staff.call('generateKey', { name: 'newer', type: 'host' }).then(files));
    const file = await backUp();
    const sha256 = createHash('sha256').update(file).digest('hex').toUpperCase();
    expect(await kms.events({ kind: 'backup.completed' })).toMatchObject([{ detail: { sha256, bytes: file.length } }]);
    expect([(await copies()).backup.sha256, (await copies('newer')).backup]).toEqual([sha256, null]);
    await kms.provisioned('UIC0002');
  });

  test('a record that is copied to another key in the database does not count', async () => {
    await kms.sql(
      `INSERT INTO host_key_copies SELECT 'backup ' || encode(sha256(material), 'hex'), reference, recorded_at, c.mac
       FROM keys, host_key_copies c WHERE name = 'newer' LIMIT 1`,
    );
    expect((await copies('newer')).backup).toBeNull();
  });

  test('a restored installation counts the backup that it came from', async () => {
    const settings = await kms.elsewhere();
    writeFileSync(join(folder, 'backup'), await backUp());
    expect((await copies('newer')).backup).not.toBeNull();
    await restore(settings, join(folder, 'backup'), passphrase);
    const restored = await startService(settings, { workers: false });
    kms.closers.push(() => restored.close());
    expect((await copies('newer', kms.client(kms.token, restored.url))).backup).toMatchObject({ sha256: null });
  });

  test('a key that is stored anew, as in a rotation of the master key, needs a new backup', async () => {
    const key = await findKey(kms.service.get(Database).db, 'test-host');
    const material = await kms.service.get(KeyStore).rewrap(key, kms.service.get(Custody).backend);
    await kms.edit('keys', { name: 'test-host' }, { material });
    expect(await refusal(create('late'))).toMatchObject(refused);
  });

  test('there is no clone to confirm', async () => {
    const confirming = kms.staff.call('confirmClone', { name: 'test-host', clone: 'spare' });
    expect(await refusal(confirming)).toMatchObject({ code: 'no_token' });
  });
});

describeWithSoftHsm('with a token', () => {
  beforeAll(async () => {
    process.env.SOFTHSM2_CONF = join(folder, 'hsm', 'softhsm2.conf');
    kms = await TestKms.start(await softHsmEnvironment(join(folder, 'hsm')), { workers: false });
  });
  afterAll(() => kms.close());

  test('a key needs a backup and a confirmed clone, and a restore forgets the clone', async () => {
    const confirm = (name) => kms.staff.call('confirmClone', { name, clone: 'spare' });
    await turn(true);
    await backUp();
    expect(await refusal(create('first'))).toMatchObject({ code: 'host_key_not_cloned' });
    expect(await refusal(confirm('test-bdk'))).toMatchObject({ code: 'wrong_key_type' });
    expect((await confirm('test-host')).approval).toMatchObject({ approverRole: 'custodian' });
    expect([(await copies()).clone.name, (await copies('test-factory')).clone]).toEqual(['spare', null]);
    await kms.provisioned('UIC0001');

    const settings = await kms.elsewhere();
    writeFileSync(join(folder, 'backup'), await backUp());
    await kms.service.close();
    await restore(settings, join(folder, 'backup'), passphrase);
    kms.service = await startService(settings, { workers: false });
    expect(await copies('test-host', kms.client(kms.token))).toMatchObject({ backup: { sha256: null }, clone: null });
  });
});
