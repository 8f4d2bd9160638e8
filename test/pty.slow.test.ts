import { spawnSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { root, Sandbox } from './support/cli.js';
import { describeWith } from './support/needs.js';

const hasPty = spawnSync(process.execPath, ['-e', 'require("node-pty")'], { cwd: root }).status === 0;
const outputs = ['dukpt-tdes', 'dukpt-aes', 'rsa'];

describeWith('node-pty', hasPty)('readers on pseudo-terminals', () => {
  let box;
  beforeAll(() => void (box = new Sandbox()));
  afterAll(() => box.close());

  test('are provisioned through serialport, and their swipes decrypt after the service restarts', async () => {
    box.env.KEYROOM_TOKEN = (await box.json('init --data-dir data')).token;
    const service = await box.serve();
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    box.write('factory.pem', privateKey.export({ type: 'pkcs8', format: 'pem' }));
    await Promise.all([
      box.json('merchant create shop'),
      box.json('key import factory --type host --file factory.pem'),
      box.json('key generate ours --type host'),
      box.json('key generate bdk --type bdk-tdes'),
    ]);
    const { token } = await box.json('token create gateway --role merchant --merchant shop --reveal');

    const simulator = box.start('simulate --pty --count 3 --host-key factory.pem --state readers --json');
    const { readers } = await simulator.document();
    const provision = async (output, at) => {
      const dukpt = output === 'rsa' ? '' : 'dukpt: { slot1: bdk }\nsessionId: random\n';
      box.write(output, `name: ${output}\nhostKey: ours\nacceptHostKeys: [factory]\noutput: ${output}\n${dukpt}`);
      await box.json(`profile apply ${output}`);
      const { serial, address } = readers[at];
      const run = await box.json(`station run --reader ${address} --profile ${output} --merchant shop --once`);
      expect(run.readers).toMatchObject([{ serial, outcome: 'provisioned', code: 'ok' }]);
    };
    await Promise.all(outputs.map(provision));

    expect((await service.stop()).status).toBe(0);
    await box.serve();

    const before = simulator.stderr.length;
    simulator.child.kill('SIGUSR2');
    const [input] = await simulator.waitFor(() => /^(.+\n){3}/.exec(simulator.stderr.slice(before)));
    expect(input).toMatch(/^1\|.*\n2\|.*\n\{"payload":"3\|/);
    expect(input).not.toContain('4111111111111111');
    const { results } = await box.json('decrypt', { input, env: { KEYROOM_TOKEN: token } });
    expect(results).toMatchObject(
      readers.map(({ serial }) => ({ device: serial, card: { pan: '4111111111111111', name: 'TEST/CARD' } })),
    );
  }, 240_000);
});
