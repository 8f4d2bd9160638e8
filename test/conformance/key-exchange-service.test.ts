import { createPublicKey, X509Certificate } from 'node:crypto';
import { certifyExchangeKey } from '#keyblock';
import { base64, refusal, TestKms } from '../support/kms.js';
import { describeVectors } from '../support/vectors.js';

describeVectors('key-exchange.json', ({ keys, tr34, ecdh }) => {
  let kms: TestKms;
  const validity = { notBefore: new Date(0), notAfter: new Date('2099-01-01') };
  beforeAll(async () => {
    kms = await TestKms.start({}, { workers: false });
    for (const [name, { privateKey, certificate }] of Object.entries(keys)) {
      await kms.staff.call('importKey', {
        name,
        type: 'exchange-rsa',
        file: base64(privateKey),
        certificate: base64(certificate),
      });
    }
  });
  afterAll(() => kms.close());

  test.each(tr34)('the service and $name', async ({ name, token, krd, kdhCertificate, nonce, expected }) => {
    const adding = kms.staff.call('addPartner', { name, certificate: base64(kdhCertificate) });
    // The certificates of AWS's builder last 30 days. After that, only the library can open its tokens.
    if (new Date(new X509Certificate(kdhCertificate).validTo).getTime() < Date.now() + 600_000) {
      const outcome = await adding.then(
        ({ name }) => name,
        ({ problem }) => problem.code,
      );
      return expect(['partner_expired', name]).toContain(outcome);
    }
    await adding;
    const importing = kms.staff.call('importKeyTr34', { name, token, nonce, exchangeKey: krd, partner: name });
    const { modulusLength } = createPublicKey(keys[krd].privateKey).asymmetricKeyDetails;
    if (expected.header[7] === 'A' && modulusLength < 3072)
      expect((await refusal(importing)).code).toBe('weak_wrapping_key');
    else expect((await importing).kcv).toBe(expected.kcv);
  });

  test.each(ecdh)('the service imports by ECDH on $curve with $kdf, $hash and $deriveKeyAlgorithm', async (vector) => {
    const name = `ecdh-${ecdh.indexOf(vector)}`;
    const publicKey = createPublicKey(vector.senderPrivateKey);
    const { certificate } = await certifyExchangeKey({ name, publicKey, ...validity });
    await kms.staff.call('addPartner', { name, certificate: base64(certificate.raw) });
    await kms.staff.call('importKey', { name, type: 'exchange-ec', file: base64(vector.receiverPrivateKey) });
    const key = await kms.staff.call('importKeyEcdh', {
      ...{ name: `${name}-key`, exchangeKey: name, partner: name, block: vector.keyBlock },
      ...{ sharedInfo: vector.sharedInformation, hash: vector.hash },
      kdf: { NIST_SP800: 'nist', ANSI_X963: 'x963' }[vector.kdf],
    });
    expect(key.kcv).toBe(vector.expected.kcv);
  });
});
