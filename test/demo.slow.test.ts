import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import { Sandbox, until } from './support/cli.js';
import { describeWith } from './support/needs.js';
import { describeWithSoftHsm } from './support/softhsm.js';

const box = new Sandbox();
afterAll(() => box.close());

const whole = {
  provisioned: 3,
  decrypted: 3,
  auditVerified: true,
  pads: [{ outcome: 'provisioned', ksns: [expect.any(String), expect.any(String)] }],
};
const access = () => JSON.parse(box.read('.keyroom-demo/demo.json'));
const seesProcesses = process.platform === 'linux';

describe('the demo', () => {
  let tokens;

  test('is killed half way through its first run, and the next one finishes and leaves no PostgreSQL', async () => {
    const killed = box.start('demo --port 0');
    await killed.waitFor(() => existsSync(box.path('.keyroom-demo/readers/DEMO003.json')));
    await killed.stop('SIGKILL');
    expect(box.postgresProcesses().length > 0).toBe(seesProcesses);

    expect(await box.json('demo --port 0 --exit')).toMatchObject(whole);
    expect(box.postgresProcesses()).toEqual([]);
    expect(statSync(box.path('.keyroom-demo/demo.json')).mode & 0o777).toBe(0o600);
    ({ tokens } = access());
    expect(Object.keys(tokens)).toEqual(['admin', 'station', 'merchant', 'auditor']);
  });

  test('runs again with the same tokens, keeps its folder from a second demo, and stops on Ctrl-C', async () => {
    const demo = box.start('demo --port 0 --json');
    const shown = await demo.document();
    expect(shown).toMatchObject(whole);
    expect(access()).toEqual({ url: shown.url, tokens });

    const env = { KEYROOM_URL: shown.url, KEYROOM_TOKEN: tokens.admin };
    const device = await box.json('device show DEMO001', { env });
    expect(device.slots.map(({ key, state }) => `${key} ${state}`)).toEqual(['test-bdk proven', 'test-bdk-2 proven']);

    const live = (await box.json('token list', { env })).items.filter(({ revokedAt }) => !revokedAt);
    expect(live.map(({ name }) => name).sort()).toEqual([
      'demo-admin',
      'demo-auditor',
      'demo-merchant',
      'demo-station',
    ]);
    // As a start that is killed before it approves its batch leaves it. The next starts must get past it.
    const batch = 'batch create demo-line-9 --profile vending-example --merchant demo --manifest -';
    await box.json(batch, { env, input: 'DEMO001\n' });

    expect((await box.run('demo --port 0 --json')).json.code).toBe('data_folder_busy');
    expect(access().url).toBe(shown.url);

    expect((await demo.stop('SIGINT')).status).toBe(0);
    expect(box.postgresProcesses()).toEqual([]);
  });

  test('leaves no PostgreSQL when Ctrl-C comes during the start', async () => {
    const demo = box.start('demo --port 0');
    await until(() => existsSync(box.path('.keyroom-demo/postgres/postmaster.pid')));
    await demo.stop('SIGINT');
    expect(box.postgresProcesses()).toEqual([]);
  });
});

describeWith('curl', spawnSync('curl', ['--version']).status === 0)("the demo's curl line", () => {
  test.each([0, 1])('decrypts a card, with %i readers', async (readers) => {
    const demo = box.start(`demo --port 0 --readers ${readers}`);
    const [line] = await demo.waitFor(() => /curl .*\n/.exec(demo.stdout));
    expect(demo.stdout).toContain(`${readers} reader${readers === 1 ? '' : 's'} provisioned`);
    const answer = execFileSync('sh', ['-c', line], { env: { PATH: process.env.PATH } });
    expect(JSON.parse(answer.toString())).toMatchObject({ card: { pan: '4111111111111111' }, replay: false });
    await demo.stop();
  });
});

describeWithSoftHsm('the demo with --hsm', () => {
  test('keeps its keys in the token, from one run to the next', async () => {
    expect(await box.json('demo --port 0 --hsm --data-dir hsm --exit')).toMatchObject({ ...whole, custody: 'pkcs11' });
    expect(await box.json('demo --port 0 --data-dir hsm --exit')).toMatchObject({ ...whole, custody: 'pkcs11' });
  });
});
