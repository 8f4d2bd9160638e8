import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { toHex } from '#dukpt';
import { system, Trail } from '#kms/audit/trail';
import { Custody } from '#kms/custody/custody';
import { SoftwareBackend } from '#kms/custody/software';
import { keyedColumns, lapsingColumns, unkeyedColumns } from '#kms/keys/keyed-columns';
import { RekeyingService } from '#kms/keys/rekeying.service';
import { secretContext } from '#kms/webhooks/webhooks';
import { until } from './support/cli.js';
import { ansiBdk, base64, profileText, refusal, TestKms } from './support/kms.js';

let kms: TestKms;
let hookOrigin;
beforeAll(async () => {
  const receiver = createServer((_, response) => response.end()).listen(0, '127.0.0.1');
  await once(receiver, 'listening');
  hookOrigin = `http://127.0.0.1:${receiver.address().port}`;
  kms = await TestKms.start({ KEYROOM_WEBHOOK_ALLOW: hookOrigin }, { workers: false });
  kms.closers.push(() => receiver.close());
  await kms.apply(profileText('sessions', 'dukpt: { slot1: test-bdk }\nsessionId: random'));
});
afterAll(() => kms.close());

function rekey(meanwhile = async () => {}) {
  const work = async (change) => {
    kms.service.get(RekeyingService).moveTo(change, new SoftwareBackend(randomBytes(32)), null);
    await meanwhile(change);
  };
  return kms.service.get(Trail).change(system, work, { exclusive: true });
}
const lastRekeying = async () => (await kms.events({ kind: 'custody.keyring-replaced' })).at(-1).detail;
const decrypt = (reader) => kms.shop.call('decrypt', { payload: reader.swipe().toString('latin1') });
const someoneWaits = () => until(async () => (await kms.sql('SELECT FROM pg_locks WHERE NOT granted')).length > 0);

test('every bytea column is either renewed with the keyring, or declared not to be', async () => {
  const columns = await kms.sql(`
    SELECT table_name || '.' || column_name AS name FROM information_schema.columns
    WHERE table_schema = current_schema() AND udt_name IN ('bytea', '_bytea') AND column_name <> 'mac'`);
  const keyed = Object.entries(keyedColumns).flatMap(([table, of]) => Object.keys(of).map((it) => `${table}.${it}`));
  const declared = [...keyed, ...lapsingColumns, ...unkeyedColumns, 'installation.wrapped_secrets'];
  const names = columns.map(({ name }) => name);
  expect(names).toEqual(expect.arrayContaining(keyed));
  expect(names.filter((name) => !declared.includes(name))).toEqual([]);
});

test('readers, webhooks and a run that is under way carry on, with the keyring replaced at every step', async () => {
  const { reader: earlier } = await kms.provisioned('EARLY01', 'sessions');
  await kms.staff.call('createWebhook', { name: 'hook', url: `${hookOrigin}/hook` });
  const webhookKey = async () =>
    kms.service.get(Custody).keyring.decrypt(secretContext('hook'), (await kms.sql('TABLE webhooks'))[0].secret);
  const key = await webhookKey();

  const { reader } = await kms.plug('MIDWAY1');
  let step = await kms.staff.call('openRun', { id: randomUUID(), port: 'a', profile: 'sessions', merchant: 'shop' });
  while (!step.result) {
    await rekey();
    expect((await lastRekeying()).unreadable).toEqual({});
    const replies = step.commands.map(({ framing, message }) => ({
      status: 'ok',
      message: toHex(reader.execute({ framing, message: Buffer.from(message, 'hex') })),
    }));
    step = await kms.staff.call('advanceRun', { id: step.run, step: step.step, replies });
  }
  expect(step.result.outcome).toBe('provisioned');
  expect(await decrypt(earlier)).toMatchObject({ device: 'EARLY01' });
  expect(await decrypt(reader)).toMatchObject({ device: 'MIDWAY1' });
  expect(await webhookKey()).toEqual(key);
  await kms.staff.call('deleteWebhook', { name: 'hook' });
  expect(await kms.staff.call('verifyAudit', {})).toMatchObject({ ok: true });
});

test('fingerprints change, and still tie a key under a new name to the initial keys that have gone out', async () => {
  await kms.provisioned('PRINT01');
  const injected = async () => (await kms.sql(`SELECT key_fingerprint FROM injections WHERE device = 'PRINT01'`))[0];
  const before = await injected();
  await rekey();
  await kms.staff.call('importKey', { name: 'twin', type: 'bdk-tdes', file: base64(ansiBdk) });
  expect(await injected()).not.toEqual(before);
  expect(await kms.sql(`SELECT fingerprint AS key_fingerprint FROM keys WHERE name = 'twin'`)).toEqual([
    await injected(),
  ]);
  await expect(kms.sql(`UPDATE injections SET key_fingerprint = ''`)).rejects.toThrow('not allowed');
});

test('an altered row is not made sound, and a damaged secret is counted', async () => {
  await kms.staff.call('generateKey', { name: 'edited', type: 'bdk-tdes' });
  await kms.sql(`UPDATE keys SET created_by = 'someone-else' WHERE name = 'edited'`);
  await kms.provisioned('BROKEN1', 'sessions');
  await kms.sql(`UPDATE devices SET session_ids = session_ids || '\\x00'::bytea WHERE serial = 'BROKEN1'`);
  await rekey();
  expect(await kms.staff.call('getKey', { name: 'edited' })).toMatchObject({ state: 'suspended' });
  expect((await lastRekeying()).unreadable).toEqual({ devices: 1 });
});

test('a key that does not open stops it, and nothing changes', async () => {
  const { reader } = await kms.provisioned('STAYS01', 'sessions');
  const flip = () => kms.sql(`UPDATE keys SET exportable = NOT exportable WHERE name = 'test-wallet'`);
  const before = await kms.sql('TABLE installation');
  await flip();
  await expect(rekey()).rejects.toMatchObject({ code: 'key_damaged' });
  await flip();
  expect(await kms.sql('TABLE installation')).toEqual(before);
  expect(await decrypt(reader)).toMatchObject({ device: 'STAYS01' });
});

test('it waits for a change that has begun', async () => {
  let rekeying;
  await kms.service.get(Trail).change(system, async (change) => {
    await change.begun;
    rekeying = rekey();
    await someoneWaits();
    change.record({ kind: 'backup.made' });
  });
  await rekeying;
  const kinds = (await kms.staff.call('searchAudit', { limit: 3 })).items.map(({ kind }) => kind);
  expect(kinds).toEqual(['audit.key-handover', 'custody.keyring-replaced', 'backup.made']);
});

test.each([
  ['with an event', () => refusal(kms.staff.call('createMerchant', { name: 'late' }))],
  [
    'of the service, without one',
    () =>
      kms.service
        .get(Trail)
        .change(system, ({ db }) => db.query(`INSERT INTO merchants VALUES ('late', 'refuse', 0)`))
        .catch((error) => error),
  ],
])('a change %s that began under the old keyring does not commit after it', async (_, begin) => {
  let late;
  await rekey(async (change) => {
    await change.begun;
    late = begin();
    await someoneWaits();
  });
  expect(await late).toMatchObject({ status: 503, code: 'master_key_replaced' });
  expect(await kms.sql(`SELECT FROM merchants WHERE name = 'late'`)).toEqual([]);
});
