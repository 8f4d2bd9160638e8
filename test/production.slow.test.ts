import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { cpSync, readdirSync, statSync } from 'node:fs';
import { TOTP } from 'otpauth';
import { combine } from 'shamir-secret-sharing';
import { checkValue, maskedBdk, xor } from '#dukpt';
import { unwrapKeyBlock } from '#keyblock';
import { Sandbox } from './support/cli.js';
import { findLeaks } from './support/leaks.js';
import { describeWithSoftHsm } from './support/softhsm.js';

// A step starts up to 25 processes, which a busy machine takes minutes over.
jest.setTimeout(240_000);

const pan = '5413330089010434';
const fromHex = (text) => Buffer.from(text, 'hex');
const custodians = ['custodian-a', 'custodian-b'];

/** Random, with the odd parity that a key from components is given. */
function tdesKey() {
  const ones = (byte) => byte.toString(2).replaceAll('0', '').length;
  return Buffer.from(randomBytes(16).map((byte) => (ones(byte) % 2 ? byte : byte ^ 1)));
}

/** The commands of docs/key-room.md, people.md, keys.md and backup.md. Each step builds on those before it. */
function walk(custody) {
  const software = custody === 'software';
  const secrets: Record<string, Buffer> = { pan: Buffer.from(pan), 'packed pan': fromHex(pan) };
  const services = [];
  let box, installation, shares, gateway;

  const home = (name) => ({ KEYROOM_CONFIG_DIR: box.path('homes', name) });
  const as = (name, args, input = undefined) => box.json(args, { env: home(name), input });
  const refusal = async (name, args, input = undefined) => {
    const { status, json } = await box.run(`${args} --json`, { env: home(name), input });
    expect(status).toBe(1);
    return json.code;
  };
  const approve = (name, { approval }) => as(name, `approval approve ${approval.id}`);
  const byCustodians = async (args) => approve('custodian-b', await as('custodian-a', args));

  async function start(dataDir) {
    const service = await box.serve(dataDir);
    services.push(service);
    expect(await service.document()).toMatchObject({ url: expect.stringMatching(/^https:/), sealed: software });
    if (!software) return;
    expect(await as('anyone', 'unseal', shares[0])).toMatchObject({ sealed: true, shares: { given: 1 } });
    expect(await as('anyone', 'unseal', shares.at(-1))).toMatchObject({ sealed: false });
  }

  async function join(name, invitation) {
    const password = randomBytes(12).toString('hex');
    secrets[`password of ${name}`] = Buffer.from(password);
    const activation = box.start(`user activate ${name}`, { env: home(name), input: null });
    activation.child.stdin.write(`${invitation}\n`);
    const [, secret] = await activation.waitFor(() => /Secret +(\S+)\n/.exec(activation.stderr));
    const authenticator = new TOTP({ secret });
    // The next step's code is good for a minute or more, however slowly the command starts.
    const credentials = () => `${password}\n${authenticator.generate({ timestamp: Date.now() + 30_000 })}\n`;
    activation.child.stdin.end(credentials());
    expect((await activation.ended).status).toBe(0);
    await as(name, `login ${name}`, credentials());
  }

  /** Each custodian takes a generated part and types it back. */
  const takeParts = ({ id }) =>
    Promise.all(
      custodians.map(async (name) => {
        const { component } = await as(name, `ceremony take ${id}`);
        await as(name, `ceremony enter ${id}`, component);
        return component;
      }),
    );

  async function rememberShares(which) {
    shares.forEach((share, at) => (secrets[`${which} share ${at}`] = fromHex(share)));
    secrets[`${which} master key`] = Buffer.from(await combine(shares.map((share) => new Uint8Array(fromHex(share)))));
  }

  async function decryptSwipe() {
    const { payload } = await box.json('simulate swipe --state reader.json --card mastercard-contactless');
    const answer = await box.json(['decrypt', payload], { env: { KEYROOM_TOKEN: gateway } });
    expect(answer).toMatchObject({ card: { pan }, device: 'UIC0001', replay: false });
  }

  beforeAll(() => {
    box = new Sandbox();
    if (!software) box.useSoftHsm();
  });
  afterAll(() => box.close());

  test('an installation is created, and serves over TLS once it is open', async () => {
    if (!software) expect(await box.json('hsm check')).toMatchObject({ ok: true });
    const made = await box.run('init --production --data-dir data --admin admin-a admin-b --shares 3 --json');
    expect(made.stderr.includes('There are no shares')).toBe(!software);
    installation = made.json;
    expect(installation).toMatchObject({ environment: 'production', custody });
    ({ shares } = installation);
    if (software) await rememberShares('first');
    box.env.KEYROOM_CA_FILE = installation.caFile;
    await start('data');
    const untrusting = await box.run('status', { env: { KEYROOM_CA_FILE: '' } });
    expect(untrusting.stderr).toMatch(/not trusted: set KEYROOM_CA_FILE/);
  });

  test('people join, each invited by two others', async () => {
    await Promise.all(installation.invitations.map(({ name, invitation }) => join(name, invitation)));
    expect(statSync(box.path('homes/admin-a/login.json')).mode & 0o777).toBe(0o600);
    await as('admin-a', 'merchant create shop');

    const people = [...custodians.map((name) => [name, 'custodian']), ['operator-a', 'operator']];
    const invite = async ([name, role]) => {
      const request = await as('admin-a', `user create ${name} --role ${role}`);
      const half = request.approval.result.invitation;
      if (role === 'operator')
        expect(await refusal('admin-a', `approval approve ${request.approval.id}`)).toBe('own_request');
      const { result } = await approve('admin-b', request);
      if (role === 'operator')
        expect(await refusal(name, `user activate ${name} --begin`, half)).toBe('wrong_invitation');
      await join(name, `${half} ${result.invitation}`);
    };
    await Promise.all([...people, ['merchant-a', 'merchant --merchant shop']].map(invite));
    gateway = (await as('merchant-a', 'token create gateway --role merchant --reveal')).token;
  });

  test('keys come from ceremonies, leave in key blocks, and never come in clear', async () => {
    const bdk = tdesKey();
    const first = tdesKey();
    const components = [first, xor(bdk, first)];
    Object.assign(secrets, { bdk, 'masked bdk': maskedBdk(bdk), first, second: components[1] });
    const clear = 'key import clear --type bdk-tdes --file -';
    expect(await refusal('custodian-a', clear, bdk.toString('hex'))).toBe('clear_import_refused');

    const kcv = checkValue(bdk, 'tdes');
    const open = `ceremony open bdk-a --type bdk-tdes --custodian ${custodians.join(' ')} --exportable --kcv ${kcv}`;
    const { id } = await as('custodian-a', open);
    const enter = (component, at) =>
      as(custodians[at], `ceremony enter ${id} --kcv ${checkValue(component, 'tdes')}`, component.toString('hex'));
    expect(await Promise.all(components.map(enter))).toContainEqual(
      expect.objectContaining({ state: 'complete', kcv }),
    );

    const generate = `ceremony open kek-a --type kek-aes --generate --custodian ${custodians.join(' ')}`;
    const parts = (await takeParts(await as('custodian-a', generate))).map(fromHex);
    Object.assign(secrets, { kek: xor(parts[0], parts[1]), 'kek part 0': parts[0], 'kek part 1': parts[1] });
    const exported = await byCustodians('key export bdk-a --kek kek-a');
    await as('custodian-a', `approval show ${exported.id} --out bdk-a.tr31`);
    expect(unwrapKeyBlock(box.read('bdk-a.tr31'), secrets.kek).key).toEqual(bdk);

    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    const { n, d } = privateKey.export({ format: 'jwk' });
    secrets['factory modulus'] = Buffer.from(n, 'base64url');
    secrets['factory exponent'] = Buffer.from(d, 'base64url');
    box.write('factory.pem', privateKey.export({ type: 'pkcs8', format: 'pem' }));
    await Promise.all([
      byCustodians('key import factory --type host --file factory.pem'),
      byCustodians('key generate host-a --type host'),
    ]);
  });

  test('an enrolled station with an operator provisions an approved batch, and the swipe decrypts', async () => {
    const profile = 'name: p\nhostKey: host-a\nacceptHostKeys: [factory]\noutput: dukpt-tdes\ndukpt: { slot1: bdk-a }';
    await approve('admin-b', await as('admin-a', 'profile apply -', `${profile}\nsessionId: random`));
    await as('operator-a', 'batch create b --profile p --merchant shop --manifest -', 'UIC0001\n');
    const [request] = await Promise.all([as('admin-a', 'station create line-1'), as('admin-b', 'batch approve b')]);

    const simulator = box.start('simulate --host-key factory.pem --state reader.json --json');
    const run = `station run --reader ${(await simulator.document()).address} --batch b --once --trace wire.txt`;
    await Promise.all([refusal('operator-a', run), approve('admin-b', request)]);
    await as('operator-a', 'station enrol', request.approval.result.code);
    cpSync(box.path('homes/operator-a/station.json'), box.path('homes/nobody/station.json'));
    await refusal('nobody', run);
    expect((await as('operator-a', run)).readers).toMatchObject([{ serial: 'UIC0001', outcome: 'provisioned' }]);
    await simulator.stop();

    const { slots, hostKey, sessionId } = JSON.parse(box.read('reader.json'));
    secrets['initial key'] = fromHex(slots[0].initialKey);
    secrets['host modulus'] = fromHex(hostKey.modulus);
    secrets['session ID'] = fromHex(sessionId);
    await decryptSwipe();
  });

  if (software) {
    test('the master key is rotated with the current shares, and the audit key is handed over', async () => {
      const retired = shares;
      const before = await as('admin-a', 'audit public-key --out first.pem');
      await as('admin-a', 'audit verify --save-checkpoint before.json');
      const rotation = await as('custodian-a', `master-key rotate --custodian ${custodians.join(' ')} --threshold 2`);
      shares = await takeParts(rotation);
      const give = `master-key give-share ${rotation.id}`;
      expect(await refusal('admin-a', give, shares[0])).toBe('wrong_share');
      expect(await as('admin-a', give, retired[0])).toMatchObject({ state: 'open' });
      expect(await as('admin-b', give, retired[2])).toMatchObject({ state: 'complete' });
      await rememberShares('second');

      const after = await as('admin-a', 'audit public-key --out second.pem');
      expect(after.publicKey).not.toBe(before.publicKey);
      await as('admin-a', 'audit export --out rotated.jsonl');
      for (const key of ['first.pem', 'second.pem']) {
        const verify = `audit verify rotated.jsonl --public-key ${key} --checkpoint before.json`;
        expect(await as('anyone', verify)).toMatchObject({ ok: true });
      }
      await as('admin-a', 'seal --reason rotated');
      expect(await refusal('anyone', 'unseal', retired[0])).toBe('wrong_share');
      for (const share of shares) await as('anyone', 'unseal', share);
      await decryptSwipe();
    });
  }

  test('the holders of the master key invite an administrator', async () => {
    const [first, second] = software
      ? [await as('anyone', 'user recover admin-r', shares[0]), await as('anyone', 'user recover admin-r', shares[1])]
      : await as('custodian-a', 'user recover admin-r').then(async (asked) => [
          asked.approval.result,
          (await approve('custodian-b', asked)).result,
        ]);
    const invitation = `${first.invitation} ${second.invitation}`;
    if (software) await as('anyone', 'user activate admin-r --begin', invitation);
    else {
      // There are administrators here, so they get a day to object.
      expect(await refusal('anyone', 'user activate admin-r --begin', invitation)).toBe('invitation_not_started');
      expect(await as('admin-a', 'user disable admin-r --reason unasked')).toMatchObject({ state: 'disabled' });
    }
    expect((await as('admin-a', 'audit list --kind user.recovered')).items).toHaveLength(1);
  });

  test('a backup is restored elsewhere, and decrypts again', async () => {
    const passphrase = randomBytes(12).toString('hex');
    secrets.passphrase = Buffer.from(passphrase);
    await Promise.all([
      as('admin-a', 'backup --out keyroom.backup', passphrase),
      as('admin-a', 'audit export --out trail.jsonl'),
      as('admin-a', 'report create key-inventory --out keys.json'),
    ]);
    expect((await services[0].stop()).status).toBe(0);

    await refusal('anyone', 'restore keyroom.backup --data-dir elsewhere', 'not the passphrase');
    expect(await as('anyone', 'restore keyroom.backup --data-dir elsewhere', passphrase)).toMatchObject({ custody });
    expect(readdirSync(box.path('elsewhere/tls'))).toEqual(['ca.pem']);
    cpSync(box.path('data/tls'), box.path('elsewhere/tls'), { recursive: true });
    await start('elsewhere');
    await decryptSwipe();
    await services[1].stop();
  });

  test('no secret is in the data folders, the logs or the exports', () => {
    const log = services.map(({ stdout, stderr }) => stdout + stderr).join('');
    const kept = ['data', 'elsewhere', 'keyroom.backup', 'trail.jsonl', 'keys.json', 'bdk-a.tr31', 'wire.txt', 'homes'];
    const paths = [...kept, box.write('service.log', log), ...(software ? [] : ['hsm'])].map((name) => box.path(name));
    expect(findLeaks(secrets, paths)).toEqual([]);
    // The simulator does keep its keys in clear, which shows that the scan can find them.
    expect(findLeaks(secrets, [box.path('reader.json')])).toHaveLength(3);
  });
}

describe('a key room with software custody', () => walk('software'));
describeWithSoftHsm('a key room with a PKCS#11 token', () => walk('pkcs11'));
