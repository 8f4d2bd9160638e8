import { Agent, fetch } from 'undici';
import { policyControls } from '#api';
import { serveTcp, SimulatedReader } from '#simulator';
import { runStation } from '#station';
import { base64, example, factoryKey } from './support/kms.js';
import { ProductionKms } from './support/production.js';

let kms: ProductionKms;
beforeAll(async () => void (kms = await ProductionKms.start()));
afterAll(() => kms.close());

test('following the checklist takes a strict installation to its first swipe, with the example profile', async () => {
  const admin = kms.as['admin-a'];
  const checklist = () => admin.call('getChecklist', {});
  const reader = new SimulatedReader({ serial: 'UIC0001', hostKey: factoryKey });
  let station;

  /** Approves the request that the checklist names, which must be the one just made. */
  async function approve(asked, approver, requester) {
    const { id } = asked.approval;
    expect((await checklist()).next).toMatchObject({
      who: expect.stringContaining(`other than ${requester}`),
      commands: [`keyroom approval approve ${id}`],
      page: `/approvals/${id}`,
    });
    return kms.approve(asked, approver);
  }
  const byAdministrators = async (route, input) => approve(await admin.call(route, input), 'admin-b', 'admin-a');
  const byCustodians = async (route, input) =>
    approve(await kms.as['custodian-a'].call(route, input), 'custodian-b', 'custodian-a');
  async function join(name, role, merchant?) {
    const asked = await admin.call('createUser', { name, roles: [role], merchant });
    const { result } = await approve(asked, 'admin-b', 'admin-a');
    expect((await checklist()).next).toMatchObject({ who: name, commands: [`keyroom user activate ${name}`] });
    await kms.activate(name, `${asked.approval.result.invitation} ${result.invitation}`);
  }

  const take = {
    custodian: () => join(kms.as['custodian-a'] ? 'custodian-b' : 'custodian-a', 'custodian'),
    operator: () => join('operator-a', 'operator'),
    'first-merchant': () => admin.call('createMerchant', { name: 'shop' }),
    'factory-key'() {
      const file = base64(factoryKey.export({ type: 'pkcs8', format: 'pem' }));
      return byCustodians('importKey', { name: 'factory', type: 'host', file });
    },
    'host-key': () => byCustodians('generateKey', { name: 'host-a', type: 'host' }),
    bdk: () => byCustodians('generateKey', { name: 'bdk-a', type: 'bdk-tdes' }),
    assignment: () => byCustodians('assignKey', { name: 'bdk-a', merchant: 'shop' }),
    backup: async () => (await admin.open('backup', { passphrase: 'a placeholder passphrase' })).arrayBuffer(),
    profile: () => byAdministrators('applyProfile', { file: base64(example('production-profile.yaml')) }),
    station: async () => (station = await kms.enrol()),
    async batch() {
      const terms = { name: 'b', profile: 'vending', merchant: 'shop', file: Buffer.from('UIC0001') };
      const { approval: id } = await kms.as['operator-a'].call('createBatch', terms);
      await approve({ approval: await admin.call('getApproval', { id }) }, 'admin-b', 'operator-a');
    },
    async reader() {
      const { id } = await kms.as['operator-a'].call('openShift', {});
      await admin.call('joinShift', { id });
      const link = await serveTcp(reader);
      const dispatcher = new Agent({ connect: { ca: kms.ca, ...station } });
      kms.agents.push(dispatcher);
      const send = (address, init) => fetch(address, { ...init, dispatcher });
      const service = { url: kms.service.url, token: kms.tokens['operator-a'], fetch: send };
      const run = runStation({
        service,
        readers: [link.address],
        batch: 'b',
        once: true,
        signals: false,
        onEvent: () => undefined,
      });
      expect((await run.finally(() => link.close())).readers).toMatchObject([{ outcome: 'provisioned' }]);
      expect((await admin.call('listLineStations', {})).stations).toMatchObject([
        {
          name: expect.stringMatching(/^station-/),
          connected: false,
          paused: null,
          operators: ['operator-a', 'admin-a'],
        },
      ]);
    },
    merchant: () => join('merchant-a', 'merchant', 'shop'),
    async swipe() {
      await expect(kms.as['merchant-a'].call('decrypt', { payload: 'not a swipe' })).rejects.toThrow();
      expect((await checklist()).next.name).toBe('swipe');
      await kms.as['merchant-a'].call('decrypt', { payload: reader.swipe().toString('latin1') });
    },
  };

  expect((await checklist()).steps.map(({ name }) => name)).not.toContain('assignment');
  for (const control of policyControls) await admin.call('setPolicyControl', { control, on: true });
  for (const name of ['custodian', ...Object.keys(take)]) {
    const { steps, next } = await checklist();
    expect(next.name).toBe(name);
    expect(steps.map(({ done }) => done).lastIndexOf(true)).toBe(steps.findIndex(({ done }) => !done) - 1);
    await take[name]();
  }
  const { steps, next } = await checklist();
  expect([next, steps.filter(({ done }) => !done)]).toEqual([null, []]);

  // The overview moves the swipe from the end of the trail into the hourly counts.
  await admin.call('overview', {});
  expect((await checklist()).next).toBeNull();
}, 120_000);
