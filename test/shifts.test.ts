import { randomUUID } from 'node:crypto';
import { RunsService } from '#kms/runs/runs.service';
import { ShiftsService } from '#kms/shifts/shifts.service';
import { codeOf } from './support/key-room.js';
import { refusal, TestKms } from './support/kms.js';
import { loginOn } from './support/logins.js';

let kms: TestKms;
beforeAll(async () => {
  kms = await TestKms.start({}, { workers: false });
  await kms.staff.call('setPolicyControl', { control: 'two-person-injection', on: true });
});
afterAll(() => kms.close());

const logIn = (name?, terms?) => loginOn(kms, name, terms);

async function onShift(given?) {
  const [first, second] = [await logIn(), given ?? (await logIn())];
  const { id } = await first.call('openShift', {});
  return { first, second, id, shift: await second.call('joinShift', { id }) };
}

const work = { profile: 'simple', merchant: 'shop' };
const openRun = (client) => client.call('openRun', { id: randomUUID(), port: 'test', ...work });
const runAs = ({ secret }, link) => kms.run(link, { ...work, service: { url: kms.url, token: secret } });
const loads = (link) => link.log.filter(({ message }) => message.toString('latin1').startsWith('\x90\x11'));

test('a run needs two different people, each with a login', async () => {
  const [first, second, third] = [await logIn(), await logIn(), await logIn()];
  const tokenOf = ({ name }) => logIn(name, { kind: 'token' });
  expect(await codeOf(openRun(first))).toBe('shift_required');
  expect(await codeOf((await tokenOf(first)).call('openShift', {}))).toBe('login_required');

  const { id } = await first.call('openShift', {});
  expect((await refusal(openRun(first))).detail).toContain('waiting for a second person');
  expect(await codeOf((await logIn(first.name)).call('joinShift', { id }))).toBe('second_person_required');
  expect(await codeOf((await tokenOf(second)).call('joinShift', { id }))).toBe('login_required');
  expect(await codeOf((await logIn(undefined, { roles: ['auditor'] })).call('joinShift', { id }))).toBe('forbidden');

  await second.call('joinShift', { id });
  expect(await codeOf(third.call('joinShift', { id }))).toBe('shift_full');
  expect(await codeOf(third.call('endShift', { id }))).toBe('not_on_shift');
  expect(await codeOf(second.call('openShift', {}))).toBe('already_on_shift');
  expect(await codeOf(openRun(third))).toBe('shift_required');
  const token = await tokenOf(first);
  expect(await codeOf(openRun(token))).toBe('login_required');
  expect((await kms.staff.call('listRuns', {})).items).toEqual([]);
  const { run } = await openRun(first);
  expect(await codeOf(token.call('advanceRun', { id: run, step: 0, replies: [] }))).toBe('login_required');
});

test('of two who join at once, one is let in', async () => {
  const { id } = await (await logIn()).call('openShift', {});
  const joins = await Promise.allSettled([await logIn(), await logIn()].map((one) => one.call('joinShift', { id })));
  expect(joins.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
});

test('both people are on the run and on each of its events', async () => {
  const { first, second, id } = await onShift();
  const { link } = await kms.plug('SHIFT01');
  const { outcome, run } = await runAs(second, link);
  const operators = [first.name, second.name];
  expect(outcome).toBe('provisioned');
  expect((await kms.staff.call('listRuns', {})).items[0]).toMatchObject({ id: run, operator: second.name, operators });
  const events = await kms.events({ device: 'SHIFT01' });
  expect(events.map(({ kind }) => kind)).toEqual(expect.arrayContaining(['device.key-issued', 'run.finished']));
  for (const { detail } of events) expect(detail).toMatchObject({ operators, shift: id });
});

test("a shift does not outlast either person's login", async () => {
  const { second, shift } = await onShift(await logIn(undefined, { minutes: 5 }));
  expect(shift.endsAt).toBe(second.expiresAt.toISOString());
});

test.each([
  ['left', ({ second, id }) => second.call('endShift', { id })],
  ['ended it', ({ id }) => kms.staff.call('endShift', { id })],
  ['logged out', ({ second }) => second.call('logout', {})],
  ['logged out', async ({ second }) => (await logIn(second.name)).call('logout', {})],
  ['access was changed', ({ second }) => kms.staff.call('disableUser', { name: second.name, reason: 'a drill' })],
  ['time was up', ({ id }) => kms.edit('shifts', { id }, { endsAt: new Date() })],
  ['altered', ({ id }) => kms.sql(`UPDATE shifts SET ends_at = ends_at + '1 day' WHERE id = $1`, [id])],
])('a run gets nothing more once its shift has ended: %s', async (why, end) => {
  const name = `user-${randomUUID()}`;
  await kms.staff.call('createUser', { name, roles: ['operator'] });
  const people = await onShift(await logIn(name));
  const { first, id } = people;
  const again = { id: (await openRun(first)).run, step: 0, replies: [] };
  expect((await first.call('advanceRun', again)).commands).not.toEqual([]);

  await end(people);
  const refused = { status: 403, detail: expect.stringContaining(why) };
  expect(await refusal(first.call('advanceRun', again))).toMatchObject({ code: 'shift_ended', ...refused });
  expect(await refusal(openRun(first))).toMatchObject({ code: 'shift_required', ...refused });
  expect((await first.call('listShifts', { current: 'true' })).items.map((shift) => shift.id)).not.toContain(id);
  await kms.service.get(ShiftsService).settle();
  const ends = (await kms.events({ kind: 'shift.ended' })).filter(({ detail }) => detail.shift === id);
  expect(ends).toMatchObject([{ detail: { reason: expect.stringContaining(why) } }]);

  await (await logIn()).call('joinShift', { id: (await first.call('openShift', {})).id });
  expect(await codeOf(first.call('advanceRun', again))).toBe('shift_ended');
});

test('a key that was being prepared when the second person left is not sent', async () => {
  const { first, second, id } = await onShift();
  const { link } = await kms.plug('SHIFT02');
  const { store } = kms.service.get(RunsService);
  const derive = store.initialKey.bind(store);
  const spy = jest.spyOn(store, 'initialKey').mockImplementation(async (...input) => {
    await second.call('endShift', { id });
    return derive(...input);
  });
  const result = await runAs(first, link).finally(() => spy.mockRestore());
  expect(result).toMatchObject({ outcome: 'failed', code: 'shift_ended' });
  expect([loads(link), await kms.events({ device: 'SHIFT02', kind: 'device.key-issued' })]).toEqual([[], []]);
});
