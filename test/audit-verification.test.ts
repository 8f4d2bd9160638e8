import { generateKeyPairSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import fc from 'fast-check';
import { Trail } from '#kms/audit/trail';
import { verifyExport } from '#kms/audit/verifier';
import { canonical, hashOf, recordsOf, soundByTheManual } from './support/audit.js';
import { refusal, TestKms } from './support/kms.js';
import { seeded } from './support/property.js';
import { fillTrail, foreign } from './support/trail.js';

const manual = readFileSync(resolve(__dirname, '../docs/audit.md'), 'utf8');

let kms: TestKms;
let publicKey;
let exported;
/** The first of three events that were committed together, and an event that was committed alone after them. */
let group, single;

const exportText = async () => (await kms.staff.open('exportAudit', {})).text();
const textOf = (records) => records.map((record) => `${JSON.stringify(record)}\n`).join('');

async function* inPieces(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}
const offline = (content, { key = publicKey, checkpoint = undefined, size = 65_536 } = {}) =>
  verifyExport(inPieces(Buffer.from(content), size), key, checkpoint);
const live = (checkpoint?) => kms.staff.call('verifyAudit', { checkpoint });
const badAt = (seq, reason = '') => ({
  ...{ ok: false, events: seq - 1 },
  firstBad: { seq, reason: expect.stringContaining(reason) },
});

/** What a forger without the key can do: renumber and rehash from an event on. */
function rechain(records, from) {
  for (let at = from - 1; records[at]?.kind; at++) {
    Object.assign(records[at], { seq: at + 1, prev: records[at - 1].hash });
    records[at].hash = hashOf(records[at]);
  }
}

function forgedAfter(event, kind = 'key.destroyed') {
  const { signs, signature, ...forged } = { ...event, seq: event.seq + 1, kind, detail: {}, prev: event.hash };
  return { ...forged, hash: hashOf(forged) };
}

beforeAll(async () => {
  // No workers, so that no scheduled verification writes while a test tampers.
  kms = await TestKms.start({}, { workers: false });
  await fillTrail(kms);
  ({ publicKey } = await kms.staff.call('getAuditKey', {}));
  exported = await exportText();
  const events = recordsOf(exported);
  group = events.find(({ signs }) => signs === 3).seq - 2;
  single = events.find(({ merchant }) => merchant === foreign).seq;
});
afterAll(() => kms.close());

test.each([`UPDATE audit_events SET actor = 'x' WHERE seq = 1`, 'DELETE FROM audit_events', 'TRUNCATE audit_events'])(
  'the database refuses %s',
  async (statement) => {
    await expect(kms.sql(statement)).rejects.toThrow('on audit_events is not allowed');
    expect(await live()).toMatchObject({ ok: true });
  },
);

describe('an export', () => {
  const count = () => recordsOf(exported).length - 1;

  test('verifies with the public key alone, and by the manual alone', async () => {
    expect(await offline(exported)).toEqual({ ok: true, events: count(), firstBad: null });
    expect(soundByTheManual(exported, publicKey)).toBe(true);
  });

  test("agrees with the manual's example", () => {
    const example = (language) => manual.match(new RegExp(`\`\`\`${language}\\n(.*?)\`\`\``, 's'))[1];
    expect(soundByTheManual(example('jsonl'), example('pem'))).toBe(true);
    return expect(offline(example('jsonl'), { key: example('pem') })).resolves.toMatchObject({ ok: true });
  });

  test.each([
    ['Windows line ends', (text) => text.replaceAll('\n', '\r\n')],
    ['a byte-order mark', (text) => `\uFEFF${text}`],
    ['UTF-16', (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le')],
    ['big-endian UTF-16', (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16()],
    ['no last line end', (text) => text.trimEnd()],
    [
      'members in another order',
      (text) => textOf(recordsOf(text).map((r) => Object.fromEntries(Object.entries(r).reverse()))),
    ],
    ['escapes for other characters', (text) => text.replaceAll('ë', '\\u00eb').replaceAll('/', '\\/')],
  ])('with %s is not tampered with', async (_, save) => {
    expect(await offline(save(exported), { size: 333 })).toEqual({ ok: true, events: count(), firstBad: null });
  });

  const unsign = (records, from) => {
    for (const record of records.slice(from - 1, -1)) Object.assign(record, { signs: undefined, signature: undefined });
  };
  const rewrite = (records, seq) => {
    records[seq - 1].actor = 'someone-else';
    rechain(records, seq);
  };

  // Each changes the records, and gives the event that must be named.
  test.each([
    ['an edited event', 'hash', (r) => ((r[group].actor = 'someone-else'), group + 1)],
    ['an edited detail', 'hash', (r) => ((r[single - 1].detail.graceDays = 999), single)],
    ['an added member', 'not an audit event', (r) => ((r[single - 1].note = 'approved'), single)],
    ['a dropped event', 'missing', (r) => (r.splice(group, 1), group + 1)],
    ['a dropped first event', 'missing', (r) => (r.shift(), 1)],
    ['a dropped last event', 'missing', (r) => (r.splice(-2, 1), count())],
    ['a repeated event', 'out of order', (r) => (r.splice(single, 0, r[single - 1]), single + 1)],
    ['reordered events', 'out of order', (r) => (r.splice(group - 1, 2, r[group], r[group - 1]), group)],
    ['an appended event', 'closing', (r) => (r.splice(-1, 0, forgedAfter(r.at(-2))), count() + 1)],
    ['an appended refusal', 'closing', (r) => (r.splice(-1, 0, forgedAfter(r.at(-2), 'request.refused')), count() + 1)],
    ['an event after the closing record', 'follows', (r) => (r.push(forgedAfter(r.at(-2))), count() + 1)],
    ['a cut', 'cut off', (r) => (r.splice(single), single + 1)],
    ['a missing closing record', 'cut off', (r) => (r.pop(), count() + 1)],
    [
      'a cut with the closing record made to fit',
      'signature',
      (r) => (r.splice(single, Infinity, { ...r.at(-1), events: single, hash: r[single - 1].hash }), single + 1),
    ],
    ['a rewritten chain', 'rewritten', (r) => (rewrite(r, single), single)],
    ['a chain rewritten inside a commit', 'rewritten', (r) => (rewrite(r, group + 1), group)],
    ['a chain rewritten around a gap', 'rewritten', (r) => (r.splice(single - 1, 1), rechain(r, single), single)],
    [
      'a chain rewritten without signatures',
      'another last hash',
      (r) => (rewrite(r, single), unsign(r, single), single),
    ],
    [
      'a signature taken off',
      'no signature',
      (r) => (delete r[single - 1].signs, delete r[single - 1].signature, single),
    ],
    ['a signature stretched', 'signature', (r) => (r[single - 1].signs++, single)],
  ])('with %s names the first bad event', async (_, reason, tamper) => {
    const records = recordsOf(exported);
    const seq = tamper(records);
    expect(await offline(textOf(records))).toEqual(badAt(seq, reason));
    expect(soundByTheManual(textOf(records), publicKey)).toBe(false);
  });

  test('cut inside a line is caught', async () => {
    const lines = exported.split('\n').slice(0, single);
    expect(await offline(lines.join('\n').slice(0, -40))).toEqual(badAt(single));
  });

  test('with a member given twice is caught, even when escapes hide it', async () => {
    const lines = exported.split('\n');
    lines[single - 1] = lines[single - 1].replace('{', '{"actor":"someone-else",').replace(/(T\d\d):/, '$1\\u003a');
    expect(await offline(lines.join('\n'))).toEqual(badAt(single));
  });

  test('hides nothing behind an endless blank line', async () => {
    const hidden = textOf([forgedAfter(recordsOf(exported).at(-2))]);
    expect(await offline(`${exported}${' '.repeat(5 << 20)}\n${hidden}`)).toEqual(badAt(count() + 1));
  });

  test('does not verify with another key', async () => {
    const key = generateKeyPairSync('ed25519').publicKey.export({ type: 'spki', format: 'pem' });
    expect(await offline(exported, { key })).toEqual(badAt(1, 'another key'));
    await expect(offline(exported, { key: 'not a key' })).rejects.toMatchObject({ code: 'bad_public_key' });
  });

  test('does not survive a change to any byte', () => {
    const bytes = Buffer.from(exported.trimEnd());
    const property = fc.asyncProperty(fc.nat(bytes.length - 1), fc.integer({ min: 1, max: 255 }), async (at, mask) => {
      const changed = Buffer.from(bytes);
      changed[at] ^= mask;
      fc.pre(bytes[at] !== 0x0a);
      const result = await offline(changed).catch((error) => ({ ok: error.code !== 'newer_data' }));
      expect(result.ok).toBe(false);
    });
    return fc.assert(property, seeded());
  });
});

describe('the live trail, with its trigger disabled', () => {
  const tables = ['audit_events', 'audit_groups', 'audit_head', 'audit_verifications'];
  const events = async () => recordsOf(await exportText()).slice(0, -1);

  async function store(records, { moveHead = true } = {}) {
    await kms.sql('DELETE FROM audit_events; DELETE FROM audit_groups');
    const rows = records.map((event) => ({ ...event, request_id: event.requestId, detail: canonical(event.detail) }));
    await kms.sql('INSERT INTO audit_events SELECT * FROM json_populate_recordset(NULL::audit_events, $1)', [
      JSON.stringify(rows),
    ]);
    if (moveHead) await kms.sql('UPDATE audit_head SET seq = $1, hash = $2', [records.at(-1).seq, records.at(-1).hash]);
  }

  beforeEach(async () => {
    await kms.sql('ALTER TABLE audit_events DISABLE TRIGGER immutable; DELETE FROM audit_verifications');
    await kms.sql('ALTER TABLE audit_groups DISABLE TRIGGER immutable');
    for (const table of tables) await kms.sql(`CREATE TABLE saved_${table} AS TABLE ${table}`);
  });
  afterEach(async () => {
    for (const table of tables) {
      await kms.sql(`DELETE FROM ${table}; INSERT INTO ${table} TABLE saved_${table}; DROP TABLE saved_${table}`);
    }
    await kms.sql('ALTER TABLE audit_events ENABLE TRIGGER immutable');
  });

  test('is sound when it is stored again unchanged', async () => {
    await store(await events());
    expect(await live()).toMatchObject({ ok: true });
  });

  test.each([
    ['an edited event', (r) => ((r[group].outcome = 'refused'), group + 1)],
    ['a dropped event', (r) => (r.splice(group, 1), group + 1)],
    ['reordered events', (r) => (r[group - 1].seq++, r[group].seq--, group)],
    ['an appended event', (r) => r.push(forgedAfter(r.at(-1)))],
    ['a rewritten chain', (r) => ((r[single - 1].actor = 'someone-else'), rechain(r, single), single)],
  ])('with %s names the first bad event, as does its export', async (_, tamper) => {
    const records = await events();
    const seq = tamper(records);
    await store(records);
    expect(await live()).toEqual({ ...badAt(seq), checkpoint: null });
    expect((await kms.staff.call('getAuditState', {})).verified).toMatchObject(badAt(seq));
    expect(await offline(await exportText())).toEqual(badAt(seq));
  });

  test('with its end cut off names the first missing event', async () => {
    await store((await events()).slice(0, single), { moveHead: false });
    expect(await live()).toMatchObject(badAt(single + 1, 'missing'));
  });

  test('with a forged event past its head still gives its verdict', async () => {
    const records = await events();
    await store([...records, forgedAfter(records.at(-1), 'request.refused')], { moveHead: false });
    expect(await live()).toMatchObject(badAt(records.length + 1, 'head'));
  });

  test('with another hash in its head is not checkpointed', async () => {
    const { length } = await events();
    await kms.sql(`UPDATE audit_head SET hash = repeat('A', 64)`);
    expect(await live()).toEqual({ ...badAt(length + 1, 'head'), checkpoint: null });
  });

  test('does not let a genuine signature vouch for a forged event before it', async () => {
    const records = await events();
    await store([...records, forgedAfter(records.at(-1))]);
    await kms.staff.call('createMerchant', { name: 'after-the-forgery' });
    const text = await exportText();
    expect(await live()).toMatchObject(badAt(records.length + 1, 'no signature'));
    expect(await offline(text)).toEqual(badAt(records.length + 1, 'no signature'));
    expect(soundByTheManual(text, publicKey)).toBe(false);
  });

  test('accepts an unsigned event of a kind that is written while sealed, as the manual warns', async () => {
    const records = await events();
    await store([...records, forgedAfter(records.at(-1), 'request.refused')]);
    const text = await exportText();
    expect([(await live()).ok, (await offline(text)).ok, soundByTheManual(text, publicKey)]).toEqual([
      true,
      true,
      true,
    ]);
  });

  describe('rolled back', () => {
    let older, checkpoint, kept;
    beforeEach(async () => {
      ({ checkpoint: older } = await live());
      kept = await events();
      await kms.service.get(Trail).record({ name: 'admin' }, { kind: 'backup.made' });
      ({ checkpoint } = await live());
      await store(kept);
    });

    test('is caught by a checkpoint that was kept elsewhere, and by nothing else', async () => {
      await kms.sql('DELETE FROM audit_verifications');
      expect(await live(checkpoint)).toMatchObject(badAt(kept.length + 1, 'rolled back'));
      expect(await live()).toMatchObject({ ok: true });
      expect(await live(checkpoint)).toMatchObject(badAt(checkpoint.events, 'rolled back and continued'));
      expect(await offline(await exportText(), { checkpoint })).toEqual(badAt(checkpoint.events, 'rolled back'));
      expect(await live(older)).toMatchObject({ ok: true });
    });

    test('is caught by the stored checkpoint, even when an older one is given', async () => {
      expect(await live(older)).toMatchObject(badAt(kept.length + 1, 'rolled back'));
    });

    test('is not hidden by altering a checkpoint', async () => {
      const altered = { ...checkpoint, events: kept.length, hash: kept.at(-1).hash };
      await kms.sql('UPDATE audit_verifications SET checkpoint = $1', [altered]);
      expect(await live()).toMatchObject(badAt(kept.length + 1, 'altered'));
      expect(await refusal(live(altered))).toMatchObject({ code: 'bad_checkpoint' });
    });
  });
});
