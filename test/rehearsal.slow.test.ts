import { mkdirSync, readdirSync, statSync } from 'node:fs';
import { TOTP } from 'otpauth';
import { Agent, fetch } from 'undici';
import { KeyroomClient, policyControls } from '#api';
import { restore } from '#kms/backup/restore';
import { Database } from '#kms/database/database';
import { startService } from '#kms/service';
import { startRehearsal } from '../apps/cli/demo/rehearsal/installation.js';
import { Sandbox, until } from './support/cli.js';
import { refusal } from './support/kms.js';
import { Storage } from './support/postgres.js';

const box = new Sandbox();
const folder = '.keyroom-rehearsal';
const closers = [];
let shown;
let secrets;
let dispatcher;

const client = (url, token?) =>
  new KeyroomClient({ url, token, fetch: (address, init) => fetch(address, { ...init, dispatcher }) });
const as = (name) => client(shown.url, secrets.staff[name].token);

beforeAll(async () => {
  // The rehearsal would stop on either, if it read them.
  const env = { DATABASE_URL: 'not-a-database', KEYROOM_PKCS11_TOKEN: 'real' };
  shown = await box.start('demo --production --port 0 --readers 1 --json', { env }).document();
  secrets = JSON.parse(box.read(`${folder}/rehearsal.json`));
  dispatcher = new Agent({ connect: { ca: box.read(`${folder}/tls/ca.pem`) } });
});

afterAll(async () => {
  await dispatcher?.destroy();
  for (const close of closers.reverse()) await close();
  await box.close();
});

test('keys a reader with every control on, and two people for each request', async () => {
  expect(shown).toMatchObject({ provisioned: 1, decrypted: 1, auditVerified: true, rehearsal: true });
  expect(statSync(shown.secretsFile).mode & 0o777).toBe(0o600);
  const { controls } = await as('auditor-a').call('getPolicy', {});
  expect(controls.map(({ on }) => on)).toEqual(policyControls.map(() => true));
  const { items: shifts } = await as('auditor-a').call('listShifts', {});
  expect(shifts).toMatchObject([{ state: 'ended', operators: ['operator-a', 'operator-b'] }]);
  const { items } = await as('auditor-a').call('listApprovals', {});
  expect(items.map(({ action }) => action)).toEqual(expect.arrayContaining(['key.assign', 'batch.open']));
  expect(items.filter(({ requestedBy, decidedBy }) => !decidedBy || decidedBy === requestedBy)).toEqual([]);
});

test('lets a person log in, and marks its status, its reports and every event', async () => {
  const { code } = await box.json('demo --code auditor-a');
  const { token } = await client(shown.url).call('login', { name: 'auditor-a', password: secrets.password, code });
  const auditor = client(shown.url, token);
  const { stdout } = await box.run('status', { env: { KEYROOM_URL: shown.url, KEYROOM_CA_FILE: shown.caFile } });
  expect(stdout).toMatch(/Environment:? +rehearsal\n[^]*REHEARSAL/);

  for (const [kind, format, mark] of [
    ['batch-reconciliation', 'csv', 'REHEARSAL: not evidence'],
    ['batch-labels', 'zpl', 'REHEARSAL'],
    ['processor-file', 'csv', ',rehearsal'],
  ]) {
    const { id } = await auditor.call('createReport', { kind, format, subject: 'demo-line-1' });
    await until(async () => ['ready', 'failed'].includes((await auditor.call('getReport', { id })).state));
    expect(await (await auditor.open('downloadReport', { id })).text()).toContain(mark);
  }
  const { items } = await auditor.call('searchAudit', { limit: 500 });
  expect(items.map(({ kind }) => kind)).toEqual(expect.arrayContaining(['installation.created', 'card.decrypted']));
  expect(items.filter(({ detail }) => detail.rehearsal !== true)).toEqual([]);
});

test('keeps its mark through a restore and a rotation, whatever is written to the database', async () => {
  const storage = await Storage.create();
  closers.push(() => storage.remove());
  const [cert, key] = ['pem', 'key'].map((kind) => box.read(`${folder}/tls/server.${kind}`));
  const settings = storage.settings({ KEYROOM_TLS_CERT: cert, KEYROOM_TLS_KEY: key });
  const { password, shares, staff } = secrets;
  expect((await restore(settings, box.path(folder, 'rehearsal.backup'), password)).rehearsal).toBe(true);

  let service = await startService(settings, { workers: false });
  closers.push(() => service.close());
  const sql = (text) => service.get(Database).db.query(text);
  const unseal = async (given) => {
    for (const share of given.slice(0, 2)) await client(service.url).call('unseal', { share });
  };
  await unseal(shares);
  expect(service.status()).toMatchObject({ sealed: false, rehearsal: true });

  await sql('UPDATE users SET totp_step = 0');
  const names = ['custodian-a', 'custodian-b'];
  const holders = [];
  for (const name of names) {
    const code = new TOTP({ secret: staff[name].totpSecret }).generate();
    holders.push(client(service.url, (await client(service.url).call('login', { name, password, code })).token));
  }
  const { id } = await holders[0].call('rotateMasterKey', { custodians: names, threshold: 2 });
  const next = [];
  for (const [at, holder] of holders.entries()) {
    await holder.call('giveCurrentShare', { id, share: shares[at] });
    next.push((await holder.call('takeComponent', { id })).component);
  }
  await holders[0].call('enterComponent', { id, component: next[0] });
  const lastStep = () => holders[1].call('enterComponent', { id, component: next[1] });
  await sql('UPDATE installation SET rehearsal = false');
  expect(service.status().rehearsal).toBe(true);
  expect((await refusal(lastStep())).code).toBe('record_altered');
  await sql('UPDATE installation SET rehearsal = true');
  expect((await lastStep()).state).toBe('complete');
  expect(service.status()).toMatchObject({ sealed: false, rehearsal: true });

  await sql('UPDATE installation SET rehearsal = false');
  await service.close();
  service = await startService(settings, { workers: false });
  expect((await refusal(unseal(next))).code).toBe('wrong_master_key');
  expect(service.status().sealed).toBe(true);
});

test('leaves alone a folder that holds anything else', async () => {
  mkdirSync(box.path('real'));
  box.write('real/master.key', '');
  await expect(startRehearsal(box.path('real'), 0, false)).rejects.toMatchObject({ code: 'not_a_rehearsal' });
  expect(readdirSync(box.path('real'))).toEqual(['master.key']);
});
