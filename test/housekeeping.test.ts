import { JobsService } from '#kms/jobs/jobs.service';
import { HousekeepingService } from '#kms/operations/housekeeping.service';
import { until } from './support/cli.js';
import { TestKms } from './support/kms.js';

let kms: TestKms;
let swipe;
const tidy = () => kms.service.get(HousekeepingService).run();
const count = async (from) => (await kms.sql(`SELECT count(*)::int FROM ${from}`))[0].count;

beforeAll(async () => {
  kms = await TestKms.start({}, { workers: false });
  swipe = { payload: (await kms.provisioned('OLD0001')).reader.swipe().toString('latin1') };
  await kms.shop.call('decrypt', swipe);
  for (const name of ['late', 'timely']) {
    await kms.staff.call('createUser', { name, roles: ['auditor'] });
    await kms.staff.call('createStation', { name });
    await kms.staff.call('createLoginLink', {});
    await kms.staff.call('verifyAudit', {});
  }
});
afterAll(() => kms.close());

test('nothing that is still of use is removed, and no event says otherwise', async () => {
  const events = await count('audit_events');
  await tidy();
  expect(await count('audit_events')).toBe(events);
});

test('what has served its purpose goes, on the record, and the rest stays', async () => {
  const copyOfRun = `gen_random_uuid(), nextval('runs_seq_seq'), station, port, operator, request, batch, serial, admitted,
    step, title, progress, journal`;
  await kms.edit('users', { name: 'late' }, { invitationExpiresAt: new Date() });
  await kms.edit('stations', { name: 'late' }, { expiresAt: new Date() });
  await kms.sql(`
    UPDATE tokens SET expires_at = now() - interval '25 hours' WHERE seq = (SELECT max(seq) FROM tokens);
    UPDATE audit_verifications SET time = time - interval '1 year';
    UPDATE used_ksns SET used_at = used_at - interval '10 years';
    INSERT INTO runs SELECT ${copyOfRun}, CASE WHEN n > 0 THEN result END, started_at, now() - interval '91 days'
    FROM runs, generate_series(0, 10001) n`);
  await tidy();

  const removed = await kms.events({ kind: 'housekeeping.removed' });
  expect(removed.map(({ detail }) => `${detail.count} ${detail.what}`)).toEqual([
    '1 invitations',
    '1 enrolmentCodes',
    '1 logins',
    '10000 runs',
    '1 runs',
    '1 verifications',
  ]);
  const left = ["tokens WHERE kind = 'link'", 'runs WHERE result IS NULL', 'runs WHERE result IS NOT NULL'];
  expect(await Promise.all(left.map(count))).toEqual([1, 1, 1]);
  expect(await kms.sql('SELECT name FROM users WHERE invitation IS NOT NULL')).toEqual([{ name: 'timely' }]);
  expect(await kms.sql('SELECT name FROM stations WHERE code_digest IS NOT NULL')).toEqual([{ name: 'timely' }]);
  expect((await kms.staff.call('getAuditState', {})).verified.checkpoint).toMatchObject({ type: 'checkpoint' });
  expect(await kms.shop.call('decrypt', swipe)).toMatchObject({ device: 'OLD0001', replay: true });
  expect(await kms.staff.call('verifyAudit', {})).toMatchObject({ ok: true });
});

test('a finished job goes after an hour, though no other follows it', async () => {
  await kms.service.get(JobsService).start();
  await kms.staff.call('createReport', { kind: 'key-inventory', format: 'json' });
  const finished = "bullmq.job WHERE name = 'report.make' AND state = 'completed'";
  await until(() => count(finished));
  await tidy();
  expect(await count(finished)).toBe(1);
  await kms.sql(`UPDATE bullmq.job SET finished_at_ms = finished_at_ms - 3600001 WHERE name = 'report.make'`);
  await tidy();
  expect(await count(finished)).toBe(0);
});
