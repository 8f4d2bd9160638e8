import { checkToken } from '#kms/custody/pkcs11/check';
import { Sandbox } from './support/cli.js';
import { contract } from './support/custody-contract.js';
import { Storage } from './support/postgres.js';
import { describeWithImitation, imitation, realTokens, TestToken } from './support/tokens.js';

const templateInconsistent = 0xd1;
const luna = { 'no-clear-keys': templateInconsistent, 'own-iv': true };
const cloudHsm = { 'own-iv': true, 'no-des2': true, 'user-in-pin': true };
const aesOnly = { 'no-gcm': true, 'no-tdes-keys': true, 'no-tdes': true };

/** Runs the built command against a token, on a database of the worker's server. */
async function inRoom(token: TestToken, work: (box: Sandbox) => Promise<void>) {
  const [box, storage] = [new Sandbox(), await Storage.create()];
  Object.assign(box.env, token.env, { DATABASE_URL: storage.databaseUrl });
  await work(box).finally(() => box.close().then(() => storage.remove()));
}

function servesEverything(setUp, ways: Record<string, string>) {
  let token: TestToken;
  beforeAll(async () => (token = await TestToken.start(setUp)));

  test('the check passes, by the way that this token takes, and leaves nothing behind', async () => {
    const report = await checkToken(token.settings());
    expect(report.keyTypes.filter(({ type, ok }) => !ok && !type.startsWith('exchange'))).toEqual([]);
    expect(Object.fromEntries(report.ways.map(({ purpose, way }) => [purpose, way]))).toMatchObject(ways);
    expect(await token.labels()).toEqual([]);
  });

  describe('the contract', () => contract(() => token.env));

  test('the demo passes', () =>
    inRoom(token, async (box) => {
      const result = await box.json('demo --port 0 --readers 1 --exit');
      expect(result).toMatchObject({ provisioned: 1, decrypted: 1, auditVerified: true, custody: 'pkcs11' });
    }));
  afterAll(() => token.stop());
}

const created = { 'import a secret key': 'C_CreateObject', 'import a private key': 'C_CreateObject' };
const unwrapped = {
  'import a secret key': 'unwrapping with AES-CBC',
  'import a private key': 'unwrapping with AES-CBC',
};
const underRsa = {
  'import a secret key': 'unwrapping with RSA',
  'import a private key': 'unwrapping with RSA and AES key wrap',
};

// custody.test.ts and demo.slow.test.ts have SoftHSM.
for (const [name, ways] of Object.entries({ NSS: created, "NSS's FIPS token": unwrapped, opencryptoki: created })) {
  realTokens[name].describe(name, () => servesEverything(realTokens[name].setUp, ways));
}

describeWithImitation('an imitation of a Luna, or of an nShield that takes no clear key', () =>
  servesEverything(imitation(luna), underRsa),
);
describeWithImitation('an imitation of CloudHSM', () =>
  servesEverything(imitation(cloudHsm), { 'hold and use a TDES key': 'CKK_DES3' }),
);

describeWithImitation('a token that cannot serve every key type', () => {
  let token: TestToken;
  afterEach(() => token.stop());

  test.each([
    ['a Luna in FIPS mode', { ...luna, 'no-tdes': true }, ['bdk-tdes']],
    ['a FIPS cluster of CloudHSM', { ...cloudHsm, 'no-tdes': true }, ['bdk-tdes']],
    ['a SmartCard-HSM', { ...aesOnly, 'no-ecb': true }, ['bdk-tdes']],
    ['a YubiHSM 2', { ...aesOnly, 'no-raw-rsa': true }, ['bdk-tdes', 'host']],
  ])('%s: the check says which, and why', async (_, behaviours, lacking) => {
    token = await TestToken.start(imitation(behaviours));
    const { ok, usable, keyTypes } = await checkToken(token.settings());
    expect({ ok, usable }).toEqual({ ok: false, usable: true });
    expect(keyTypes.filter(({ type, ok }) => !ok && !type.startsWith('exchange'))).toEqual(
      lacking.map((type) => ({
        type,
        ok: false,
        reason: expect.stringMatching(/cannot .*(TDES|RSA) key.* CKR_\w+ \(0x/),
      })),
    );
    expect(await token.labels()).toEqual([]);
  });

  test.each(['no-aes', 'wrong-answers'])('with %s it is no use at all', async (behaviour) => {
    token = await TestToken.start(imitation({ [behaviour]: true }));
    expect(await checkToken(token.settings())).toMatchObject({ ok: false, usable: false });
  });

  test('`init` refuses it and fixes nothing, unless the operator will do without those types', async () => {
    token = await TestToken.start(imitation(aesOnly));
    await inRoom(token, async (box) => {
      const checked = await box.run('hsm check');
      expect(checked).toMatchObject({ status: 1, stderr: expect.stringContaining('cannot serve bdk-tdes') });
      expect(checked.stdout).toMatch(/can serve master, bdk-aes, host/);
      const refused = await box.run('init --json');
      expect(refused).toMatchObject({ status: 1, json: { code: 'hsm_unsupported' } });
      expect(refused.stderr).toContain('--without bdk-tdes');
      expect(await token.labels()).toEqual([]);
      expect(await box.json('init --without bdk-tdes')).toMatchObject({ custody: 'pkcs11' });
    });
  });
});
