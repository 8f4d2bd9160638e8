import { createHash, generateKeyPairSync, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { parse } from 'csv-parse/sync';
import { reportFormats, reportKinds } from '#api';
import { deriveInitialKey } from '#dukpt';
import { Trail } from '#kms/audit/trail';
import { Database } from '#kms/database/database';
import { ReportsService } from '#kms/reports/reports.service';
import { testCards } from '#simulator';
import { ansiBdk, example, factoryKey, profileText, refusal, TestKms } from './support/kms.js';
import { frakturFont, pdfText, withPoppler } from './support/reports.js';

const markup = '<img src=x onerror=alert(1)>';
const formula = '=1+1';
const accented = 'Café Zoë Łódź';
const facility = '@Example Facility';
const names = [markup, formula, accented];
const subjects: Record<string, string> = {
  'injection-certificate': 'UIC0010',
  'batch-reconciliation': 'spring',
  'key-exposure': 'test-bdk',
};

let kms: TestKms;
let secrets;

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex').toUpperCase();
const download = async (id) => Buffer.from(await (await kms.staff.open('downloadReport', { id })).arrayBuffer());

async function settled(id) {
  for (;;) {
    const report = await kms.staff.call('getReport', { id });
    if (report.state === 'ready' || report.state === 'failed') return report;
    await sleep(25);
  }
}

async function make(kind, format, more = {}) {
  const { id } = await kms.staff.call('createReport', { kind, format, subject: subjects[kind], ...more });
  const report = await settled(id);
  expect(report).toMatchObject({ state: 'ready', progress: 1, error: null });
  return { report, file: await download(id) };
}

const json = async (kind, more = {}) => JSON.parse((await make(kind, 'json', more)).file.toString());

async function openBatch(name, profile, merchant, serials) {
  const file = Buffer.from(`serial\n${serials.join('\n')}\n`);
  const { approval: id } = await kms.staff.call('createBatch', { name, profile, merchant, file });
  await kms.staff.call('approve', { id, digest: (await kms.staff.call('getApproval', { id })).digest });
}

/** A client that acts as a new user of this name. */
async function person(name, roles) {
  const { id, token } = await kms.staff.call('createToken', { name: 'theirs', roles, rateLimit: null });
  await kms.edit('tokens', { id }, { owner: name });
  await kms.service.get(Database).db.insert('users', { name, roles, state: 'active' });
  return kms.client(token);
}

beforeAll(async () => {
  kms = await TestKms.start({ KEYROOM_REPORT_FONTS: frakturFont });
  const { staff } = kms;
  for (const name of names) await staff.call('createMerchant', { name });

  const custodians = ['custodian-a', 'custodian-b'];
  const terms = { kind: 'generate', type: 'bdk-tdes', custodians };
  const { id, shortName } = await staff.call('openCeremony', { ...terms, name: 'shared-bdk', witnesses: names });
  subjects['ceremony-form'] = shortName;
  const components = [];
  for (const name of custodians) {
    const custodian = await person(name, ['custodian']);
    const { component } = await custodian.call('takeComponent', { id });
    await custodian.call('enterComponent', { id, component });
    await custodian.call('recordStorage', { id, bag: `BAG-${components.length + 1}`, safe: 'North safe' });
    components.push(component.replace(/\W/g, ''));
  }
  await staff.call('nameFacility', { name: facility });
  await staff.call('setFullName', { name: 'custodian-a', fullName: 'Placeholder Ünö' });
  const aborted = await staff.call('openCeremony', { ...terms, name: 'dropped' });
  await staff.call('abortCeremony', { id: aborted.id, reason: `${names.join(' ')} 𝔄` });

  const full = example('profile.yaml').replace(/^name: .*/m, 'name: full');
  await kms.apply(full.replace(/slot2: \S+/, 'slot2: shared-bdk').replaceAll('{{serial}}', 'TERM0001'));
  await openBatch('spring', 'full', formula, ['UIC0010', 'UIC0011', 'UIC0012', '000123', 'FOREIGN']);
  const { reader, link } = await kms.plug('UIC0010');
  expect(await kms.run(link, { batch: 'spring' })).toMatchObject({ outcome: 'provisioned' });
  await kms.provisioned('UIC0011', { batch: 'spring' });
  await kms.run((await kms.plug('STRAY')).link, { batch: 'spring' });
  const stranger = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
  await kms.run((await kms.plug('FOREIGN', { hostKey: stranger })).link, { batch: 'spring' });
  await staff.call('closeBatch', {
    name: 'spring',
    answers: [{ answer: 'kept', serials: ['FOREIGN'], note: 'Cage 2' }],
  });
  await kms.provisioned('UIC0001', { profile: 'simple', merchant: markup });

  await staff.call('generateKey', { name: 'zone', type: 'kek-tdes', bits: 192 });
  // A manifest refuses such serials, but a device that is keyed elsewhere may have any name.
  for (const [at, name] of names.entries()) {
    const external = { device: name, merchant: name, ksn: `FFFF000000111${at}000000` };
    await staff.call('exportInitialKey', { name: 'test-bdk', kek: 'zone', ...external });
    await openBatch(`for-${at}`, 'simple', name, ['UIC0099']);
  }

  const merchant = kms.client(await kms.tokenFor(['merchant'], { merchant: formula, reveal: true }));
  const swipes = [reader.swipe(), reader.swipe()].map((output) => ({ payload: output.toString('latin1') }));
  await merchant.call('decryptBatch', { items: swipes });
  await refusal(merchant.call('decrypt', { payload: 'not a swipe' }));

  const { slots } = await staff.call('getDevice', { serial: 'UIC0010' });
  const initialKey = deriveInitialKey(Buffer.from(ansiBdk, 'hex'), Buffer.from(slots[0].initialKsn, 'hex'));
  const modulus = Buffer.from(factoryKey.export({ format: 'jwk' }).n, 'base64url');
  const pan = testCards.visa.track2.match(/\d+/)[0];
  secrets = [ansiBdk, ...components, Buffer.from(initialKey).toString('hex'), modulus.toString('hex', 0, 16), pan];
});
afterAll(() => kms.close());

describe('every kind in every format', () => {
  const shown = {
    'injection-certificate': ['UIC0010', formula],
    'batch-reconciliation': ['000123', formula],
    'key-inventory': [names.join(' '), '𝔄', 'custodian-a'],
    'key-exposure': names,
    'decryption-use': names,
    'access-review': ['custodian-a', formula],
    'ceremony-form': [...names, 'Placeholder Ünö', 'BAG-2', 'North safe'],
    controls: ['1 ceremony aborted', 'not a certification'],
  };
  const read = {
    pdf(file) {
      const pages = pdfText(file).split('\f').slice(0, -1);
      for (const page of pages) expect(page).toContain('TEST INSTALLATION');
      expect(pages.at(-1)).toContain(`End of the report, on page ${pages.length}.`);
      return pages.join('').replace(/\s+/g, ' ');
    },
    csv(file) {
      expect([...file.subarray(0, 3)]).toEqual([0xef, 0xbb, 0xbf]);
      const cells = parse(file, { bom: true }).flat();
      expect(cells.filter((cell) => /^\s*[=+\-@]/.test(cell))).toEqual([]);
      expect(cells).toContainEqual(expect.stringContaining('TEST INSTALLATION'));
      return cells.join('\n');
    },
    json(file) {
      expect(JSON.parse(file.toString())).toMatchObject({ formatVersion: 1, environment: 'test' });
      return file.toString();
    },
  };

  for (const format of reportFormats) {
    (format === 'pdf' ? withPoppler : describe)(format, () => {
      test.each(reportKinds)('%s keeps text as text, holds no secret, and is on the trail', async (kind) => {
        const { report, file } = await make(kind, format);
        const text = read[format](file);
        for (const wanted of [facility, ...shown[kind]]) expect(text).toContain(wanted);
        for (const secret of secrets) expect(text.replace(/\s/g, '').toUpperCase()).not.toContain(secret.toUpperCase());

        expect(report).toMatchObject({ bytes: file.length, sha256: sha256(file) });
        expect(report.fileName).toMatch(new RegExp(`^${kind}[\\w-]+\\.${format}$`));
        const events = (await kms.events()).filter(({ detail }) => detail.report === report.id);
        expect(events.map(({ kind, detail }) => [kind, detail.sha256])).toEqual([
          ['report.requested', undefined],
          ['report.made', report.sha256],
          ['report.downloaded', report.sha256],
        ]);
      });

      test.each(names)('%s is plain text as a device and as the merchant of a batch', async (name) => {
        const certificate = read[format]((await make('injection-certificate', format, { subject: name })).file);
        expect(certificate.split(name).length - 1).toBeGreaterThanOrEqual(2);
        const batch = await make('batch-reconciliation', format, { subject: `for-${names.indexOf(name)}` });
        expect(read[format](batch.file)).toContain(name);
      });
    });
  }
});

describe('an injection certificate', () => {
  test('says who put which key into the reader, on whose approval, and agrees with an export', async () => {
    const { facts, tables, trailEvents, trailHash } = await json('injection-certificate');
    const { slots, loaded } = await kms.staff.call('getDevice', { serial: 'UIC0010' });
    const [issued] = await kms.events({ device: 'UIC0010', kind: 'device.key-issued' });
    expect(facts).toMatchObject({ serial: 'UIC0010', merchant: formula, batch: 'spring', profile: 'full version 1' });
    expect(facts.finding).toMatch(/^Provisioned/);
    expect(tables.keys.map(({ use, key, standing }) => [use, key, standing]).sort()).toEqual([
      ['DUKPT slot 1', 'test-bdk', 'proven'],
      ['DUKPT slot 2', 'shared-bdk', 'proven'],
      ['Host key', 'test-host', 'proven'],
      ['Wallet', 'test-wallet', 'acknowledged'],
      ['Wallet', 'test-wallet-merchant', 'read-back'],
    ]);
    expect(tables.keys.find(({ key }) => key === 'test-bdk')).toMatchObject({
      ...{ kcv: '08D7B4', initialKsn: slots[0].initialKsn, initialKeyKcv: slots[0].kcv, batch: 'spring' },
      ...{ event: issued.seq, time: issued.time, actor: issued.actor, station: expect.any(String) },
    });
    expect(tables.loaded.map(({ item, evidence }) => [item, evidence])).toEqual(
      loaded.map(({ item, evidence }) => [item, evidence]),
    );
    expect(tables.approvals.map(({ of, subject }) => `${of}: ${subject}`)).toEqual([
      ...['Key: test-bdk', 'Key: test-factory', 'Key: test-host', 'Key: test-wallet', 'Key: test-wallet-merchant'],
      'CA key set: test-ca-keys version 1',
      'Key, by ceremony: shared-bdk',
      'Profile: full version 1',
      'Batch: spring',
    ]);
    expect(tables.approvals.filter(({ twoPeople }) => twoPeople)).toMatchObject([
      { subject: 'shared-bdk', approvedBy: ['custodian-a', 'custodian-b'] },
    ]);

    const lines = (await (await kms.staff.open('exportAudit', {})).text()).trim().split('\n');
    const exported = (seq) => JSON.parse(lines[seq - 1]);
    expect(exported(trailEvents).hash).toBe(trailHash);
    for (const { seq, kind, hash } of tables.events) expect(exported(seq)).toMatchObject({ kind, hash });
    const cited = [...tables.keys, ...tables.approvals].flatMap(({ event, proofEvent }) => [
      event,
      proofEvent ?? event,
    ]);
    expect(tables.events.map(({ seq }) => seq)).toEqual(expect.arrayContaining(cited));
  });

  test('claims no proof for a key that left in a key block', async () => {
    const { facts, tables } = await json('injection-certificate', { subject: accented });
    expect(facts.finding).toContain('did not see it loaded');
    expect(tables.keys).toMatchObject([{ standing: 'exported, not proven', proofEvent: null }]);
    expect(tables.approvals.map(({ of }) => of)).toEqual(['Key', 'Export of an initial key']);
  });

  test('shows a replaced key as replaced, and a withdrawn device as withdrawn', async () => {
    const { link } = await kms.provisioned('UIC0002');
    await kms.apply(profileText('second', 'dukpt: { slot1: test-bdk-2 }'));
    expect(await kms.run(link, 'second')).toMatchObject({ outcome: 'provisioned' });
    await kms.staff.call('setDeviceState', { serial: 'UIC0002', action: 'quarantine', reason: 'Seal broken' });

    const { facts, tables } = await json('injection-certificate', { subject: 'UIC0002' });
    expect(facts).toMatchObject({ finding: expect.stringContaining('NOT IN SERVICE'), reason: 'Seal broken' });
    expect(tables.keys.filter(({ initialKsn }) => initialKsn)).toMatchObject([
      { key: 'test-bdk', standing: 'replaced' },
      { key: 'test-bdk-2', standing: 'proven' },
    ]);
    const exposure = await json('key-exposure');
    expect(exposure.facts).toMatchObject({ now: 6, formerly: 1 });
    expect(exposure.tables.devices.at(-1)).toMatchObject({ serial: 'UIC0002', now: false });
  });
});

describe("a batch's certificates", () => {
  test("say what each device's own certificate says", async () => {
    const { facts, certificates } = await json('batch-certificates', { subject: 'spring' });
    expect([facts.certificates, ...certificates.map(({ subject }) => subject)]).toEqual([2, 'UIC0010', 'UIC0011']);
    const own = await json('injection-certificate');
    expect(certificates[0].facts).toMatchObject({ ...own.facts, proven: expect.arrayContaining(['slot1', 'slot2']) });
    expect(certificates[0].tables.keys).toEqual(own.tables.keys);
  });

  test('are refused for a batch with nothing provisioned', async () => {
    const { id } = await kms.staff.call('createReport', { kind: 'batch-certificates', subject: 'for-0' });
    expect(await settled(id)).toMatchObject({ state: 'failed', error: expect.stringContaining('no provisioned') });
  });

  withPoppler('in a PDF', () => {
    test('have a page each, with lines to sign and no hash', async () => {
      const { file } = await make('batch-certificates', 'pdf', { subject: 'spring' });
      const [, ...pages] = pdfText(file).split('\f').slice(0, -1);
      expect(pages.map((page) => /UIC\d+/.exec(page)[0])).toEqual(['UIC0010', 'UIC0011']);
      for (const page of pages) expect(page).toMatch(/Signatures\s+Keyed by/);
      expect(pages.join()).not.toMatch(/[0-9A-F]{64}/);
    });
  });
});

describe('a full name', () => {
  test('is in JSON only for people whom the report mentions, and leaves the user name as it was', async () => {
    const form = await json('ceremony-form');
    expect(form).toMatchObject({ facility, fullNames: { 'custodian-a': 'Placeholder Ünö' } });
    expect(form.tables.components[0]).toMatchObject({ custodian: 'custodian-a', bag: 'BAG-1', safe: 'North safe' });
    expect((await json('batch-reconciliation')).fullNames).toEqual({});
  });

  test('is for a user, is on the trail, and can be removed', async () => {
    const set = (name, fullName) => kms.staff.call('setFullName', { name, fullName });
    expect(await refusal(set('nobody', 'No One'))).toMatchObject({ code: 'unknown_user' });
    expect((await set('custodian-b', 'Misspelt')).people).toHaveLength(2);
    expect((await set('custodian-b', null)).people.map(({ name }) => name)).toEqual(['custodian-a']);
    const events = await kms.events({ kind: 'user.named' });
    expect(events.map(({ detail }) => detail.fullName)).toEqual(['Placeholder Ünö', 'Misspelt', null]);
  });

  withPoppler('in a PDF', () => {
    test('is on its line to sign, which comes before the hashes', async () => {
      const text = pdfText((await make('ceremony-form', 'pdf')).file);
      expect(text).toMatch(/Signatures\s+Custodian of component 1 Placeholder Ünö \(custodian-a\)\s/);
      expect(text.search(/[0-9A-F]{64}/)).toBeGreaterThan(text.indexOf('Signatures'));
    });
  });
});

test("a custodian gets ceremonies' forms and no other report, and an operator gets no form", async () => {
  const custodian = kms.client(await kms.tokenFor(['custodian']));
  const operator = kms.client(await kms.tokenFor(['operator']));
  const form = { kind: 'ceremony-form', format: 'json', subject: subjects['ceremony-form'] };
  const { id } = await custodian.call('createReport', form);
  await settled(id);
  expect(await (await custodian.open('downloadReport', { id })).json()).toMatchObject({ kind: 'ceremony-form' });
  const kindsFor = async (client) => new Set((await client.call('listReports', {})).items.map(({ kind }) => kind));
  expect([...(await kindsFor(custodian))]).toEqual(['ceremony-form']);
  expect(await kindsFor(operator)).not.toContain('ceremony-form');

  // The same person made this batch, but this token is not an operator's.
  const { report } = await make('batch-reconciliation', 'json');
  for (const refused of [
    () => custodian.open('downloadReport', { id: report.id }),
    () => custodian.call('createReport', { kind: 'batch-reconciliation', subject: 'spring' }),
    () => custodian.call('createReport', { kind: 'key-inventory' }),
    () => operator.call('createReport', form),
    () => operator.open('downloadReport', { id }),
  ]) {
    expect(await refusal(refused())).toMatchObject({ status: 403, code: 'forbidden' });
  }
});

test('the access review lists tokens in force, and takes no altered row at its word', async () => {
  const { id } = await kms.staff.call('createToken', { name: 'ended', roles: ['auditor'] });
  await kms.staff.call('revokeToken', { id });
  await person('intruder', ['auditor']);
  await kms.sql(`UPDATE users SET roles = '{administrator}' WHERE name = 'intruder'`);
  const { facts, tables } = await json('access-review');
  expect(facts).toMatchObject({ altered: ['user intruder'] });
  expect(tables.users.find(({ name }) => name === 'intruder')).toMatchObject({ state: 'disabled', roles: [] });
  expect(tables.users.find(({ name }) => name === 'custodian-a')).toMatchObject({ roles: ['custodian'] });
  expect(tables.tokens.map(({ name }) => name)).not.toContain('ended');
  expect(tables.tokens).toContainEqual(expect.objectContaining({ merchant: formula, reveal: true }));
});

test("a reconciliation keeps each device's keys and operators after the device is keyed again", async () => {
  await openBatch('first', 'simple', 'shop', ['UIC0003']);
  const { link } = await kms.provisioned('UIC0003', { batch: 'first' });
  const [slot] = (await kms.staff.call('getDevice', { serial: 'UIC0003' })).slots;
  const [{ actor }] = await kms.events({ device: 'UIC0003', kind: 'device.key-issued' });
  // This batch finds the key in place, and only proves it.
  await openBatch('again', 'simple', 'shop', ['UIC0003']);
  expect(await kms.run(link, { batch: 'again' })).toMatchObject({ outcome: 'provisioned' });
  await kms.apply(profileText('other', 'dukpt: { slot1: test-bdk-2 }'));
  expect(await kms.run(link, 'other')).toMatchObject({ outcome: 'provisioned' });
  for (const subject of ['first', 'again']) {
    expect((await json('batch-reconciliation', { subject })).tables.provisioned).toMatchObject([
      {
        initialKsns: [slot.initialKsn],
        initialKeyKcvs: [slot.kcv],
        bdks: ['test-bdk'],
        bdkKcvs: ['08D7B4'],
        operators: [actor],
      },
    ]);
  }
});

test('a reconciliation accounts for every device', async () => {
  const { facts, tables } = await json('batch-reconciliation');
  expect(facts).toMatchObject({ state: 'closed', listed: 5, provisioned: 2, failed: 1, neverSeen: 2, unlisted: 1 });
  expect(tables.exceptions.map(({ serial, outcome }) => [serial, outcome])).toEqual([
    ['FOREIGN', 'failed'],
    ['000123', 'never-seen'],
    ['UIC0012', 'never-seen'],
    ['STRAY', 'unlisted'],
  ]);
  expect(facts).toMatchObject({ unaccounted: 2, finding: expect.stringContaining('2 devices UNACCOUNTED FOR') });
  expect(tables.missing).toMatchObject([
    { serial: '000123', answer: 'unaccounted' },
    { serial: 'UIC0012', answer: 'unaccounted' },
    { serial: 'FOREIGN', answer: 'kept', meaning: 'Still in the room', note: 'Cage 2' },
  ]);
  expect(tables.provisioned.map(({ serial }) => serial)).toEqual(['UIC0010', 'UIC0011']);
});

test("the inventory has every key, and each custodian with a component's check value", async () => {
  const { tables } = await json('key-inventory');
  const { items } = await kms.staff.call('listKeys', {});
  expect(tables.keys.map(({ name, kcv }) => [name, kcv]).sort()).toEqual(
    items.map(({ name, kcv }) => [name, kcv]).sort(),
  );
  expect(tables.ceremonies.map(({ state }) => state)).toEqual(['complete', 'aborted']);
  const { custodians } = await kms.staff.call('getCeremony', { id: tables.ceremonies[0].ceremony });
  expect(tables.custodians.slice(0, 2)).toMatchObject(
    custodians.map(({ name, kcv, enteredAt }) => ({ custodian: name, kcv, enteredAt })),
  );
  expect(tables.custodians.map(({ bag }) => bag)).toEqual(['BAG-1', 'BAG-2', null, null]);
  expect(tables.ceremonies[0].witnesses).toEqual(names);
  expect(tables.keys.find(({ name }) => name === 'shared-bdk').owners).toEqual([formula]);
  const entries = tables.events.filter(({ kind }) => kind === 'ceremony.component-entered');
  expect(entries.map(({ actor }) => actor)).toEqual(['custodian-a', 'custodian-b']);
});

test.each([
  ['test-wallet', ['UIC0010', 'UIC0011']],
  ['test-factory', ['UIC0001', 'UIC0003', 'UIC0010', 'UIC0011']],
  ['zone', []],
])('%s has reached the devices that hold or once trusted it', async (subject, serials) => {
  const { tables } = await json('key-exposure', { subject });
  expect(tables.devices.map(({ serial }) => serial).filter((serial) => serial !== 'UIC0002')).toEqual(serials);
});

test('decryption use is by merchant and period', async () => {
  const all = await json('decryption-use');
  expect(all.facts).toMatchObject({ decrypted: 2, refused: 1, replays: 0 });
  expect(all.tables.merchants).toHaveLength(4);
  expect((await json('decryption-use', { subject: formula })).tables.merchants).toEqual([
    { merchant: formula, decrypted: 2, refused: 1, replays: 0 },
  ]);
  expect((await json('decryption-use', { subject: 'shop' })).facts.decrypted).toBe(0);
  const past = await json('decryption-use', { from: '2020-01-01T10:20:00+05:30', to: '2020-01-02T00:00:01Z' });
  expect(past.facts).toMatchObject({ from: '2020-01-01T04:00:00.000Z', to: '2020-01-02T01:00:00.000Z', decrypted: 0 });
});

test('a control has no evidence until the database has some', async () => {
  const control = async (wanted) =>
    (await json('controls')).tables.controls.find(({ requirements }) => requirements === wanted);
  expect(await control('22-1')).toMatchObject({ evidence: 'None in this installation.', exceptions: null });
  await kms.staff.call('setKeyState', { name: 'shared-bdk', state: 'compromised', reason: 'Envelope opened' });
  expect(await control('22-1')).toMatchObject({
    evidence: '1 key declared compromised.',
    exceptions: '2 devices that still have a compromised DUKPT or host key.',
  });
  expect(await control('8-1, 8-2, 21-2')).toMatchObject({
    evidence: expect.stringContaining('1 ceremony completed with a witness; 2 components and shares with their bags'),
    exceptions: expect.stringContaining('1 key with two of its components in one safe'),
  });
  expect((await control('30-3')).exceptions).toContain('2 readers missing from closed batches');
  expect((await control('30-3')).evidence).toBe('6 batches approved; 1 closed; 1 run refused as unlisted.');
});

test.each([
  [{ kind: 'injection-certificate' }, 'subject_required'],
  [{ kind: 'injection-certificate', subject: 'spring' }, 'unknown_device'],
  [{ kind: 'batch-reconciliation', subject: markup }, 'unknown_batch'],
  [{ kind: 'key-exposure', subject: 'nobody' }, 'unknown_key'],
  [{ kind: 'decryption-use', subject: 'nobody' }, 'unknown_merchant'],
  [{ kind: 'ceremony-form', subject: markup }, 'unknown_ceremony'],
  [{ kind: 'controls', subject: 'shop' }, 'unexpected_subject'],
  [{ kind: 'key-inventory', from: '2026-01-01T00:00:00Z' }, 'unexpected_period'],
  [{ kind: 'decryption-use', from: '2026-01-02T00:00:00Z', to: '2026-01-01T00:00:00Z' }, 'empty_period'],
])('%j is refused when asked, as %s', async (input, code) => {
  const before = await kms.sql('SELECT count(*) FROM reports');
  expect(await refusal(kms.staff.call('createReport', input))).toMatchObject({ code });
  expect(await kms.sql('SELECT count(*) FROM reports')).toEqual(before);
});

test('a load that names two operators counts as keyed by both', async () => {
  const operators = ['operator-a', 'operator-b'];
  const { kcv } = await kms.staff.call('getKey', { name: 'test-host' });
  const load = {
    kind: 'device.host-key-sent',
    device: accented,
    key: { name: 'test-host', kcv },
    detail: { operators },
  };
  await kms.service.get(Trail).record({ name: operators[0] }, load);
  const { facts, notes } = await json('injection-certificate', { subject: accented });
  expect(facts.keyedBy).toEqual(operators);
  expect(notes.join()).not.toContain('no second person');
  const { tables } = await json('controls');
  expect(tables.controls.find(({ requirements }) => requirements === '12, 15').evidence).toContain(
    '1 reader keyed with two people',
  );
  expect(tables.operators.slice(-2)).toMatchObject(operators.map((operator) => ({ operator, readers: 1 })));
});

test('merchants and operators get no report on the installation', async () => {
  const { report } = await make('controls', 'json');
  for (const client of [kms.shop, kms.client(await kms.tokenFor(['operator']))]) {
    expect(await refusal(client.call('createReport', { kind: 'controls' }))).toMatchObject({ status: 403 });
    expect(await refusal(client.open('downloadReport', { id: report.id }))).toMatchObject({ status: 403 });
  }
});

describe('the job', () => {
  /** A report that is on record and in no queue, and the way to run its job. */
  async function unqueued(kind, subject) {
    const id = randomUUID();
    await kms.sql(
      `INSERT INTO reports (id, kind, format, subject, state, requested_by) VALUES ($1, $2, 'json', $3, 'queued', 'admin')`,
      [id, kind, subject],
    );
    const run = (progress = async (fraction) => void fraction) =>
      kms.service
        .get(ReportsService)
        .make({ id, about: {}, actor: { name: 'admin' } }, { id, lastAttempt: false, progress });
    return { id, run };
  }
  const made = async (id) => (await kms.events({ kind: 'report.made' })).filter(({ detail }) => detail.report === id);

  beforeAll(async () => {
    await openBatch(
      'large',
      'simple',
      'shop',
      Array.from({ length: 6000 }, (_, at) => `SN${100_000 + at}`),
    );
  });

  test('reports progress, and shows one moment however the records change meanwhile', async () => {
    const { id, run } = await unqueued('batch-reconciliation', 'large');
    expect(await refusal(download(id))).toMatchObject({ code: 'report_not_ready' });
    const seen = [];
    await run(async () => {
      if (seen.length === 0) await kms.provisioned('SN105999', { batch: 'large' });
      seen.push((await kms.staff.call('getReport', { id })).progress);
    });
    expect(seen.length).toBeGreaterThan(2);
    expect(seen).toEqual([...new Set(seen)].sort());
    const { facts, tables } = JSON.parse((await download(id)).toString());
    expect([facts.neverSeen, tables.exceptions.length, tables.provisioned]).toEqual([6000, 6000, []]);
  });

  test('makes one file when it is cut short, overtaken, and run again', async () => {
    const { id, run } = await unqueued('batch-reconciliation', 'large');
    await expect(run(() => Promise.reject(new Error('The worker died.')))).rejects.toThrow('died');
    await run(() => run());
    await run();
    const file = await download(id);
    expect((await made(id)).map(({ detail }) => detail.sha256)).toEqual([sha256(file)]);
    const sql = 'SELECT sum(length(content))::integer AS bytes FROM report_chunks WHERE report = $1';
    expect(await kms.sql(sql, [id])).toEqual([{ bytes: file.length }]);
  });

  test('fails with the reason when its subject has gone', async () => {
    const { id, run } = await unqueued('key-exposure', 'rejected-since');
    await run();
    expect(await settled(id)).toMatchObject({ state: 'failed', error: 'There is no key "rejected-since".' });
    expect(await refusal(download(id))).toMatchObject({ code: 'report_failed' });
  });

  test('removes a report after 30 days', async () => {
    const [old, recent] = [(await make('controls', 'csv')).report.id, (await make('controls', 'csv')).report.id];
    const age = (id, by) => kms.sql('UPDATE reports SET requested_at = now() - $2::interval WHERE id = $1', [id, by]);
    await age(old, '721 hours');
    await age(recent, '719 hours');
    await kms.service.get(ReportsService).expire();
    expect(await refusal(download(old))).toMatchObject({ code: 'unknown_report' });
    expect(await kms.sql('SELECT 1 FROM report_chunks WHERE report = $1', [old])).toEqual([]);
    expect((await download(recent)).length).toBeGreaterThan(0);
  });
});
