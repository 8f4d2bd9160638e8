/** Certificates for exchange keys. forge's own X.509 code cannot hold an EC key, so they are laid out here. */
import { createHash, generateKeyPair, randomBytes, sign, X509Certificate, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';
import {
  decode,
  element,
  encode,
  integer,
  nothing,
  octets,
  oid,
  sequence,
  set,
  TAG,
  time,
  type Element,
} from './der.js';
import { KeyBlockError } from './error.js';
import { OID } from './tr34-parts.js';

export interface CertificateRequest {
  /** The subject's common name, of up to 64 characters. */
  name: string;
  /** RSA for TR-34, or EC for ECDH. */
  publicKey: KeyObject;
  notBefore: Date;
  notAfter: Date;
}

/** By curve: the hash, and the OID of ECDSA with it. */
const ECDSA: Record<string, [string, string]> = {
  prime256v1: ['sha256', '1.2.840.10045.4.3.2'],
  secp384r1: ['sha384', '1.2.840.10045.4.3.3'],
  secp521r1: ['sha512', '1.2.840.10045.4.3.4'],
};

/** KeyUsage as a BIT STRING's content: the count of unused bits, then the bits (RFC 5280 4.2.1.3). */
const USAGE = { signAndEncipher: [5, 0xa0], agree: [3, 0x08], signCertificates: [1, 0x06] };

const yes = () => element(TAG.boolean, Buffer.of(0xff));
const extension = (id: string, critical: boolean, value: Element) =>
  sequence(oid(id), ...(critical ? [yes()] : []), octets(encode(value)));
const named = (name: string) => sequence(set(sequence(oid('2.5.4.3'), element(TAG.utf8, Buffer.from(name)))));
const spkiOf = (key: KeyObject) => key.export({ type: 'spki', format: 'der' });
const identifierOf = (key: KeyObject) => createHash('sha256').update(spkiOf(key)).digest().subarray(0, 20);

/**
 * Certifies an exchange key under a CA that is made for this one certificate, for peers that want a root and a leaf. The
 * CA's private key is dropped, so trusting the CA trusts nothing else, and the exchange key itself signs nothing.
 */
export async function certifyExchangeKey(
  request: CertificateRequest,
): Promise<{ certificate: X509Certificate; authority: X509Certificate }> {
  const { name, publicKey, notBefore, notAfter } = request;
  const { namedCurve = '', modulusLength = 0 } = publicKey.asymmetricKeyDetails ?? {};
  const ecdsa = ECDSA[namedCurve];
  if (!ecdsa && publicKey.asymmetricKeyType !== 'rsa') {
    throw new KeyBlockError('bad_certificate', 'An exchange key is RSA, or EC on P-256, P-384 or P-521.');
  }
  const generate = promisify(generateKeyPair);
  const signer = await (ecdsa ? generate('ec', { namedCurve }) : generate('rsa', { modulusLength }));
  const algorithm = ecdsa ? sequence(oid(ecdsa[1])) : sequence(oid(OID.sha256WithRsa), nothing());
  const issuer = named(`Keyroom exchange CA ${randomBytes(8).toString('hex')}`);

  function issue(subject: Element, key: KeyObject, usage: number[]): X509Certificate {
    const content = sequence(
      element(TAG.context0, [integer(2)]),
      element(TAG.integer, Buffer.concat([Buffer.of(1), randomBytes(7)])),
      algorithm,
      issuer,
      sequence(time(notBefore), time(notAfter)),
      subject,
      decode(spkiOf(key)),
      element(TAG.context3, [
        sequence(
          extension('2.5.29.19', true, subject === issuer ? sequence(yes()) : sequence()), // basicConstraints
          extension('2.5.29.15', true, element(TAG.bits, Buffer.from(usage))), // keyUsage
          extension('2.5.29.14', false, octets(identifierOf(key))), // subjectKeyIdentifier
          extension('2.5.29.35', false, sequence(element(TAG.bytes0, identifierOf(signer.publicKey)))), // authority's
        ),
      ]),
    );
    const signature = sign(ecdsa?.[0] ?? 'sha256', encode(content), signer.privateKey);
    const bits = element(TAG.bits, Buffer.concat([Buffer.of(0), signature]));
    return new X509Certificate(encode(sequence(content, algorithm, bits)));
  }
  return {
    certificate: issue(named(name), publicKey, ecdsa ? USAGE.agree : USAGE.signAndEncipher),
    authority: issue(issuer, signer.publicKey, USAGE.signCertificates),
  };
}
