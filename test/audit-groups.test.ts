import { createServer } from 'node:http';
import { system, Trail } from '#kms/audit/trail';
import { verifyExport } from '#kms/audit/verifier';
import { recordsOf, soundByTheManual } from './support/audit.js';
import { until } from './support/cli.js';
import { refusal, TestKms } from './support/kms.js';
import { fillTrail, foreign, storedEvents } from './support/trail.js';

let kms: TestKms;
let publicKey;
const tables = ['audit_events', 'audit_groups', 'audit_head', 'audit_verifications'];

const exportText = async () => (await kms.staff.open('exportAudit', {})).text();
const verify = (input = {}) => kms.staff.call('verifyAudit', input);

/** Decryptions of several kinds of caller, with another event in their midst. */
const commit = (count) =>
  kms.service.get(Trail).change(system, (change) => {
    for (let n = 0; n < count; n++) {
      if (n === 100) change.record({ kind: 'device.counter-low', device: 'D1' });
      const about = {
        device: `D${n % 7}`,
        merchant: n % 5 ? 'shop' : foreign,
        key: { name: `k${n % 2}`, kcv: '08D7B4' },
      };
      const event = n % 11 ? { kind: 'card.decrypted' } : { kind: 'card.refused', outcome: 'refused' as const };
      change.record({ ...event, ...about, detail: { reference: `"r${n % 50}` } }, { name: `caller-${n % 3}` });
    }
  });

beforeAll(async () => {
  kms = await TestKms.start({}, { workers: false });
  await fillTrail(kms);
  for (const count of [1, 200, 3, 64, 65, ...Array(20).fill(2)]) await commit(count);
  ({ publicKey } = await kms.staff.call('getAuditKey', {}));
});
afterAll(() => kms.close());

test('decryptions have no rows of their own, and their export verifies by the manual', async () => {
  expect(await kms.sql(`SELECT FROM audit_events WHERE kind LIKE 'card.%'`)).toEqual([]);
  const text = await exportText();
  expect(soundByTheManual(text, publicKey)).toBe(true);
  expect(recordsOf(text).filter(({ kind }) => kind?.startsWith('card.'))).toHaveLength(376);
});

test.each([
  [{}],
  [{ device: 'D1' }],
  [{ device: 'D1', kind: 'card.refused' }],
  [{ merchant: foreign, actor: 'caller-2' }],
  [{ key: 'k1' }],
  [{ reference: '"r7' }],
  [{ device: 'UIC0001' }],
])('a search for %j gives, page by page, what the export holds', async ({ reference, ...filters }) => {
  const wanted = recordsOf(await exportText())
    .slice(0, -1)
    .filter((event) => Object.entries(filters).every(([name, value]) => event[name] === value))
    .filter(({ detail }) => reference === undefined || detail.reference === reference)
    .reverse();
  expect(wanted.length).toBeGreaterThan(2);
  const found = [];
  let cursor;
  do {
    const page = await kms.staff.call('searchAudit', { ...filters, reference, limit: 23, cursor });
    found.push(...page.items);
    cursor = page.next ?? undefined;
  } while (cursor);
  expect(found).toEqual(wanted);
});

test('a search by time starts and ends at whole commits', async () => {
  const events = await storedEvents(kms);
  const [from, to] = [
    events.find(({ device }) => device === 'D6').time,
    events.findLast(({ device }) => device === 'D6').time,
  ];
  const wanted = events.filter(({ time }) => time >= from && time < to);
  expect((await kms.events({ from, to })).map(({ seq }) => seq)).toEqual(wanted.map(({ seq }) => seq));
});

test.each([
  'UPDATE audit_groups SET size = 1',
  'DELETE FROM audit_groups',
  'TRUNCATE audit_groups',
  `SET LOCAL keyroom.archiving = 'on'; DELETE FROM audit_groups`,
  `SET LOCAL keyroom.archiving = 'on'; DELETE FROM audit_events`,
])('the database refuses %s', (statement) => expect(kms.sql(statement)).rejects.toThrow('is not allowed'));

describe('with its triggers disabled', () => {
  const group = 'seq = (SELECT min(seq) FROM audit_groups WHERE size = 3)';
  beforeEach(async () => {
    for (const table of tables) {
      await kms.sql(`ALTER TABLE ${table} DISABLE TRIGGER USER; CREATE TABLE saved_${table} AS TABLE ${table}`);
    }
  });
  afterEach(async () => {
    for (const table of tables) {
      await kms.sql(`DELETE FROM ${table}; INSERT INTO ${table} TABLE saved_${table}; DROP TABLE saved_${table}`);
    }
  });

  test('a change to any column of a group fails verification, live and offline', async () => {
    const edits = {
      seq: '-seq',
      time: `time - interval '1 ms'`,
      size: 'size - 1',
      signs: 'signs + 1',
      prev: 'hash',
      hash: 'prev',
      signature: 'NULL',
      counts: `replace(counts, 'shop', 'other')`,
      labels: 'labels[2:]',
      content: '(SELECT content FROM audit_groups WHERE size = 2 LIMIT 1)',
    };
    const columns = await kms.sql(
      `SELECT column_name FROM information_schema.columns WHERE table_name = 'audit_groups'`,
    );
    expect(columns.map(({ column_name }) => column_name).sort()).toEqual(Object.keys(edits).sort());
    for (const [name, value] of Object.entries(edits)) {
      await kms.sql(`UPDATE audit_groups SET ${name} = ${value} WHERE ${group}`);
      const offline = await verifyExport([Buffer.from(await exportText())], publicKey);
      expect([name, (await verify()).ok, offline.ok]).toEqual([name, false, false]);
      await kms.sql('DELETE FROM audit_groups; INSERT INTO audit_groups TABLE saved_audit_groups');
    }
    expect(await verify()).toMatchObject({ ok: true });
  });

  test('a damaged group is named by its first event, and searches leave it out', async () => {
    const [{ seq }] = await kms.sql(`SELECT seq::integer FROM audit_groups WHERE ${group}`);
    await kms.sql(`UPDATE audit_groups SET content = '\\x00' WHERE ${group}`);
    expect(await verify()).toMatchObject({ ok: false, firstBad: { seq: seq - 2 } });
    const found = (await kms.events()).map((event) => event.seq);
    expect([seq - 3, seq - 2, seq, seq + 1].map((at) => found.includes(at))).toEqual([true, false, false, true]);
  });

  describe('an incremental verification', () => {
    const incremental = (input = {}) => verify({ incremental: true, ...input });
    const damageOld = () => kms.sql(`UPDATE audit_groups SET prev = hash WHERE ${group}`);

    test('reads only what follows the last checkpoint, and a whole pass reads the rest', async () => {
      const { events } = await verify();
      await commit(5);
      await damageOld();
      expect(await incremental()).toMatchObject({ ok: true, from: events + 1, events: events + 6 });
      expect(await verify()).toMatchObject({ ok: false });
    });

    test('does not hide a fault that has been found, even if the stored result is deleted', async () => {
      await verify();
      await damageOld();
      const { firstBad } = await verify();
      expect(await incremental()).toMatchObject({ ok: false, firstBad });
      await kms.sql('DELETE FROM audit_verifications WHERE checkpoint IS NULL');
      expect(await incremental()).toMatchObject({ ok: false, firstBad });
    });

    test('finds a fault in the new events', async () => {
      const { events } = await verify();
      await commit(5);
      await kms.sql('UPDATE audit_groups SET prev = hash WHERE seq > $1', [events]);
      expect(await incremental()).toMatchObject({ ok: false, firstBad: { seq: events + 2 } });
    });

    test("does not go on from an export's closing record, which is signed unchecked", async () => {
      await verify();
      await damageOld();
      const closing = recordsOf(await exportText()).at(-1);
      await kms.sql('UPDATE audit_verifications SET checkpoint = $1', [closing]);
      expect(await incremental()).toMatchObject({ ok: false });
    });

    test('goes back to an older checkpoint that it is given', async () => {
      const { checkpoint } = await verify();
      await verify();
      expect(await incremental({ checkpoint })).toMatchObject({ ok: true, from: checkpoint.events + 1 });
      const altered = { ...checkpoint, events: 1 };
      expect(await refusal(incremental({ checkpoint: altered }))).toMatchObject({ code: 'bad_checkpoint' });
    });
  });

  test('a trail of several pages of rows, and of groups, is read whole', async () => {
    await kms.service.get(Trail).change(system, (change) => {
      for (let n = 0; n < 1650; n++) change.record({ kind: n % 3 === 2 ? 'card.decrypted' : 'backup.made' });
    });
    const { events } = await kms.staff.call('getAuditState', {});
    expect(await verify()).toMatchObject({ ok: true, events });
    expect(recordsOf(await exportText())).toHaveLength(events + 3);
  });

  test('checkpoints go out by webhook, and show a trail whose end was cut off', async () => {
    const bodies = [];
    const receiver = createServer(async (request, response) => {
      bodies.push(JSON.parse(Buffer.concat(await request.toArray()).toString()));
      response.setHeader('connection', 'close').end();
    });
    await new Promise((listening) => receiver.listen(0, '127.0.0.1', listening));
    kms.closers.push(() => new Promise((closed) => receiver.close(closed)));
    const url = `http://127.0.0.1:${receiver.address().port}`;
    kms.settings.webhookOrigins.push(url);
    await kms.staff.call('createWebhook', { name: 'witness', url, topics: ['audit'] });

    const before = await verify();
    await commit(5);
    const cutOff = await verify();
    for (const table of ['audit_events', 'audit_groups'])
      await kms.sql(`DELETE FROM ${table} WHERE seq > ${before.events}`);
    await kms.sql('DELETE FROM audit_verifications WHERE id = (SELECT max(id) FROM audit_verifications)');
    await kms.sql('UPDATE audit_head SET seq = $1, hash = $2', [before.events, before.checkpoint.hash]);

    // The worker's own scheduled verification is the one that follows the cut.
    const worker = await kms.replica({}, { workers: true });
    await until(() => bodies.length >= 3, 'three checkpoints');
    await worker.close();
    const messages = bodies.map(({ type, data }) => ({ type, ...data }));
    const [, second, third] = messages.sort((a, b) => a.checkpoint.time.localeCompare(b.checkpoint.time));
    expect(second).toMatchObject({
      type: 'audit.verified',
      checkpoint: cutOff.checkpoint,
      previous: before.checkpoint,
    });
    expect(third).toMatchObject({ ok: true, previous: before.checkpoint });
    expect(await verify({ checkpoint: second.checkpoint })).toMatchObject({ ok: false });
  });
});
