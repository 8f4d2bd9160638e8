/** What an exchange key or a partner's certificate may be, and how strong it is. */
import { createPrivateKey, X509Certificate, type KeyObject } from 'node:crypto';
import { exchangeKeyBits, type CertificateFacts, type ExchangeKeyType } from '#api';
import { decodeText } from '#intake';
import { certifyExchangeKey } from '#keyblock';
import { invalid } from '../problem.js';
import { day, fromNow, hour } from '../time.js';

export interface ExchangeKeySpec {
  type: ExchangeKeyType;
  /** Of the modulus, or of the curve. */
  bits: number;
}

const curveBits: Record<string, number> = { prime256v1: 256, secp384r1: 384, secp521r1: 521 };

export const curveOf = (bits: number) => `P-${bits}`;

export const algorithmOf = ({ type, bits }: ExchangeKeySpec) =>
  type === 'exchange-ec' ? curveOf(bits) : `RSA-${bits}`;

/** Bits of security (SP 800-57 part 1, table 2). */
export function exchangeStrength({ type, bits }: ExchangeKeySpec): number {
  if (type === 'exchange-ec') return Math.min(256, bits / 2);
  return bits < 3072 ? 112 : 128;
}

export function wantedSpec(type: ExchangeKeyType, bits: number = exchangeKeyBits[type][0]): ExchangeKeySpec {
  const allowed: readonly number[] = exchangeKeyBits[type];
  if (allowed.includes(bits)) return { type, bits };
  throw invalid('wrong_key_length', `An ${type} key has ${allowed.toSorted().join(' or ')} bits, not ${bits}.`);
}

export function specOf({ asymmetricKeyType, asymmetricKeyDetails }: KeyObject): ExchangeKeySpec {
  const { namedCurve = '', modulusLength = 0, publicExponent = 0n } = asymmetricKeyDetails ?? {};
  const bits = curveBits[namedCurve];
  if (asymmetricKeyType === 'ec' && bits) return { type: 'exchange-ec', bits };
  const rsaBits: readonly number[] = exchangeKeyBits['exchange-rsa'];
  if (asymmetricKeyType === 'rsa' && rsaBits.includes(modulusLength) && publicExponent >= 65_537n) {
    return { type: 'exchange-rsa', bits: modulusLength };
  }
  throw invalid(
    'unsupported_exchange_key',
    'A key for exchange is EC on P-256, P-384 or P-521, or RSA of 2048, 3072 or 4096 bits with an exponent of 65537 or more.',
  );
}

function textOf(file: Buffer): string {
  try {
    return decodeText(file);
  } catch {
    return '';
  }
}

export function readExchangeKey(file: Buffer, type: ExchangeKeyType, passphrase = ''): KeyObject {
  let key: KeyObject;
  try {
    key = createPrivateKey({ key: textOf(file), passphrase });
  } catch {
    throw invalid('key_file_invalid', 'The file holds no private key in PEM, or its passphrase is missing or wrong.');
  }
  const found = specOf(key);
  if (found.type === type) return key;
  throw invalid('wrong_key_type', `The file holds a key for ${algorithmOf(found)}, which is ${found.type}.`);
}

/** The first certificate of a file in PEM, in DER, or in base64 of either, which is how AWS gives them. */
export function readCertificate(file: Buffer): X509Certificate {
  const text = textOf(file);
  if (text.includes('PRIVATE KEY-----')) {
    throw invalid('bad_certificate', 'The file holds a private key. Give a file with the certificate alone.');
  }
  for (const form of [text, file, Buffer.from(text, 'base64')]) {
    try {
      const certificate = new X509Certificate(form);
      // Reading the key checks that an EC point is on its curve.
      if (certificate.publicKey.type === 'public' && factsOf(certificate)) return certificate;
    } catch {
      // The next form may fit.
    }
  }
  throw invalid('bad_certificate', 'The file holds no X.509 certificate in PEM, DER or base64.');
}

/** A new certificate, then its CA's. It is valid from an hour ago, in case a peer's clock is behind. */
export async function certify(name: string, publicKey: KeyObject, days: number): Promise<X509Certificate[]> {
  const validity = { notBefore: fromNow(-hour), notAfter: fromNow(days * day) };
  const { certificate, authority } = await certifyExchangeKey({ name, publicKey, ...validity });
  return [certificate, authority];
}

const oneLine = (name: string | undefined) => (name ?? '').replaceAll('\n', ', ').slice(0, 500);

export function factsOf({ fingerprint256, subject, issuer, validFrom, validTo }: X509Certificate): CertificateFacts {
  return {
    fingerprint: fingerprint256.replaceAll(':', ''),
    subject: oneLine(subject),
    issuer: oneLine(issuer),
    validFrom: new Date(validFrom).toISOString(),
    expiresAt: new Date(validTo).toISOString(),
  };
}
