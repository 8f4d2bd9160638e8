import { verifyExport } from '#kms/audit/verifier';
import { Trail } from '#kms/audit/trail';
import { countDecryptions } from '#kms/audit/usage';
import { Database } from '#kms/database/database';
import { canonical, hashOf, recordsOf, soundByTheManual } from './support/audit.js';
import { TestKms } from './support/kms.js';
import { fillTrail } from './support/trail.js';

let kms: TestKms;
let publicKey;
const tables = ['audit_events', 'audit_head', 'audit_verifications', 'decryption_counts', 'decryptions_counted'];

beforeAll(async () => {
  kms = await TestKms.start({}, { workers: false });
  await fillTrail(kms);
  ({ publicKey } = await kms.staff.call('getAuditKey', {}));
  // What the table's owner can do.
  await kms.sql(`ALTER TABLE audit_events DISABLE TRIGGER immutable, DROP CONSTRAINT audit_events_pkey,
    ALTER seq DROP NOT NULL, ALTER seq TYPE numeric, ALTER time TYPE timestamptz`);
  for (const table of tables) await kms.sql(`CREATE TABLE saved_${table} AS TABLE ${table}`);
});
afterEach(async () => {
  for (const table of tables) await kms.sql(`DELETE FROM ${table}; INSERT INTO ${table} TABLE saved_${table}`);
});
afterAll(() => kms.close());

const exportText = async () => (await kms.staff.open('exportAudit', {})).text();
const live = () => kms.staff.call('verifyAudit', {});
const timeline = async () => (await kms.staff.call('getTimeline', { serial: 'UIC0001', limit: 500 })).items;
const quarantine = `kind = 'device.quarantined'`;

/** What the live, the offline and the independent verifier say. */
async function verdicts() {
  const text = await exportText();
  const offline = await verifyExport([Buffer.from(text)], publicKey);
  return [(await live()).ok, offline.ok, soundByTheManual(text, publicKey)];
}

const copyTo = (seq, where) =>
  kms.sql(`INSERT INTO audit_events
    SELECT (jsonb_populate_record(e, jsonb_build_object('seq', ${seq}))).* FROM audit_events e WHERE ${where}`);

test('a trail that nobody has touched verifies', async () => {
  expect(await verdicts()).toEqual([true, true, true]);
});

test.each(['-9007199254740992', '-9223372036854775808', '0', '9223372036854775807', '2.5', 'NULL'])(
  'a row at seq %s fails verification, and is not in the timeline',
  async (seq) => {
    const before = await timeline();
    await copyTo(seq, quarantine);
    expect(await timeline()).toEqual(before);
    expect(await verdicts()).toEqual([false, false, false]);
  },
);

test('a second row with the seq at which a page ends fails verification', async () => {
  await kms.service.get(Trail).change({ name: 'admin' }, (change) => {
    for (let count = 0; count < 1000; count++) change.record({ kind: 'backup.made' });
  });
  await copyTo(1000, 'seq = 1000');
  expect(await verdicts()).toEqual([false, false, false]);
});

test.each([
  `time = (to_char(time AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI:SS.MS') || '+00 BC')::timestamptz`,
  `time = 'infinity'`,
  `time = '-infinity'`,
  `time = time + interval '1 microsecond'`,
  `seq = seq + 0.00000000000000000001`,
  `detail = ' ' || detail`,
  `detail = replace(detail, 'ë', '\\u00eb')`,
  `detail = E'not JSON\\n'`,
])('an event with %s fails verification, and is not in the timeline', async (edit) => {
  await kms.sql(`UPDATE audit_events SET ${edit} WHERE ${quarantine}`);
  expect((await timeline()).map(({ kind }) => kind)).not.toContain('device.quarantined');
  expect(await verdicts()).toEqual([false, false, false]);
});

test('a change to any column fails verification', async () => {
  const columns = await kms.sql(
    `SELECT column_name AS name, data_type AS type FROM information_schema.columns WHERE table_name = 'audit_events'`,
  );
  expect(columns.length).toBeGreaterThanOrEqual(17);
  const [{ seq }] = await kms.sql('SELECT min(seq) AS seq FROM audit_events WHERE signature IS NULL');
  for (const { name, type } of columns) {
    const other = type === 'text' ? `coalesce(${name} || ' ', '')` : name === 'time' ? `time - interval '1 ms'` : '-1';
    await kms.sql(`UPDATE audit_events SET ${name} = ${other} WHERE seq = ${seq}`);
    expect([name, ...(await verdicts())]).toEqual([name, false, false, false]);
    for (const table of tables) await kms.sql(`DELETE FROM ${table}; INSERT INTO ${table} TABLE saved_${table}`);
  }
});

test.each([
  ['names a device', { device: 'UIC0001' }],
  ['is dated before the event before it', { time: '2001-01-01T00:00:00.000Z' }],
  ['has no real time', { time: 'infinity' }],
  ['has no real outcome', { outcome: 'approved' }],
  ['has a list for its detail', { detail: [] }],
])('an unsigned refusal that %s fails verification', async (_, members) => {
  const { signs, signature, ...last } = recordsOf(await exportText()).at(-2);
  const event = { ...last, seq: last.seq + 1, prev: last.hash, kind: 'request.refused', ...members };
  const row = { ...event, hash: hashOf(event), request_id: event.requestId, detail: canonical(event.detail) };
  await kms.sql('INSERT INTO audit_events SELECT * FROM json_populate_record(NULL::audit_events, $1)', [row]);
  await kms.sql('UPDATE audit_head SET seq = $1, hash = $2', [row.seq, row.hash]);
  expect(await verdicts()).toEqual([false, false, false]);
});

test('a stored verdict says no more than its signed checkpoint', async () => {
  const verified = async () => (await kms.staff.call('getAuditState', {})).verified;
  const { events, checkpoint } = await live();
  await kms.sql(`UPDATE audit_verifications SET result = result || '{"events": 99999}', time = '2999-01-01'`);
  expect(await verified()).toMatchObject({ ok: true, events, time: checkpoint.time });
  await kms.sql(`UPDATE audit_verifications SET checkpoint = checkpoint || '{"events": 99999}'`);
  expect(await verified()).toMatchObject({ ok: false, events: 0 });
  await kms.sql('UPDATE audit_verifications SET checkpoint = NULL');
  expect(await verified()).toMatchObject({ ok: false, events: 0 });
});

test.each([
  'UPDATE decryption_counts SET decrypted = 99',
  'DELETE FROM decryption_counts',
  'UPDATE decryptions_counted SET seq = 99999',
])('verification corrects the counts of decryptions after %s, and says so', async (edit) => {
  async function counted() {
    await countDecryptions(kms.service.get(Database).db);
    return (await kms.sql('SELECT sum(decrypted)::int FROM decryption_counts'))[0].sum;
  }
  const corrections = () => kms.events({ kind: 'audit.counts-corrected' });
  expect(await counted()).toBe(3);
  await live();
  expect(await corrections()).toHaveLength(0);
  await kms.sql(edit);
  await live();
  expect(await corrections()).toHaveLength(1);
  expect(await counted()).toBe(3);
});
