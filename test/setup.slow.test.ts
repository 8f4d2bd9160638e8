import { TOTP } from 'otpauth';
import { Sandbox } from './support/cli.js';

jest.setTimeout(240_000);

const password = 'a placeholder passphrase';
let box, made;
beforeAll(() => void (box = new Sandbox()));
afterAll(() => box.close());

test('setup refuses one administrator, then makes an installation and says who does what next', async () => {
  expect(await box.run('setup --data-dir data --admin admin-a')).toMatchObject({ status: 2 });
  const { stdout } = await box.run('setup --data-dir data --admin admin-a admin-b --shares 2 --facility Example');
  expect(stdout).toMatch(
    /Who does what next:.*keyroom serve --data-dir data\n.*2 share holders.*admin-b opens https:/s,
  );
  made = {
    shares: stdout.match(/(?<=^ {2})[0-9A-F]{60,}$/gm),
    invitation: /^ {2}admin-a +(\S+)$/m.exec(stdout)[1],
  };
  box.env.KEYROOM_CA_FILE = box.path('data/tls/ca.pem');
  await box.serve();
  for (const input of made.shares) await box.json('unseal', { input });
});

test("a short password leaves the authenticator's secret as it was", async () => {
  const { totpSecret } = await box.json('user activate admin-a --begin', { input: made.invitation });
  const refused = await box.run('user activate admin-a', {
    input: made.invitation,
    env: { KEYROOM_PASSWORD: 'short' },
  });
  expect(refused).toMatchObject({ status: 1, stderr: expect.stringContaining('at least 12 characters') });

  const code = () => new TOTP({ secret: totpSecret }).generate({ timestamp: Date.now() + 30_000 });
  await box.json('user activate admin-a --finish', { input: `${made.invitation}\n${password}\n${code()}\n` });
  await box.json('login admin-a', { input: `${password}\n${code()}\n` });
});

test('status shows the next step to staff, and still answers someone whose token is bad', async () => {
  expect((await box.run('status')).stdout).toMatch(
    /0 of \d+ steps.*Who: .*\(admin-b\)\n {2}keyroom user activate admin-b/s,
  );
  expect(await box.json('status', { env: { KEYROOM_TOKEN: 'ended' } })).not.toHaveProperty('checklist');
  expect((await box.json('policy show')).controls.filter(({ on }) => !on)).toEqual([]);
});

test('the facility has the name that setup was given', async () => {
  expect(await box.json('facility full-name admin-a Placeholder')).toMatchObject({
    name: 'Example',
    people: [{ name: 'admin-a', fullName: 'Placeholder' }],
  });
});

test("the requester's half of an invitation is labelled", async () => {
  const { stdout } = await box.run('user create custodian-a --role custodian');
  expect(stdout).toContain("Requester's half of the invitation for custodian-a");
});
