// The HTTP side of a run, driven by hand as a factory's own station would.
import { randomUUID } from 'node:crypto';
import { toHex } from '#dukpt';
import { RunsService } from '#kms/runs/runs.service';
import { commands } from '#protocol';
import { refusal, TestKms } from './support/kms.js';

let kms: TestKms;
const device = (serial) => kms.staff.call('getDevice', { serial });

beforeAll(async () => {
  kms = await TestKms.start();
});
afterAll(() => kms.close());

describe('the run protocol', () => {
  const open = () =>
    kms.staff.call('openRun', { id: randomUUID(), port: 'by hand', profile: 'simple', merchant: 'shop' });
  const answer = (reader, step) => ({
    id: step.run,
    step: step.step,
    replies: step.commands.map(({ framing, message }) => ({
      status: 'ok',
      message: toHex(reader.execute({ framing, message: Buffer.from(message, 'hex') })),
    })),
  });

  test('any replica takes any step, and a step that is posted twice gets the same answer once recorded', async () => {
    const other = kms.client(kms.token, (await kms.replica()).url);
    const { reader } = await kms.plug('HAND001');
    let step = await open();
    while (!step.result) {
      const posted = answer(reader, step);
      const [first, second] = await Promise.all([kms.staff, other].map((client) => client.call('advanceRun', posted)));
      expect(second).toEqual(first);
      step = first;
    }
    expect(step.result.outcome).toBe('provisioned');
    expect(await kms.events({ device: 'HAND001', kind: 'device.key-issued' })).toHaveLength(1);
    expect(await kms.sql('SELECT journal FROM runs WHERE id = $1', [step.run])).toEqual([{ journal: null }]);
  });

  test.each([
    ['HAND002', 'its event', 'audit_events', `kind <> 'device.key-issued'`],
    ['HAND006', 'its step, whose answer nothing waits for,', 'runs', `title NOT LIKE 'Load DUKPT%'`],
  ])('%s: no key leaves unless %s can be committed', async (serial, _, table, check) => {
    const { reader } = await kms.plug(serial);
    await kms.sql(`ALTER TABLE ${table} ADD CONSTRAINT broken CHECK (${check}) NOT VALID`);
    let step = await open();
    const problem = await refusal(
      (async () => {
        while (!step.result) step = await kms.staff.call('advanceRun', answer(reader, step));
      })(),
    );
    await kms.sql(`ALTER TABLE ${table} DROP CONSTRAINT broken`);
    expect(problem.status).toBe(500);
    expect(reader.state.slots[0].loads).toBe(0);
    expect((await device(serial)).slots).toEqual([]);
    expect(await kms.events({ device: serial, kind: 'device.key-issued' })).toEqual([]);
  });

  test('a run answers only its own operator, and ends when it is abandoned or its device is withdrawn', async () => {
    const stranger = kms.client(await kms.tokenFor(['station']));
    const advanceUntilAdmitted = async (serial) => {
      const { reader } = await kms.plug(serial);
      let step = await open();
      while (step.progress === 0) step = await kms.staff.call('advanceRun', answer(reader, step));
      return answer(reader, step);
    };
    const first = await advanceUntilAdmitted('HAND003');
    expect(await refusal(stranger.call('advanceRun', first))).toMatchObject({ code: 'unknown_run' });
    expect(await refusal(kms.staff.call('advanceRun', { ...first, step: 99 }))).toMatchObject({ code: 'wrong_step' });
    await kms.staff.call('setDeviceState', { serial: 'HAND003', action: 'quarantine', reason: 'suspect' });
    expect(await kms.staff.call('advanceRun', first)).toMatchObject({
      commands: [],
      result: { code: 'run_superseded' },
    });
    expect((await device('HAND003')).state).toBe('quarantined');

    const second = await advanceUntilAdmitted('HAND004');
    await kms.service.get(RunsService).expire(new Date());
    expect((await kms.staff.call('advanceRun', second)).result.code).toBe('run_abandoned');
    expect((await device('HAND004')).state).toBe('failed');
  });

  test('a station cannot get a signature of its choosing', async () => {
    const { reader } = await kms.plug('HAND005');
    const step = await kms.staff.call('advanceRun', answer(reader, await open()));
    expect(step.commands.map(({ message }) => message)).toEqual([toHex(commands.challenge().message)]);
    const chosen = { id: step.run, step: step.step, replies: [{ status: 'ok', message: '01'.repeat(256) }] };
    expect(await kms.staff.call('advanceRun', chosen)).toMatchObject({
      commands: [],
      result: { code: 'host_key_unknown' },
    });
  });
});
