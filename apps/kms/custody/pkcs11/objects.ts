import type { Template } from 'pkcs11js';
import type { CryptokiLibrary } from './cryptoki.js';

/** How a new key is known in the token, and what it may do. */
export interface KeyTerms {
  id: Buffer;
  label: string;
  /** The CKA_ attributes to turn on. Every other use is turned off, as tokens allow most by default. */
  uses: number[];
  /** A session object, which the token forgets by itself. */
  temporary?: boolean;
}

function template(ck: CryptokiLibrary, objectClass: number, keyType: number, terms: KeyTerms, all: number[]): Template {
  return [
    { type: ck.CKA_CLASS, value: objectClass },
    { type: ck.CKA_KEY_TYPE, value: keyType },
    { type: ck.CKA_ID, value: terms.id },
    { type: ck.CKA_LABEL, value: `keyroom ${terms.label}` },
    { type: ck.CKA_TOKEN, value: !terms.temporary },
    { type: ck.CKA_PRIVATE, value: true },
    { type: ck.CKA_SENSITIVE, value: true },
    { type: ck.CKA_EXTRACTABLE, value: false },
    ...[ck.CKA_DECRYPT, ck.CKA_SIGN, ck.CKA_UNWRAP, ck.CKA_DERIVE, ...all].map((type) => ({
      type,
      value: terms.uses.includes(type),
    })),
  ];
}

/** The attributes of a secret key that the token will not give up. */
export const secretKeyTemplate = (ck: CryptokiLibrary, keyType: number, terms: KeyTerms) =>
  template(ck, ck.CKO_SECRET_KEY, keyType, terms, [ck.CKA_ENCRYPT, ck.CKA_VERIFY, ck.CKA_WRAP]);

/** The attributes of a private key that the token will not give up. */
export const privateKeyTemplate = (ck: CryptokiLibrary, keyType: number, terms: KeyTerms) =>
  template(ck, ck.CKO_PRIVATE_KEY, keyType, terms, []);
