import { execFileSync } from 'node:child_process';
import { KeyroomClient } from '#api';
import { Sandbox } from './support/cli.js';
import { base64 } from './support/kms.js';
import { describeWithSoftHsm } from './support/softhsm.js';

/** A test installation as a process, whose commands run in its own folder. */
async function install(box: Sandbox) {
  box.env.KEYROOM_TOKEN = (await box.json('init --data-dir data')).token;
  await box.serve();
  return new KeyroomClient({ url: box.env.KEYROOM_URL, token: box.env.KEYROOM_TOKEN });
}

describeWithSoftHsm('an installation on SoftHSM and one in software', () => {
  const [hsm, soft] = [new Sandbox(), new Sandbox()];
  const sides = [
    ['hsm', hsm, soft],
    ['soft', soft, hsm],
  ] as const;
  const api: Record<string, KeyroomClient> = {};

  beforeAll(async () => {
    hsm.useSoftHsm();
    [api.hsm, api.soft] = await Promise.all([install(hsm), install(soft)]);
    for (const [name, bits] of Object.entries({ ec: 521, rsa: 3072 })) {
      const type = `exchange-${name}`;
      expect(await hsm.json(`key generate ${name} --type ${type}`)).toMatchObject({ bits });
      await hsm.json(`key certificate ${name} --out ${name}.pem --ca-out ${name}-root.pem`);
      await soft.json(`partner add ${name} --certificate ${hsm.path(`${name}.pem`)}`);
      await api.soft.call('generateKey', { name, type });
      const { certificate } = await api.soft.call('getKeyCertificate', { name });
      await api.hsm.call('addPartner', { name, certificate: base64(certificate) });
    }
  }, 300_000);
  afterAll(() => Promise.all([hsm.close(), soft.close()]));

  test.each(sides)('the command sends a BDK from %s by each method', async (side, from, to) => {
    const generate = (name, bits) => api[side].call('generateKey', { name, type: 'bdk-aes', bits, exportable: true });
    const [strong, short] = [await generate(`${side}-256`, 256), await generate(`${side}-128`, 128)];
    const ecdh = '--ecdh ec --partner ec --shared-info 4B6579';
    await from.json(`key export ${strong.name} ${ecdh} --out block`);
    expect((await to.json(`key import ${strong.name} --key-block ${from.path('block')} ${ecdh}`)).kcv).toBe(strong.kcv);

    const { nonce } = await to.json('partner nonce rsa');
    await from.json(`key export ${short.name} --tr34 --with rsa --partner rsa --nonce ${nonce} --out token`);
    expect(from.read('token')).toMatch(/^3082[0-9A-F]+\n$/);
    to.write('token.der', Buffer.from(from.read('token'), 'hex'));
    const file = side === 'hsm' ? 'token.der' : from.path('token');
    expect((await to.json(`key import ${short.name} --tr34 ${file} --with rsa --partner rsa`)).kcv).toBe(short.kcv);
  });

  test('options of two methods, or too few, are a usage error', async () => {
    const mistakes = {
      'key export k --ecdh ec --partner ec --kek z': '--kek does not go with ECDH',
      'key export k --tr34 --partner rsa': 'TR-34 needs --with and --nonce',
      'key import k --key-block f --kek z --partner ec': '--partner needs --ecdh or --tr34',
    };
    for (const [args, message] of Object.entries(mistakes)) {
      expect(await soft.run(args)).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
    }
  });

  test('OpenSSL accepts the certificates', () => {
    for (const kind of ['ec', 'rsa']) {
      const args = ['verify', '-x509_strict', '-CAfile', `${kind}-root.pem`, `${kind}.pem`];
      expect(execFileSync('openssl', args, { cwd: hsm.folder }).toString()).toContain('OK');
    }
  });
});
