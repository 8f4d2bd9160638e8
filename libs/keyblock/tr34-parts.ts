/** What the reader and the writer of TR-34 key tokens share. */
import type { X509Certificate } from 'node:crypto';
import { decode, encode, integer, octets, oid, partsOf, sequence, set, TAG, tagOf, type Element } from './der.js';
import { KeyBlockError } from './error.js';

export const OID = {
  data: '1.2.840.113549.1.7.1',
  signedData: '1.2.840.113549.1.7.2',
  envelopedData: '1.2.840.113549.1.7.3',
  contentType: '1.2.840.113549.1.9.3',
  messageDigest: '1.2.840.113549.1.9.4',
  signingTime: '1.2.840.113549.1.9.5',
  randomNonce: '1.2.840.113549.1.9.25.3',
  sha256: '2.16.840.1.101.3.4.2.1',
  rsaEncryption: '1.2.840.113549.1.1.1',
  rsaesOaep: '1.2.840.113549.1.1.7',
  mgf1: '1.2.840.113549.1.1.8',
  pSpecified: '1.2.840.113549.1.1.9',
  sha256WithRsa: '1.2.840.113549.1.1.11',
} as const;

/** The ciphers of the ephemeral key, which encrypts the key that is sent. */
export const CIPHERS = {
  'des-ede3-cbc': { id: '1.2.840.113549.3.7', keyBytes: 24, blockBytes: 8 },
  'aes-128-cbc': { id: '2.16.840.1.101.3.4.1.2', keyBytes: 16, blockBytes: 16 },
} as const;
export type Tr34Cipher = keyof typeof CIPHERS;

/** Several times the size of a token with RSA-4096 keys and a revocation list. */
export const MAX_TR34_BYTES = 16 * 1024;

export const attribute = (id: string, value: Element) => sequence(oid(id), set(value));

export function checkNonce(nonce: Buffer): Buffer {
  if (nonce.length >= 8 && nonce.length <= 16) return nonce;
  throw new KeyBlockError('bad_nonce', `A TR-34 nonce is 8 to 16 bytes long, and this one is ${nonce.length}.`);
}

/** IssuerAndSerialNumber (RFC 5652 10.2.4), byte for byte as the certificate has them. */
export function identityOf(certificate: X509Certificate): Element {
  const { asymmetricKeyType, asymmetricKeyDetails } = certificate.publicKey;
  if (asymmetricKeyType !== 'rsa' || (asymmetricKeyDetails?.modulusLength ?? 0) < 2048) {
    throw new KeyBlockError('bad_certificate', 'TR-34 needs certificates for RSA keys of 2048 bits or more.');
  }
  try {
    const fields = partsOf(partsOf(decode(certificate.raw), TAG.sequence, 'certificate')[0], TAG.sequence, 'content');
    const [serial, , issuer] = tagOf(fields[0]) === TAG.context0 ? fields.slice(1) : fields;
    if (serial && issuer) return sequence(issuer, serial);
  } catch {
    // Reported below.
  }
  throw new KeyBlockError('bad_certificate', 'The certificate is not in DER, so TR-34 cannot name it.');
}

/**
 * The encrypted content with zeros for the key, and where the key and the version lie in it. The key is copied in and
 * out as bytes, because forge holds values in strings, which cannot be wiped.
 */
export function contentFrame(sender: Element, keyBytes: number, header: Element) {
  const version = integer(1);
  const frame = encode(sequence(version, sender, octets(Buffer.alloc(keyBytes)), header));
  const keyAt = frame.length - encode(header).length - keyBytes;
  return { frame, keyAt, versionAt: keyAt - 2 - encode(sender).length - 1 };
}
