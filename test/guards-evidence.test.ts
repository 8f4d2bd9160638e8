import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { system, Trail } from '#kms/audit/trail';
import { softHsmEnvironment } from '#kms/custody/pkcs11/softhsm';
import { until } from './support/cli.js';
import { TestKms } from './support/kms.js';
import { describeWithSoftHsm } from './support/softhsm.js';

async function report(kms: TestKms, kind, subject?) {
  const { id } = await kms.staff.call('createReport', { kind, subject, format: 'json' });
  await until(async () => ['ready', 'failed'].includes((await kms.staff.call('getReport', { id })).state));
  return (await kms.staff.open('downloadReport', { id })).json();
}

const control = ({ tables }, wanted) => tables.controls.find(({ requirements }) => requirements === wanted);

describe('reports with software custody', () => {
  let kms: TestKms;
  beforeAll(async () => {
    kms = await TestKms.start();
    // The service verifies its trail when it starts. No other verification then comes unasked.
    await until(async () => (await kms.staff.call('getAuditState', {})).verified);
  });
  afterAll(() => kms.close());

  test('say how far verification reached', async () => {
    const { events } = await kms.staff.call('verifyAudit', {});
    await kms.provisioned('UIC0001');
    const made = await report(kms, 'controls');
    const later = made.trailEvents - events;
    expect(later).toBeGreaterThan(5);
    expect(made.facts).toMatchObject({ trailSound: true, trailVerifiedEvents: events, trailUnverifiedEvents: later });
    expect(made.trailVerification).toContain(`covered ${events} of the trail's ${made.trailEvents} events`);
    expect(control(made, '24, 26').exceptions).toBe(`${later} events not verified.`);
  });

  test('show readers that one operator keyed as an exception to two-person loading', async () => {
    await kms.provisioned('UIC0002');
    const made = await report(kms, 'controls');
    const [{ actor }] = await kms.events({ kind: 'device.key-issued' });
    expect(control(made, '12, 15').exceptions).toContain('2 readers keyed by one operator');
    expect(control(made, '12, 15').feature).not.toContain('second person');
    expect(made.tables.operators).toMatchObject([{ operator: actor, readers: 2 }]);
    expect((await report(kms, 'injection-certificate', 'UIC0002')).facts.keyedBy).toEqual([actor]);
  });

  test('say nothing of a token, and that the master key is whole', async () => {
    const made = await report(kms, 'controls');
    expect(JSON.stringify([made.notes, made.facts])).not.toMatch(/HSM|the token/);
    expect(made.facts.custodySummary).toContain('The master key is kept whole');
    expect(control(made, '8-1, 8-2, 21-2').exceptions).toContain('1 master key kept whole');
  });

  test('name the controls that are off, the last rotation, recoveries and releases', async () => {
    expect((await report(kms, 'controls')).facts).toMatchObject({ masterKeyRotatedAt: null, recoveries: 0 });
    await kms.edit('policy', { id: 1 }, { controls: ['bdk-assignment', 'host-key-backup', 'destruction-delay'] });
    await kms.service.get(Trail).change(system, (change) => {
      change.record({ kind: 'custody.master-key-rotated' });
      change.record({ kind: 'user.recovered', detail: { user: 'admin-c', shares: [1, 3] } });
      change.record({ kind: 'device.released', device: 'UIC0002' });
    });
    const made = await report(kms, 'controls');
    const [{ time }] = await kms.events({ kind: 'custody.master-key-rotated' });
    expect(made.facts).toMatchObject({
      policyOff: ['one-batch-per-serial', 'two-person-release', 'two-person-injection'],
      masterKeyRotatedAt: time,
    });
    expect(made.tables.recoveries).toMatchObject([{ user: 'admin-c', shares: ['1', '3'], custodians: [] }]);
    expect(control(made, '30-1').exceptions).toBe('1 release from quarantine by one person.');
  });

  test('show a key as the service reads it', async () => {
    await kms.edit('keys', { name: 'test-host' }, { state: 'suspended' });
    await kms.sql(`UPDATE keys SET approved_by = '{one,two}' WHERE name = 'test-bdk-2'`);
    expect((await report(kms, 'key-inventory')).facts).toMatchObject({ suspended: 2, altered: ['test-bdk-2'] });
    const { facts } = await report(kms, 'injection-certificate', 'UIC0001');
    expect(facts.finding).toContain('Its key test-host is suspended.');
  });

  test('are made even if an event holds text that PostgreSQL cannot read as JSON', async () => {
    const detail = { item: 'a\0\0\ud800 \\u0000 😀' };
    await kms.service.get(Trail).record(system, { kind: 'device.loaded', device: 'UIC0001', detail });
    const { tables } = await report(kms, 'injection-certificate', 'UIC0001');
    expect(tables.events.at(-1).about).toBe('a??? \\u0000 😀');
  });

  test('show no event from outside the verified range, and warn once verification has failed', async () => {
    // Whoever can write to the database can also drop a constraint.
    const checks = `SELECT conname FROM pg_constraint WHERE conrelid = 'audit_events'::regclass AND contype = 'c'`;
    for (const { conname } of await kms.sql(checks))
      await kms.sql(`ALTER TABLE audit_events DROP CONSTRAINT ${conname}`);
    for (const [at, kind] of [
      'device.key-issued',
      'device.host-key-sent',
      'key.exported',
      'user.recovered',
    ].entries()) {
      await kms.sql(
        `INSERT INTO audit_events (seq, time, kind, outcome, actor, device, key, detail, prev, hash)
         SELECT seq, now(), $2, 'ok', 'forger', 'UIC0001', 'test-bdk', '{"user":"forger","kek":"forger"}', '', ''
         FROM unnest($1::bigint[]) seq`,
        [[-(2 ** 53) + at, -at, 1e9 + at], kind],
      );
    }
    for (const asked of [
      ['controls'],
      ['key-inventory'],
      ['key-exposure', 'test-bdk'],
      ['injection-certificate', 'UIC0001'],
    ])
      expect(JSON.stringify(await report(kms, ...asked))).not.toContain('forger');

    expect(await kms.staff.call('verifyAudit', {})).toMatchObject({ ok: false });
    expect((await report(kms, 'key-inventory')).facts.warning).toContain('FAILED ITS LAST VERIFICATION');
    expect((await report(kms, 'controls')).facts.trailSound).toBe(false);
  });
});

describeWithSoftHsm('reports with a token', () => {
  const folder = mkdtempSync(join(tmpdir(), 'keyroom-token-'));
  let kms: TestKms;
  beforeAll(async () => {
    process.env.SOFTHSM2_CONF = join(folder, 'softhsm2.conf');
    kms = await TestKms.start(await softHsmEnvironment(folder));
    await kms.staff.call('generateKey', { name: 'zone', type: 'kek-tdes', bits: 192 });
    for (const name of ['left', 'may-leave'])
      await kms.staff.call('generateKey', { name, type: 'bdk-tdes', exportable: true });
    await kms.staff.call('exportKey', { name: 'left', kek: 'zone' });
  });
  afterAll(async () => {
    await kms.close();
    rmSync(folder, { recursive: true, force: true });
  });

  test('name the token, and the keys that can leave it or have', async () => {
    const { facts, notes, tables } = await report(kms, 'controls');
    expect(notes.join(' ')).not.toContain('never leave');
    expect(facts).toMatchObject({
      custody: 'pkcs11',
      tokenLabel: 'keyroom',
      tokenMaker: 'SoftHSM project',
      tokenModel: 'SoftHSM v2',
    });
    expect(facts.custodySummary).toContain('gives no hardware protection');
    expect(notes).toContainEqual(expect.stringMatching(/^2 exportable BDKs have a copy outside the token/));
    expect(tables.exportableKeys).toMatchObject([
      { name: 'left', exports: 1, wrappedUnder: ['zone'] },
      { name: 'may-leave', exports: 0, lastExportedAt: null },
    ]);
  });

  test('staff are told which token it is, and strangers are not', async () => {
    const { summary, caveats } = await kms.staff.call('getCustody', {});
    expect(summary).toContain('"keyroom" (maker: SoftHSM project; model: SoftHSM v2)');
    expect(caveats).toContain('1 key has been exported in a key block.');
    expect(JSON.stringify(await kms.client(undefined).call('status', {}))).not.toMatch(/SoftHSM|keyroom/);
  });
});
