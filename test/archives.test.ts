import { generateKeyPairSync } from 'node:crypto';
import { ArchivesService } from '#kms/archives/archives.service';
import { system, Trail } from '#kms/audit/trail';
import { verifyArchiveOf, verifyExport } from '#kms/audit/verifier';
import { hashOf, recordsOf } from './support/audit.js';
import { until } from './support/cli.js';
import { refusal, TestKms } from './support/kms.js';
import { ProductionKms } from './support/production.js';
import { fillTrail, storedEvents } from './support/trail.js';

const textOf = (records) => records.map((record) => `${JSON.stringify(record)}\n`).join('');
const bytes = (text) => [Buffer.from(text)];

/** A time that is after every event so far, and before every later one. */
async function cut(kms) {
  const [{ time }] = await kms.sql('SELECT time FROM audit_head');
  await until(() => Date.now() > time.getTime() + 1);
  return new Date(time.getTime() + 1).toISOString();
}
const fileOf = async (client, before) => (await client.open('makeArchive', { before })).text();
const removal = (file) => ({ record: recordsOf(file).at(-1), file: 'archive.jsonl' });

describe('in a test installation', () => {
  let kms: TestKms;
  let publicKey, whole, inside, files, swipe, timeline, hours;
  const exportText = async () => (await kms.staff.open('exportAudit', {})).text();
  const verify = (input = {}) => kms.staff.call('verifyAudit', input);
  const history = async () => (await kms.staff.call('getTimeline', { serial: 'UIC0001', limit: 500 })).items;
  const overviewHours = async () => (await kms.staff.call('overview', {})).hours.filter(({ decrypted }) => decrypted);

  beforeAll(async () => {
    kms = await TestKms.start({}, { workers: false });
    ({ publicKey } = await kms.staff.call('getAuditKey', {}));
    await fillTrail(kms);
    ({ checkpoint: inside } = await verify());
    const { reader } = await kms.provisioned('UIC0002');
    const decrypt = () => kms.shop.call('decrypt', (swipe = { payload: reader.swipe().toString('latin1') }));
    const first = await cut(kms);
    await decrypt();
    const second = await cut(kms);
    const archivedSwipe = swipe;
    await decrypt();
    swipe = archivedSwipe;
    [whole, timeline, hours, files] = [await exportText(), await history(), await overviewHours(), []];
    for (const before of [first, second]) {
      files.push(await fileOf(kms.staff, before));
      await kms.staff.call('removeArchived', removal(files.at(-1)));
    }
  });
  afterAll(() => kms.close());

  test('the files hold the lines of the export, and verify by themselves', async () => {
    const lines = files.flatMap((file) => file.trimEnd().split('\n').slice(1, -1));
    expect(lines).toEqual(whole.split('\n').slice(0, lines.length));
    const results = await Promise.all(files.map((file) => verifyExport(bytes(file), publicKey)));
    expect(results).toMatchObject([3, 1].map((decryptions) => ({ ok: true, archive: { decryptions } })));
  });

  test.each(['before', 'after'])('%s the rows are deleted, only the decryptions are gone', async (when) => {
    if (when === 'after') await kms.service.get(ArchivesService).deleteArchived();
    expect(await kms.sql('SELECT FROM audit_groups')).toHaveLength(when === 'after' ? 1 : 5);
    expect(await kms.events({ kind: 'card.decrypted' })).toHaveLength(1);
    expect(await history()).toEqual(timeline);
    const live = await verify();
    expect(live).toMatchObject({ ok: true, archives: [{ first: 1 }, {}] });
    expect(await verifyExport(bytes(await exportText()), publicKey)).toMatchObject({
      ok: true,
      archives: live.archives,
    });
    for (const file of files) expect(await verifyArchiveOf(live.archives, bytes(file))).toMatchObject({ ok: true });
    expect(await kms.events({ kind: 'audit.counts-corrected' })).toEqual([]);
  });

  test('the counts can still be made again', async () => {
    await kms.sql('DELETE FROM decryption_counts');
    await verify();
    expect(await overviewHours()).toEqual(hours);
  });

  test('a checkpoint inside an archive is checked against the file, and never passed over', async () => {
    expect(await refusal(verify({ checkpoint: inside }))).toMatchObject({ code: 'checkpoint_archived' });
    expect(await verifyExport(bytes(files[0]), publicKey, inside)).toMatchObject({ ok: true });
    const { archives } = await verify();
    const other = { ...inside, hash: 'A'.repeat(64) };
    expect(await verifyArchiveOf(archives, bytes(files[0]), other)).toMatchObject({ ok: false });
  });

  test.each([
    ['an edited event', (r) => (r[5].actor = 'someone-else')],
    ['a dropped event', (r) => r.splice(5, 1)],
    ['a dropped start', (r) => (r.splice(1, 1), Object.assign(r[0], { first: 2, prev: r[1].prev }))],
    ['a dropped end', (r) => r.splice(-2, 1)],
    ['no closing record', (r) => r.pop()],
    ['another count', (r) => r.at(-1).decryptions++],
    ["an export's closing record", (r) => r.splice(-1, 1, recordsOf(whole).at(-1))],
  ])('a file with %s does not verify', async (_, tamper) => {
    const records = recordsOf(files[0]);
    tamper(records);
    expect(await verifyExport(bytes(textOf(records)), publicKey)).toMatchObject({ ok: false });
    expect(await verifyArchiveOf((await verify()).archives, bytes(textOf(records)))).toMatchObject({ ok: false });
  });

  test('a file does not verify with another key, nor as part of another trail', async () => {
    const key = generateKeyPairSync('ed25519').publicKey.export({ type: 'spki', format: 'pem' });
    expect(await verifyExport(bytes(files[0]), key)).toMatchObject({ ok: false });
    expect(await verifyArchiveOf((await verify()).archives.slice(1), bytes(files[0]))).toMatchObject({ ok: false });
  });

  test.each([
    ['a dropped kept event', (r) => r.splice(5, 1)],
    ['a rehashed kept event', (r) => ((r[5].actor = 'someone-else'), (r[5].hash = hashOf(r[5])))],
    ['a range that is left out', (r) => r[0].archives.shift()],
    [
      'a range that no event records',
      (r) => {
        const [at, { last }] = [r.findIndex(({ kind }) => kind === 'card.decrypted'), r[0].archives.at(-1)];
        const [{ seq, hash }] = r.splice(at, 1);
        const nothing = 'E3B0C44298FC1C149AFBF4C8996FB92427AE41E4649B934CA495991B7852B855';
        r[0].archives.push({ first: last + 1, last: seq, hash, sha256: nothing, keptSha256: nothing });
      },
    ],
  ])('an export with %s does not verify', async (name, tamper) => {
    const records = recordsOf(await exportText());
    tamper(records);
    const reason = expect.stringContaining(name.endsWith('records') ? 'no later event' : 'archive');
    expect(await verifyExport(bytes(textOf(records)), publicKey)).toMatchObject({ ok: false, firstBad: { reason } });
  });

  test.each([
    ['audit_events', `DELETE FROM audit_events WHERE kind = 'device.quarantined'`],
    ['audit_events', `DELETE FROM audit_events WHERE kind = 'audit.archived'`],
    ['audit_head', 'UPDATE audit_head SET archived = archived + 1'],
    ['archived_counts', 'UPDATE archived_counts SET decrypted = 0'],
  ])('in %s, %s fails verification, and stops archiving', async (table, statement) => {
    await kms.service.get(Trail).record(system, { kind: 'card.refused', outcome: 'refused' });
    await kms.sql(`CREATE TABLE saved AS TABLE ${table}; ALTER TABLE ${table} DISABLE TRIGGER USER; ${statement}`);
    expect(await verify()).toMatchObject({ ok: false });
    expect(await refusal(fileOf(kms.staff, await cut(kms)))).toMatchObject({ code: 'audit_broken' });
    if (table === 'audit_head') await kms.sql('UPDATE audit_head SET archived = archived - 1');
    else if (table === 'archived_counts') await kms.sql(`DELETE FROM ${table}; INSERT INTO ${table} TABLE saved`);
    else await kms.sql(`INSERT INTO ${table} TABLE saved ON CONFLICT DO NOTHING`);
    await kms.sql(`DROP TABLE saved; ALTER TABLE ${table} ENABLE TRIGGER USER`);
    expect(await verify()).toMatchObject({ ok: true });
  });

  test('nothing is removed for a record that is altered, or has been used', async () => {
    const asked = removal(await fileOf(kms.staff, await cut(kms)));
    const longer = { ...asked, record: { ...asked.record, last: asked.record.last + 1 } };
    expect(await refusal(kms.staff.call('removeArchived', longer))).toMatchObject({ code: 'bad_archive' });
    expect(await refusal(kms.staff.call('removeArchived', removal(files[1])))).toMatchObject({
      code: 'content_changed',
    });
    expect(await refusal(fileOf(kms.staff, '2001-01-01T00:00:00Z'))).toMatchObject({ code: 'nothing_to_archive' });
    expect(await kms.events({ kind: 'card.decrypted' })).toHaveLength(1);
  });

  test("a replay is still noticed, and a key's last use is still known", async () => {
    const { time } = (await storedEvents(kms)).findLast(({ kind }) => kind === 'card.decrypted');
    await kms.staff.call('removeArchived', removal(await fileOf(kms.staff, await cut(kms))));
    await kms.service.get(ArchivesService).deleteArchived();
    expect(await kms.sql('SELECT FROM audit_groups')).toEqual([]);
    expect((await kms.events({ kind: 'audit.archived' })).at(-1).detail.lastUses).toEqual({ 'test-bdk': time });
    expect(await kms.shop.call('decrypt', swipe)).toMatchObject({ replay: true });
  });
});

describe('in production', () => {
  let kms: ProductionKms;
  beforeAll(async () => (kms = await ProductionKms.start()));
  afterAll(() => kms.close());

  test('it takes a second administrator, and two requests cannot both remove', async () => {
    const admin = kms.as['admin-a'];
    const swipes = async () => (await admin.call('searchAudit', { kind: 'card.decrypted' })).items;
    await kms.service.get(Trail).record(system, { kind: 'card.decrypted', merchant: 'shop' });
    const asked = removal(await fileOf(admin, await cut(kms)));
    const [one, other] = [await admin.call('removeArchived', asked), await admin.call('removeArchived', asked)];
    expect(await refusal(kms.approve(one, 'admin-a'))).toMatchObject({ status: 403 });
    await kms.service.get(ArchivesService).deleteArchived();
    expect(await swipes()).toHaveLength(1);

    await kms.approve(one);
    expect(await swipes()).toEqual([]);
    expect(await refusal(kms.approve(other))).toMatchObject({ code: 'content_changed' });
    expect(await admin.call('verifyAudit', {})).toMatchObject({ ok: true });
  });

  test('archives join up across a rotation, after which an older file removes nothing', async () => {
    const admin = kms.as['admin-a'];
    const swipe = () => kms.service.get(Trail).record(system, { kind: 'card.decrypted', merchant: 'shop' });
    const custodians = ['custodian-a', 'custodian-b'];
    for (const name of custodians) await kms.addUser(name, ['custodian']);
    await swipe();
    const stale = await fileOf(admin, await cut(kms));

    const { id } = await kms.as['custodian-a'].call('rotateMasterKey', { custodians, threshold: 2 });
    for (const share of kms.shares.slice(0, 2)) await admin.call('giveCurrentShare', { id, share });
    for (const name of custodians) {
      const { component } = await kms.as[name].call('takeComponent', { id });
      await kms.as[name].call('enterComponent', { id, component });
    }
    expect(await refusal(admin.call('removeArchived', removal(stale)))).toMatchObject({ code: 'bad_archive' });

    const files = [];
    while (files.length < 2) {
      await swipe();
      files.push(await fileOf(admin, await cut(kms)));
      await kms.approve(await admin.call('removeArchived', removal(files.at(-1))));
    }
    expect(files.map((file) => recordsOf(file)[0].keys.length)).toEqual([2, 1]);
    const { ok, archives } = await admin.call('verifyAudit', {});
    expect([ok, archives.length]).toEqual([true, 3]);
    const { publicKey, retiredKeys } = await admin.call('getAuditKey', {});
    const exported = await (await admin.open('exportAudit', {})).text();
    for (const key of [publicKey, ...retiredKeys])
      expect(await verifyExport(bytes(exported), key)).toMatchObject({ ok: true });
    for (const file of files) expect(await verifyExport(bytes(file), publicKey)).toMatchObject({ ok: true });
  });
});
