import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ApprovalsService } from '#kms/approvals/approvals.service';
import { Change } from '#kms/audit/change';
import { restore } from '#kms/backup/restore';
import { Keyring } from '#kms/custody/keyring';
import { CeremoniesService } from '#kms/keys/ceremonies.service';
import { startService } from '#kms/service';
import { profileText, refusal, TestKms } from './support/kms.js';

const passphrase = 'a placeholder passphrase';
const folder = mkdtempSync(join(tmpdir(), 'keyroom-backup-'));
const file = join(folder, 'keyroom.backup');

let kms: TestKms;
let backup: Buffer;
let settings, early, rekeyed, renewed, ceremony, restored;
const swipeOf = ({ reader }) => ({ payload: reader.swipe().toString('latin1') });
const restoring = (bytes, into = settings, secret = passphrase) => (
  writeFileSync(file, bytes),
  restore(into, file, secret)
);

beforeAll(async () => {
  kms = await TestKms.start({}, { workers: false });
  settings = await kms.elsewhere();
  early = await kms.provisioned('EARLY01', 'vending-example');
  await kms.apply(profileText('first-bdk', 'dukpt: { slot1: test-bdk }\nsessionId: random'));
  await kms.apply(profileText('second-bdk', 'dukpt: { slot1: test-bdk-2 }\nsessionId: random'));
  rekeyed = await kms.provisioned('REKEYED', 'first-bdk');
  renewed = await kms.provisioned('RENEWED', 'first-bdk');
  const decryptMany = () => kms.shop.call('decryptBatch', { items: Array.from({ length: 500 }, () => swipeOf(early)) });
  for (let n = 0; n < 4; n++) await decryptMany();

  const batch = (name, count) => {
    const file = Buffer.from(Array.from({ length: count }, (_, at) => `UIC${1_000_000 + at}`).join('\n'));
    return kms.staff.call('createBatch', { name, profile: 'simple', merchant: 'shop', file });
  };
  await batch('waiting', 1);
  expect((await batch('importing', 15_000)).state).toBe('importing');
  const custodians = ['custodian-a', 'custodian-b'];
  ceremony = await kms.staff.call('openCeremony', { kind: 'generate', name: 'k', type: 'bdk-tdes', custodians });

  // As a key stands in an old backup that was taken just before its approval.
  await kms.staff.call('generateKey', { name: 'unapproved', type: 'bdk-tdes' });
  await kms.edit('keys', { name: 'unapproved' }, { state: 'pending' });
  await kms.edit('approvals', { subject: 'unapproved' }, { state: 'pending', expiresAt: new Date() });

  await kms.staff.call('generateKey', { name: 'doomed', type: 'bdk-tdes' });
  const destruction = { at: new Date(Date.now() + 86_400_000).toISOString(), reason: 'old', lastUsedAt: null };
  await kms.edit('keys', { name: 'doomed' }, { destruction });

  // The snapshot is taken while events are being written.
  let taking = true;
  const load = (async () => {
    for (let n = 0; taking && n < 20; n++) await decryptMany();
  })();
  backup = Buffer.from(await (await kms.staff.open('backup', { passphrase: `${passphrase} ` })).arrayBuffer());
  taking = false;
  await load;
});
afterAll(async () => {
  await kms.close();
  rmSync(folder, { recursive: true, force: true });
});

test.each([
  ['backup_damaged', 'cut short', () => restoring(backup.subarray(0, -100))],
  [
    'backup_damaged',
    'altered near its end',
    () => restoring(backup.map((byte, at) => (at === backup.length - 200 ? byte ^ 1 : byte))),
  ],
  ['wrong_passphrase', 'under another passphrase', () => restoring(backup, settings, 'another passphrase')],
  ['not_a_backup', 'that is some other file', () => restoring('serial\nUIC0001\n')],
])('%s: a backup %s restores nothing', async (code, _, attempt) => {
  await expect(attempt()).rejects.toMatchObject({ code });
  await expect(startService(settings)).rejects.toMatchObject({ code: 'not_initialised' });
});

test('a restore that cannot record itself restores nothing', async () => {
  const failing = jest.spyOn(Change.prototype, 'lockHead').mockRejectedValue(new Error('The trail is away.'));
  await expect(restoring(backup).finally(() => failing.mockRestore())).rejects.toThrow('The trail is away.');
  await expect(startService(settings)).rejects.toMatchObject({ code: 'not_initialised' });
});

test('a whole one then comes up consistent, and a reader keyed since goes back on record with its key', async () => {
  const late = await kms.provisioned('LATE001', 'vending-example');
  const queued = swipeOf(late);
  expect((await restoring(backup)).warnings).toContainEqual(expect.stringContaining('The key unapproved waits'));
  await expect(restoring(backup)).rejects.toMatchObject({ code: 'not_empty' });

  const service = await startService(settings, { workers: false });
  kms.closers.push(() => service.close());
  const [staff, shop] = [kms.staff, kms.shop].map(({ options }) => kms.client(options.token, service.url));
  restored = { staff, shop, service: { url: service.url, token: kms.token } };
  expect(Date.parse((await staff.call('overview', {})).lastBackupAt)).toBeLessThan(
    Date.parse((await kms.staff.call('overview', {})).lastBackupAt),
  );
  expect(await staff.call('verifyAudit', {})).toMatchObject({ ok: true });
  const { fingerprint } = await kms.shop.call('decrypt', swipeOf(early));
  expect(await shop.call('decrypt', swipeOf(early))).toMatchObject({ device: 'EARLY01', fingerprint });
  expect(await refusal(shop.call('decrypt', swipeOf(late)))).toMatchObject({ code: 'unknown_device' });

  const run = { profile: 'vending-example', merchant: 'shop', service: { url: service.url, token: kms.token } };
  expect(await kms.run(late.link, run)).toMatchObject({ outcome: 'provisioned' });
  expect(late.reader.state.slots.map(({ loads }) => loads)).toEqual([1, 1]);
  for (const swipe of [swipeOf(late), queued]) expect((await shop.call('decrypt', swipe)).device).toBe('LATE001');

  // What was under way may have been aborted or turned down since.
  expect(await staff.call('getCeremony', { id: ceremony.id })).toMatchObject({ state: 'expired' });
  await Promise.all([ApprovalsService, CeremoniesService].map((part) => service.get(part).expire()));
  expect((await staff.call('listBatches', {})).items.map(({ state }) => state)).toEqual(['rejected', 'rejected']);

  // Readers may trust a key that is pending in the backup, so no single person can erase it.
  const unapproved = { name: 'unapproved' };
  const [{ id }] = (await staff.call('listApprovals', { state: 'pending' })).items;
  await staff.call('reject', { id, reason: 'its requester has left' });
  expect(await refusal(staff.call('discardKey', { ...unapproved, reason: 'tidy' }))).toMatchObject({
    code: 'key_restored',
  });
  expect(await staff.call('requestKeyAgain', unapproved)).toMatchObject({ state: 'active' });
  expect(await staff.call('getKey', { name: 'doomed' })).toMatchObject({ state: 'active', destroyAt: null });
});

describe('a session ID that was loaded after the backup', () => {
  const runAgain = async ({ link }, profile) =>
    expect(await kms.run(link, { profile, merchant: 'shop', service: restored.service })).toMatchObject({ code: 'ok' });
  const decrypt = (swipe) => restored.shop.call('decrypt', swipe);

  test('comes back when a re-keyed reader is run again, and no other ID is accepted', async () => {
    await kms.run(rekeyed.link, 'second-bdk');
    const queued = swipeOf(rekeyed);
    const { sessionId } = rekeyed.reader.state;
    rekeyed.reader.state.sessionId = early.reader.state.sessionId;
    const forged = swipeOf(rekeyed);

    await runAgain(rekeyed, 'second-bdk');
    expect(rekeyed.reader.state.sessionId).toBe(sessionId);
    expect((await decrypt(queued)).device).toBe('REKEYED');
    expect(await refusal(decrypt(forged))).toMatchObject({ code: 'session_mismatch' });
  });

  test('comes back when its renewal is repeated', async () => {
    await kms.staff.call('renewSession', { serial: 'RENEWED' });
    await kms.run(renewed.link, 'first-bdk');
    const queued = swipeOf(renewed);
    expect(await refusal(decrypt(queued))).toMatchObject({ code: 'session_mismatch' });

    await restored.staff.call('renewSession', { serial: 'RENEWED' });
    await runAgain(renewed, 'first-bdk');
    expect((await decrypt(queued)).device).toBe('RENEWED');
  });

  test('is not one that another installation would give the same serial', () => {
    expect(Keyring.generate().sessionId('RENEWED', undefined)).not.toBe(
      Keyring.generate().sessionId('RENEWED', undefined),
    );
  });
});
