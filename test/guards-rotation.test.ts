import { createPublicKey, randomBytes } from 'node:crypto';
import { text } from 'node:stream/consumers';
import { Readable } from 'node:stream';
import { checkValue, toHex } from '#dukpt';
import { Trail } from '#kms/audit/trail';
import { verifyExport } from '#kms/audit/verifier';
import { decrypt } from '#kms/backup/format';
import { Custody } from '#kms/custody/custody';
import { digestShares, splitMasterKey } from '#kms/custody/shares';
import { Database } from '#kms/database/database';
import { startService } from '#kms/service';
import { canonical, hashOf, recordsOf, soundByTheManual } from './support/audit.js';
import { refusal } from './support/kms.js';
import { password, ProductionKms } from './support/production.js';

let kms: ProductionKms;
let admin, a, b;
const custodians = ['custodian-a', 'custodian-b'];
beforeAll(async () => {
  kms = await ProductionKms.start();
  for (const name of custodians) await kms.addUser(name, ['custodian']);
  [admin, a, b] = ['admin-a', ...custodians].map((name) => kms.as[name]);
});
afterAll(() => kms.close());

const openRotation = () => a.call('rotateMasterKey', { custodians, threshold: 2 });
const give = ({ id }, share, by = admin) => by.call('giveCurrentShare', { id, share });
const stateOf = async ({ id }) => (await admin.call('getCeremony', { id })).state;
const generation = async () => (await kms.sql('SELECT master_generation FROM installation'))[0].master_generation;
const auditKey = async () => (await admin.call('getAuditKey', {})).publicKey;
const exportText = async () => (await admin.open('exportAudit', {})).text();

async function takeParts({ id }, clients = [a, b]) {
  const parts = [];
  for (const client of clients) {
    parts.push((await client.call('takeComponent', { id })).component);
    await client.call('enterComponent', { id, component: parts.at(-1) });
  }
  return parts;
}

async function rotate() {
  const rotation = await openRotation();
  for (const share of kms.shares.slice(0, 2)) await give(rotation, share);
  kms.shares = await takeParts(rotation);
}

describe('a ceremony', () => {
  const open = (by, name, holders) =>
    by.call('openCeremony', { kind: 'generate', name, type: 'kek-aes', custodians: holders });
  const withdrawals = {
    disabled: (name) => admin.call('disableUser', { name, reason: 'left' }),
    async reset(name) {
      const asked = await admin.call('resetUser', { name, reason: 'lost phone' });
      const { result } = await kms.approve(asked);
      await kms.activate(name, `${asked.approval.result.invitation} ${result.invitation}`);
    },
    async demoted(name) {
      for (const role of ['auditor', 'custodian'])
        await kms.approve(await admin.call('changeUser', { name, roles: [role] }));
    },
  };

  test.each(Object.keys(withdrawals))('ends when its holder or its opener is %s', async (name) => {
    const leaver = await kms.addUser(name, ['custodian']);
    const held = await open(a, `held-${name}`, [name, 'custodian-a']);
    const opened = await open(leaver, `opened-${name}`, custodians);
    const other = await open(a, `other-${name}`, custodians);
    await takeParts(held, [leaver]);
    await withdrawals[name](name);
    for (const ceremony of [held, opened]) {
      expect(await refusal(takeParts(ceremony, [a]))).toMatchObject({ code: 'ceremony_aborted' });
    }
    await takeParts(other);
    expect(await stateOf(other)).toBe('complete');
  });

  test("does not go on once a holder's record has been altered", async () => {
    await kms.addUser('altered', ['custodian']);
    const ceremony = await open(a, 'held-altered', ['altered', 'custodian-a']);
    await kms.sql(`UPDATE users SET roles = '{custodian,auditor}' WHERE name = 'altered'`);
    expect(await refusal(takeParts(ceremony, [a]))).toMatchObject({ code: 'custodian_withdrawn' });
  });
});

describe('a rotation', () => {
  test('does not happen without a threshold of the current shares', async () => {
    const before = await generation();
    const rotation = await openRotation();
    const fresh = await takeParts(rotation);
    expect([await stateOf(rotation), await generation()]).toEqual(['open', before]);

    expect(await refusal(give(rotation, fresh[0]))).toMatchObject({ code: 'wrong_share' });
    const given = [{ number: 1, givenBy: 'admin-a' }];
    expect(await give(rotation, kms.shares[0])).toMatchObject({ state: 'open', currentShares: { needed: 2, given } });
    expect(await refusal(give(rotation, kms.shares[0], b))).toMatchObject({ code: 'share_repeated' });
    expect(await give(rotation, kms.shares[1], b)).toMatchObject({ state: 'complete' });
    expect(await generation()).toBe(before + 1);
    kms.shares = fresh;
  });

  test('is not fooled by other digests of shares', async () => {
    const { installation } = kms.service.get(Custody);
    const real = installation.shares;
    const forged = await splitMasterKey(randomBytes(32), 2, 2);
    const before = await generation();
    // What a replica holds that was started on an altered row, and then opened by the real shares that it also lists.
    installation.shares = digestShares(forged, 2);
    const rotation = await openRotation();
    await takeParts(rotation);
    await give(rotation, toHex(forged[0]));
    expect(await refusal(give(rotation, toHex(forged[1])))).toMatchObject({ code: 'wrong_share' });
    installation.shares = real;
    expect([await stateOf(rotation), await generation()]).toEqual(['aborted', before]);
  });

  test('ends when someone who gave a share is disabled, and is in no backup while it is open', async () => {
    const rotation = await openRotation();
    await give(rotation, kms.shares[0], await kms.addUser('giver', ['custodian']));
    const backup = Buffer.from(await (await admin.open('backup', { passphrase: password })).arrayBuffer());
    const content = await text(await decrypt(Readable.from([backup]), password));
    const [{ hex }] = await kms.sql(`SELECT encode(components, 'hex') AS hex FROM ceremonies WHERE id = $1`, [
      rotation.id,
    ]);
    expect([content.includes('{"table":"ceremonies"}'), content.includes(hex)]).toEqual([true, false]);
    await admin.call('disableUser', { name: 'giver', reason: 'left' });
    expect(await stateOf(rotation)).toBe('aborted');
  });

  test('leaves nothing that the old keyring opens, and everything still works after a restart', async () => {
    const parts = [randomBytes(16), randomBytes(16)];
    const open = (name) => a.call('openCeremony', { kind: 'enter', name, type: 'bdk-tdes', custodians });
    const enter = ({ id }, at) =>
      [a, b][at].call('enterComponent', { id, component: toHex(parts[at]), kcv: checkValue(parts[at], 'tdes') });
    const [first, again] = [await open('bdk'), await open('bdk-again')];
    for (const [ceremony, at] of [
      [first, 0],
      [first, 1],
      [again, 0],
    ])
      await enter(ceremony, at);
    const publicKey = createPublicKey(kms.ca).export({ type: 'spki', format: 'pem' });
    const asked = await admin.call('issueServerCertificate', { hosts: ['keyroom.example.com'], publicKey });
    await kms.approve(asked);
    const old = kms.service.get(Custody).keyring;
    const [token] = await kms.sql(`SELECT id, mac FROM tokens WHERE owner = 'admin-b'`);

    await rotate();
    await kms.restart();
    await kms.unseal();
    const fingerprintUnder = (keyring) => keyring.cardFingerprint('shop', '4111111111111111');
    expect(fingerprintUnder(kms.service.get(Custody).keyring)).toBe(fingerprintUnder(old));
    const [user] = await kms.sql(`SELECT totp_secret FROM users WHERE name = 'admin-a'`);
    expect(() => old.unseal('user admin-a', user.totp_secret)).toThrow();
    expect(await kms.sql('SELECT id, mac FROM tokens WHERE id = $1', [token.id])).not.toEqual([token]);
    const [replaced] = (await admin.call('searchAudit', { kind: 'custody.keyring-replaced' })).items;
    expect(replaced.detail.unreadable).toEqual({});

    await kms.sql('UPDATE users SET totp_step = 0');
    await kms.client().call('login', { name: 'admin-a', password, code: kms.code('admin-a') });
    expect((await admin.call('getApproval', { id: asked.approval.id })).result).toHaveProperty('certificate');
    expect((await kms.enrol()).cert).toContain('CERTIFICATE');
    expect(await refusal(enter(again, 1))).toMatchObject({ code: 'duplicate_key' });
  });

  test('stops a replica that has yet to notice it', async () => {
    const databaseUrl = kms.service.get(Database).url;
    const replica = await startService({ ...kms.settings, databaseUrl }, { workers: false });
    try {
      await kms.unseal(undefined, replica.url);
      jest.spyOn(replica.get(Custody), 'follow').mockResolvedValue();
      await rotate();
      const stale = { status: 503, code: 'master_key_replaced' };
      await expect(replica.get(Trail).record({ name: 'x' }, { kind: 'backup.made' })).rejects.toMatchObject(stale);
      const there = kms.client(kms.tokens['admin-a'], {}, replica.url);
      expect(await refusal(there.call('createMerchant', { name: 'stale' }))).toMatchObject(stale);
    } finally {
      await replica.close();
    }
  });
});

describe('the audit key', () => {
  let old, oldKey, newKey, checkpoint, exported;
  const offline = (content, key, earlier?) => verifyExport([Buffer.from(content)], key, earlier);
  const textOf = (records) => records.map((record) => `${JSON.stringify(record)}\n`).join('');
  const verdicts = async (content, key) => [(await offline(content, key)).ok, soundByTheManual(content, key)];

  beforeAll(async () => {
    await rotate();
    old = kms.service.get(Custody).keyring;
    oldKey = await auditKey();
    ({ checkpoint } = await admin.call('verifyAudit', {}));
    await rotate();
    newKey = await auditKey();
    exported = await exportText();
  });

  /** Renumbers, rehashes and signs events from one on, as whoever holds the retired shares and an old backup can. */
  function resign(events, from) {
    for (let at = from; at < events.length; at++) {
      const event = Object.assign(events[at], { seq: at + 1, prev: events[at - 1].hash, signs: 1 });
      event.hash = hashOf(event);
      event.signature = toHex(old.signAudit(`keyroom-audit 1 events ${event.seq} 1 ${event.hash}`));
    }
  }

  test('is handed over, so that any of its keys and any checkpoint verify the whole trail', async () => {
    const { retiredKeys } = await admin.call('getAuditKey', {});
    expect([newKey === oldKey, retiredKeys.at(-1)]).toEqual([false, oldKey]);
    const closing = recordsOf(exported).at(-1);
    for (const key of [...retiredKeys, newKey]) {
      for (const earlier of [checkpoint, closing]) {
        expect(await offline(exported, key, earlier)).toEqual({ ok: true, events: closing.events, firstBad: null });
      }
      expect(soundByTheManual(exported, key)).toBe(true);
    }
    expect(await admin.call('verifyAudit', { checkpoint })).toMatchObject({ ok: true });
  });

  test('once retired, signs no export that verifies under the live key', async () => {
    const [opening, ...records] = recordsOf(exported);
    const events = records.slice(0, checkpoint.events);
    events.push({ ...events.at(-1), kind: 'key.destroyed' });
    resign(events, events.length - 1);
    const { hash, time } = events.at(-1);
    const signature = toHex(old.signAudit(`keyroom-audit 2 closing ${events.length} ${hash} ${time}`));
    const closing = { type: 'closing', format: 2, events: events.length, hash, time, signature };
    const fork = (keys) => textOf([{ ...opening, keys }, ...events, closing]);

    expect(await verdicts(fork(opening.keys), newKey)).toEqual([false, false]);
    expect(await verdicts(fork(opening.keys), oldKey)).toEqual([false, false]);
    const unmentioned = fork(opening.keys.slice(0, -1));
    expect(await verdicts(unmentioned, newKey)).toEqual([false, false]);
    // The limit that the manual states: the retired key alone cannot tell, and a later checkpoint can.
    expect(await verdicts(unmentioned, oldKey)).toEqual([true, true]);
    await expect(offline(unmentioned, oldKey, records.at(-1))).rejects.toMatchObject({ code: 'bad_checkpoint' });
  });

  test.each([
    ['adds an event after the handover', 'signature', (events) => events.push({ ...events.at(-2) }) - 1],
    ['takes the handover away', 'signature', (events) => (events.pop(), events.length - 1)],
    [
      'rewrites an event before it',
      'accept',
      (events) => ((events.at(-2).actor = 'someone-else'), events.length - events.at(-1).signs),
    ],
  ])('once retired, fails every verifier if it %s and the service signs on top', async (_, reason, tamper) => {
    const all = recordsOf(exported).slice(1, -1);
    const events = all.slice(0, all.findLast(({ kind }) => kind === 'audit.key-handover').seq);
    resign(events, tamper(events));
    const rows = events.map((event) => ({ ...event, request_id: event.requestId, detail: canonical(event.detail) }));
    for (const table of ['audit_events', 'audit_groups'])
      await kms.sql(`ALTER TABLE ${table} DISABLE TRIGGER immutable`);
    await kms.sql('TRUNCATE audit_events, audit_groups, audit_verifications');
    await kms.sql('INSERT INTO audit_events SELECT * FROM json_populate_recordset(NULL::audit_events, $1)', [
      JSON.stringify(rows),
    ]);
    await kms.sql('UPDATE audit_head SET seq = $1, hash = $2', [events.length, events.at(-1).hash]);

    const content = await exportText();
    for (const key of [oldKey, newKey]) expect(await verdicts(content, key)).toEqual([false, false]);
    expect(await admin.call('verifyAudit', {})).toMatchObject({
      ok: false,
      firstBad: { reason: expect.stringContaining(reason) },
    });
  });
});
