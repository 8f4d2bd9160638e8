import { constants, createCipheriv, publicEncrypt, randomBytes, type KeyObject } from 'node:crypto';
import type { Template } from 'pkcs11js';
import { keyObjectOf } from '../backend.js';
import { generateAesKey, generateRsaKey } from './generate.js';
import { privateKeyTemplate, secretKeyTemplate, type KeyTerms } from './objects.js';
import type { Session } from './session.js';
import { firstWay } from './ways.js';

/** Each curve's object identifier in DER, which is its CKA_EC_PARAMS. */
export const curveParameters: Record<string, Buffer> = {
  'P-256': Buffer.from('06082A8648CE3D030107', 'hex'),
  'P-384': Buffer.from('06052B81040022', 'hex'),
  'P-521': Buffer.from('06052B81040023', 'hex'),
};

/** RFC 5649, by its name in PKCS#11 3.0, which pkcs11js lacks. */
const CKM_AES_KEY_WRAP_KWP = 0x210b;

const transport = (uses: number[]): KeyTerms => ({ id: randomBytes(16), label: 'transport', uses, temporary: true });

/** Puts a secret key into the token by whichever way it takes, and gives its handle. */
export function importSecretKey(session: Session, keyType: number, value: Buffer, terms: KeyTerms): Promise<Buffer> {
  const { ck } = session;
  const template = secretKeyTemplate(ck, keyType, terms);
  return firstWay(session, 'import a secret key', {
    C_CreateObject: () => session.call('C_CreateObject', [...template, { type: ck.CKA_VALUE, value }]),
    'unwrapping with AES-CBC': () => unwrapWithCbc(session, value, template),
    'unwrapping with RSA': () => unwrapWithRsa(session, value, template),
  });
}

/** Puts an RSA or EC private key into the token by whichever way it takes, and gives its handle. */
export async function importPrivateKey(session: Session, key: KeyObject, terms: KeyTerms): Promise<Buffer> {
  const { ck } = session;
  const { kty, crv = '', n, e, d, p, q, dp, dq, qi } = key.export({ format: 'jwk' });
  const number = (type: number, value = '') => ({ type, value: Buffer.from(value, 'base64url') });
  const template = privateKeyTemplate(ck, kty === 'EC' ? ck.CKK_EC : ck.CKK_RSA, terms);
  const numbers =
    kty === 'EC'
      ? [{ type: ck.CKA_EC_PARAMS, value: curveParameters[crv] }, number(ck.CKA_VALUE, d)]
      : [
          number(ck.CKA_MODULUS, n),
          number(ck.CKA_PUBLIC_EXPONENT, e),
          number(ck.CKA_PRIVATE_EXPONENT, d),
          number(ck.CKA_PRIME_1, p),
          number(ck.CKA_PRIME_2, q),
          number(ck.CKA_EXPONENT_1, dp),
          number(ck.CKA_EXPONENT_2, dq),
          number(ck.CKA_COEFFICIENT, qi),
        ];
  const pkcs8 = key.export({ format: 'der', type: 'pkcs8' });
  return firstWay(session, 'import a private key', {
    C_CreateObject: () => session.call('C_CreateObject', [...template, ...numbers]),
    'unwrapping with AES-CBC': () => unwrapWithCbc(session, pkcs8, template),
    'unwrapping with RSA and AES key wrap': () => unwrapWithKeyWrap(session, pkcs8, template),
  }).finally(() => pkcs8.fill(0));
}

/** The token encrypts the key under a temporary key of its own, and then unwraps the result. */
async function unwrapWithCbc(session: Session, clear: Buffer, template: Template): Promise<Buffer> {
  const { ck } = session;
  const key = await generateAesKey(session, transport([ck.CKA_ENCRYPT, ck.CKA_UNWRAP]));
  return session.discarding([key], async () => {
    const mechanism = { mechanism: ck.CKM_AES_CBC_PAD, parameter: randomBytes(16) };
    const wrapped = await session.perform({ kind: 'Encrypt', mechanism, key, data: clear, bytes: clear.length + 32 });
    return session.call('C_UnwrapKeyAsync', mechanism, key, wrapped, template);
  });
}

/** The key is encrypted here, to a temporary RSA key that the token has made. */
async function unwrapWithRsa(session: Session, clear: Buffer, template: Template): Promise<Buffer> {
  const { ck } = session;
  const { handle, publicKey } = await generateRsaKey(session, 2048, transport([ck.CKA_UNWRAP]));
  const key = keyObjectOf(publicKey);
  const oaep = (oaepHash: string, hashAlg: number, mgf: number) => () => {
    const parameter = { type: ck.CK_PARAMS_RSA_OAEP, hashAlg, mgf, source: 1 };
    const wrapped = publicEncrypt({ key, oaepHash }, clear);
    return session.call('C_UnwrapKeyAsync', { mechanism: ck.CKM_RSA_PKCS_OAEP, parameter }, handle, wrapped, template);
  };
  return session.discarding([handle], () =>
    firstWay(session, 'unwrap with RSA', {
      'OAEP with SHA-256': oaep('sha256', ck.CKM_SHA256, ck.CKG_MGF1_SHA256),
      'OAEP with SHA-1': oaep('sha1', ck.CKM_SHA_1, ck.CKG_MGF1_SHA1),
      'PKCS#1 v1.5': () => {
        const wrapped = publicEncrypt({ key, padding: constants.RSA_PKCS1_PADDING }, clear);
        return session.call('C_UnwrapKeyAsync', { mechanism: ck.CKM_RSA_PKCS }, handle, wrapped, template);
      },
    }),
  );
}

/** A private key is too long for RSA, so it travels under an AES key that RSA has carried. */
async function unwrapWithKeyWrap(session: Session, clear: Buffer, template: Template): Promise<Buffer> {
  const { ck } = session;
  const secret = randomBytes(32);
  const wrapped = createCipheriv('id-aes256-wrap-pad', secret, Buffer.from('A65959A6', 'hex')).update(clear);
  const carried = secretKeyTemplate(ck, ck.CKK_AES, transport([ck.CKA_UNWRAP]));
  const key = await unwrapWithRsa(session, secret, carried).finally(() => secret.fill(0));
  const unwrap = (mechanism: number) => () => session.call('C_UnwrapKeyAsync', { mechanism }, key, wrapped, template);
  return session.discarding([key], () =>
    firstWay(session, 'unwrap with AES key wrap', {
      CKM_AES_KEY_WRAP_KWP: unwrap(CKM_AES_KEY_WRAP_KWP),
      CKM_AES_KEY_WRAP_PAD: unwrap(ck.CKM_AES_KEY_WRAP_PAD),
    }),
  );
}
