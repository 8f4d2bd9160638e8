import type { HostPublicKey } from '../backend.js';
import { privateKeyTemplate, secretKeyTemplate, type KeyTerms } from './objects.js';
import type { Session } from './session.js';

/** Makes an AES-256 key in the token, and gives its handle. */
export function generateAesKey(session: Session, terms: KeyTerms): Promise<Buffer> {
  const { ck } = session;
  return session.call('C_GenerateKeyAsync', { mechanism: ck.CKM_AES_KEY_GEN }, [
    ...secretKeyTemplate(ck, ck.CKK_AES, terms),
    { type: ck.CKA_VALUE_LEN, value: 32 },
  ]);
}

/** Makes an RSA key in the token. A host key's modulus is a secret, so the public half is never stored there. */
export async function generateRsaKey(
  session: Session,
  bits: number,
  terms: KeyTerms,
): Promise<{ handle: Buffer; publicKey: HostPublicKey }> {
  const { ck } = session;
  const exponent = Buffer.of(1, 0, 1);
  const { publicKey, privateKey } = await session.call(
    'C_GenerateKeyPairAsync',
    { mechanism: ck.CKM_RSA_PKCS_KEY_PAIR_GEN },
    [
      { type: ck.CKA_TOKEN, value: false },
      { type: ck.CKA_PRIVATE, value: true },
      { type: ck.CKA_MODULUS_BITS, value: bits },
      { type: ck.CKA_PUBLIC_EXPONENT, value: exponent },
    ],
    privateKeyTemplate(ck, ck.CKK_RSA, terms),
  );
  const modulus = await session.discarding([publicKey], () => session.attribute(publicKey, ck.CKA_MODULUS));
  return { handle: privateKey, publicKey: { modulus: modulus.subarray(-bits / 8), exponent } };
}
