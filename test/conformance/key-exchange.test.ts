import { createPrivateKey, createPublicKey, diffieHellman, privateDecrypt, sign, X509Certificate } from 'node:crypto';
import { toHex } from '#dukpt';
import { deriveProtectionKey, unwrapKeyBlock, verifyTr34Token, writeTr34Token } from '#keyblock';
import { allOrSample } from '../support/sample.js';
import { describeVectors } from '../support/vectors.js';

const hex = (text) => Buffer.from(text, 'hex');
const fieldsOf = ({ keyUsage, algorithm, modeOfUse, keyVersion, exportability }) =>
  keyUsage + algorithm + modeOfUse + keyVersion + exportability;

describeVectors('key-exchange.json', ({ keys, tr34, ecdh }) => {
  describe.each(tr34)('$name', ({ token, krd, kdhCertificate, nonce, expected }) => {
    const parties = {
      sender: new X509Certificate(kdhCertificate),
      receiver: new X509Certificate(keys[krd].certificate),
    };

    test('opens', async () => {
      const verified = verifyTr34Token(hex(token), parties);
      const key = await verified.open((block) =>
        privateDecrypt({ key: keys[krd].privateKey, oaepHash: 'sha256' }, block),
      );
      expect([toHex(key), toHex(verified.nonce), fieldsOf(verified.header)]).toEqual([
        expected.key,
        nonce,
        expected.header.slice(5, 12),
      ]);
    });

    test('is refused with any one byte changed', () => {
      const changes = [...hex(token).keys()].flatMap((at) => [2, 10].map((mask) => [at, mask]));
      for (const [at, mask] of allOrSample(changes, 100)) {
        const changed = hex(token);
        changed[at] ^= mask;
        expect(() => verifyTr34Token(changed, parties)).toThrow(expect.objectContaining({ name: 'KeyBlockError' }));
      }
    });
  });

  test("writes what AWS's builder writes, apart from the random and the signed values", async () => {
    const { token, krd, kdhCertificate, nonce, expected, steps } = tr34[0];
    const ours = await writeTr34Token({
      header: { version: 'D', keyUsage: 'B0', algorithm: 'T', modeOfUse: 'X', exportability: 'E' },
      key: hex(expected.key),
      sender: new X509Certificate(kdhCertificate),
      receiver: new X509Certificate(keys[krd].certificate),
      freshness: hex(nonce),
      sign: (message) => sign('sha256', message, keys['clover-kdh-1'].privateKey),
    });
    const ciphertextBytes = (steps.clearKeyBlockDer.length + steps.padding.length) / 2;
    const masked = (text: string) =>
      text
        .replace(/04820100.{512}/g, ' RSA ')
        .replace(new RegExp(`0408.{16}80${toHex(Buffer.of(ciphertextBytes))}.{${2 * ciphertextBytes}}`), ' content ')
        .replace(/31220420.{64}/, ' digest ')
        .replace(/041044(3.){4}/, ' header length ');
    expect(masked(toHex(ours))).toBe(masked(token));
  });

  test.each(ecdh)('ECDH on $curve with $kdf, $hash and $deriveKeyAlgorithm', (vector) => {
    const secret = diffieHellman({
      privateKey: createPrivateKey(vector.receiverPrivateKey),
      publicKey: createPublicKey(vector.senderPrivateKey),
    });
    const kbpk = deriveProtectionKey(secret, {
      kdf: { NIST_SP800: 'nist', ANSI_X963: 'x963' }[vector.kdf],
      hash: vector.hash,
      sharedInfo: hex(vector.sharedInformation),
      bytes: vector.wrappingKey.length / 2,
    });
    expect([toHex(secret), toHex(kbpk)]).toEqual([vector.z, vector.wrappingKey]);
    expect(toHex(unwrapKeyBlock(vector.keyBlock, kbpk).key)).toBe(vector.expected.key);
  });
});
