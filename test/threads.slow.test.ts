// Threads run only from a build, so this goes through the built command.
import { writeFileSync } from 'node:fs';
import { restore } from '#kms/backup/restore';
import { Sandbox, until } from './support/cli.js';
import { base64, profileText, refusal, TestKms } from './support/kms.js';
import { pdfText, withPoppler } from './support/reports.js';

const sandbox = new Sandbox();
let kms: TestKms;
let staff;

beforeAll(async () => {
  kms = await TestKms.start({}, { workers: false });
  await sandbox.serve(kms.folder, { env: { DATABASE_URL: kms.settings.databaseUrl } });
  staff = kms.client(kms.token, sandbox.env.KEYROOM_URL);
});

afterAll(async () => {
  await sandbox.close();
  await kms.close();
});

const bytesOf = async (response) => Buffer.from(await (await response).arrayBuffer());

test('a large manifest is previewed and imported whole, and a fault in one keeps its message', async () => {
  const serials = Array.from({ length: 5001 }, (_, at) => `U${1_000_000 + at}`);
  const manifest = (lines) => Buffer.from(['serial', ...lines].join('\n'));
  const preview = await staff.call('previewManifest', { file: manifest(serials) });
  expect([preview.count, preview.rows.length]).toEqual([5001, 20]);
  const batch = await staff.call('createBatch', {
    name: 'large',
    profile: 'simple',
    merchant: 'shop',
    file: manifest(serials),
  });
  expect(batch.totals.listed).toBe(5001);
  expect(await refusal(staff.call('previewManifest', { file: manifest([...serials, serials[0]]) }))).toMatchObject({
    status: 422,
    code: 'manifest_invalid',
    detail: expect.stringContaining(serials[0]),
  });
});

test('a large profile is planned, and a fault in one names its line', async () => {
  const plan = (end) =>
    staff.call('planProfile', { file: base64(profileText('long') + '# A note.\n'.repeat(2000) + end) });
  expect((await plan('')).bytes).toBeGreaterThan(0);
  expect(await refusal(plan('name: twice'))).toMatchObject({
    status: 422,
    detail: expect.stringContaining('Line 2006'),
  });
});

test('a backup restores', async () => {
  const passphrase = 'a placeholder passphrase';
  writeFileSync(sandbox.path('backup'), await bytesOf(staff.open('backup', { passphrase })));
  expect(await restore(await kms.elsewhere(), sandbox.path('backup'), passphrase)).toMatchObject({
    environment: 'test',
  });
});

withPoppler('a PDF', () => {
  test('has its rows and its end', async () => {
    const { id } = await staff.call('createReport', { kind: 'key-inventory', format: 'pdf' });
    await until(async () => (await staff.call('getReport', { id })).state === 'ready', 'the PDF');
    expect(pdfText(await bytesOf(staff.open('downloadReport', { id })))).toMatch(/test-bdk-2.*End of the report/s);
  });
});
