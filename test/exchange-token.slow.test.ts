import { createPublicKey, diffieHellman, publicEncrypt, randomBytes, verify } from 'node:crypto';
import { exchangeIn, newPrivateKey } from '#kms/custody/exchange-backend';
import { Pkcs11Backend } from '#kms/custody/pkcs11/backend';
import { exchangeRehearsals } from '#kms/custody/pkcs11/exchange-rehearsals';
import { Token } from '#kms/custody/pkcs11/token';
import { loadSettings } from '#kms/settings';
import { Sandbox } from './support/cli.js';
import { describeWithSoftHsm } from './support/softhsm.js';

describeWithSoftHsm('exchange keys in SoftHSM', () => {
  const box = new Sandbox();
  const earlier = process.env.SOFTHSM2_CONF;
  let backend: Pkcs11Backend;

  beforeAll(async () => {
    box.useSoftHsm();
    const { SOFTHSM2_CONF, KEYROOM_PKCS11_MODULE, KEYROOM_PKCS11_TOKEN, KEYROOM_PKCS11_PIN } = box.env;
    process.env.SOFTHSM2_CONF = SOFTHSM2_CONF;
    const env = { KEYROOM_PKCS11_MODULE, KEYROOM_PKCS11_TOKEN, KEYROOM_PKCS11_PIN };
    backend = await Pkcs11Backend.connect(
      new Token(loadSettings(env, { dataDir: box.folder }).pkcs11),
      randomBytes(16),
      true,
    );
  });
  afterAll(async () => {
    await backend.close();
    await box.close();
    if (earlier === undefined) delete process.env.SOFTHSM2_CONF;
    else process.env.SOFTHSM2_CONF = earlier;
  });

  test.each(exchangeRehearsals)('$operation', async ({ run }) => {
    let id;
    expect(await run(backend, (reference) => (id = reference))).toBe(true);
    const flags = await backend.token.use(async (session) => {
      const [key, { CKA_SENSITIVE, CKA_EXTRACTABLE }] = [await session.find(id), session.ck];
      return [...(await session.attribute(key, CKA_SENSITIVE)), ...(await session.attribute(key, CKA_EXTRACTABLE))];
    });
    expect(flags).toEqual([1, 0]);
    await backend.erase(id);
    await expect(backend.token.use((session) => session.find(id))).rejects.toMatchObject({ code: 'hsm_key_missing' });
  });

  test.each([256, 384, 521])(
    'an imported P-%i key gives the secret that OpenSSL does, leading zero and all',
    async (bits) => {
      const privateKey = await newPrivateKey({ type: 'exchange-ec', bits });
      const id = await exchangeIn(backend).install('imported', privateKey);
      let peer, secret;
      do {
        peer = createPublicKey(await newPrivateKey({ type: 'exchange-ec', bits }));
        secret = diffieHellman({ privateKey, publicKey: peer });
      } while (secret[0] !== 0);
      expect(await exchangeIn(backend).agree(id, peer)).toEqual(secret);
    },
  );

  test('an imported RSA key signs and decrypts, and every bad ciphertext gives the same answer', async () => {
    const key = await newPrivateKey({ type: 'exchange-rsa', bits: 2048 });
    const token = exchangeIn(backend);
    const [id, clear] = [await token.install('imported', key), randomBytes(24)];
    const good = publicEncrypt({ key, oaepHash: 'sha256' }, clear);
    const bad = [
      publicEncrypt(key, clear),
      Buffer.alloc(256, 0xff),
      Buffer.alloc(256),
      good.subarray(1),
      Buffer.alloc(600),
    ];
    for (const ciphertext of bad) expect(await token.decrypt(id, ciphertext)).toBeUndefined();
    expect(await token.decrypt(id, good)).toEqual(clear);
    expect(verify('sha256', clear, key, await token.sign(id, clear))).toBe(true);
  });
});
