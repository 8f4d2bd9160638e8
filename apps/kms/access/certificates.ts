import { createPublicKey, generateKeyPair, randomBytes, sign, X509Certificate } from 'node:crypto';
import { promisify } from 'node:util';
import forge from 'node-forge';
import { invalid } from '../problem.js';
import { day, fromNow, hour } from '../time.js';
import { alternativeName } from './hosts.js';

/** Both in PEM. */
export interface Authority {
  certificate: string;
  privateKey: string;
}

/** The encryption context of the CA's private key. */
export const authorityContext = 'the internal CA';

/** The longest life that browsers allow a privately issued certificate. */
const leafDays = 825;

export const newKeyPair = (modulusLength = 2048) =>
  promisify(generateKeyPair)('rsa', {
    modulusLength,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });

export async function createAuthority(installation: string): Promise<Authority> {
  const { publicKey, privateKey } = await newKeyPair(3072);
  const name = `Keyroom CA ${installation.slice(0, 8)}`;
  const certificate = issue(name, publicKey, 20 * 365, { privateKey }, [
    { name: 'basicConstraints', cA: true, pathLenConstraint: 0, critical: true },
    { name: 'keyUsage', keyCertSign: true, cRLSign: true, critical: true },
  ]);
  return { certificate, privateKey };
}

export function issueServerCertificate(authority: Authority, hosts: string[], publicKey: string): string {
  const altNames = hosts.map(alternativeName);
  const extensions = [...leaf({ serverAuth: true }), { name: 'subjectAltName', altNames }];
  return issue('Keyroom service', publicKey, leafDays, authority, extensions);
}

export function issueStationCertificate(authority: Authority, station: string, publicKey: string): string {
  return issue(station, publicKey, leafDays, authority, leaf({ clientAuth: true }));
}

export function describeCertificate(pem: string): { fingerprint: string; expiresAt: Date } {
  const { fingerprint256, validTo } = new X509Certificate(pem);
  return { fingerprint: fingerprint256.replaceAll(':', ''), expiresAt: new Date(validTo) };
}

/** The key in one fixed form. A private key is refused, so that it is never stored by mistake. */
export function checkedPublicKey(pem: string): string {
  try {
    const key = createPublicKey(pem);
    const bits = key.asymmetricKeyType === 'rsa' ? (key.asymmetricKeyDetails?.modulusLength ?? 0) : 0;
    if (bits >= 2048 && !pem.includes('PRIVATE')) return key.export({ type: 'spki', format: 'pem' }).toString();
  } catch {
    // Reported below.
  }
  throw invalid('bad_public_key', 'The public key must be RSA, of 2048 bits or more, in PEM.');
}

const leaf = (use: object) => [
  { name: 'basicConstraints', cA: false, critical: true },
  { name: 'keyUsage', digitalSignature: true, keyEncipherment: true, critical: true },
  { name: 'extKeyUsage', ...use },
];

function issue(
  commonName: string,
  publicKey: string,
  days: number,
  issuer: Partial<Authority> & Pick<Authority, 'privateKey'>,
  extensions: object[],
): string {
  const certificate = forge.pki.createCertificate();
  certificate.publicKey = forge.pki.publicKeyFromPem(publicKey);
  certificate.serialNumber = `01${randomBytes(15).toString('hex')}`;
  certificate.validity = { notBefore: fromNow(-hour), notAfter: fromNow(days * day - hour) };
  // UTF8String, as a PrintableString may not hold an underscore.
  const valueTagClass = forge.asn1.Type.UTF8 as number as forge.asn1.Class;
  certificate.setSubject([{ name: 'commonName', value: commonName, valueTagClass }]);
  const parent = issuer.certificate ? forge.pki.certificateFromPem(issuer.certificate) : certificate;
  certificate.setIssuer(parent.subject.attributes);
  const keyIdentifier = parent.generateSubjectKeyIdentifier().getBytes();
  certificate.setExtensions([
    ...extensions,
    { name: 'subjectKeyIdentifier' },
    { name: 'authorityKeyIdentifier', keyIdentifier },
  ]);

  // forge lays the certificate out, and node:crypto signs it: forge's RSA is slow and not constant-time.
  const signer = {
    sign: () => {
      const signed = Buffer.from(forge.asn1.toDer(certificate.tbsCertificate).getBytes(), 'latin1');
      return sign('sha256', signed, issuer.privateKey).toString('latin1');
    },
  };
  certificate.sign(signer as unknown as forge.pki.rsa.PrivateKey, forge.md.sha256.create());
  return forge.pki.certificateToPem(certificate).replaceAll('\r\n', '\n');
}
