import { createPrivateKey, createPublicKey, sign, verify, type KeyObject } from 'node:crypto';
import { IntakeError, refuseOver } from '../error.js';
import { decodeText } from '../text.js';
import { passphraseError, readDerKey } from './der.js';
import { privateKeyFrom } from './rsa-numbers.js';

const BITS = 2048;
/** `I2` has four bytes for the exponent (PM098 p. 59). */
const MAX_EXPONENT = 0xffffffffn;

/**
 * An RSA-2048 private key from PEM, DER, PKCS#12, or JSON of hex `modulus`, `exponent` and `privateExponent`.
 *
 * @example
 * const { generateKeyPairSync } = process.getBuiltinModule('node:crypto');
 * const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
 * const file = Buffer.from(privateKey.export({ type: 'pkcs8', format: 'pem' }));
 * readHostKeyFile(file).equals(privateKey); // => true
 */
export function readHostKeyFile(bytes: Uint8Array, passphrase?: string): KeyObject {
  refuseOver(1, bytes, 'host key file');
  const key = readDerKey(Buffer.from(bytes), passphrase) ?? readTextKey(bytes, passphrase);
  if (key.asymmetricKeyType !== 'rsa') throw unsupported(`This key's type is ${key.asymmetricKeyType}.`);
  const { modulusLength = 0, publicExponent = 0n } = key.asymmetricKeyDetails ?? {};
  checkSize(modulusLength, publicExponent);
  if (!isPair(key)) throw mismatch();
  return key;
}

function readTextKey(bytes: Uint8Array, passphrase: string | undefined): KeyObject {
  let text: string;
  try {
    text = decodeText(bytes).trim();
  } catch {
    throw unknownForm();
  }
  if (text.startsWith('{')) return readJson(text);
  if (text.includes('-----BEGIN')) return readPem(text, passphrase);
  const key = readDerKey(Buffer.from(text, 'base64'), passphrase);
  if (!key) throw unknownForm();
  return key;
}

function readPem(text: string, passphrase: string | undefined): KeyObject {
  const blocks = text.split('-----BEGIN ').filter((block) => /^[A-Z ]{0,20}PRIVATE KEY-----/.test(block));
  const [block] = blocks;
  if (!block) throw invalid('The file holds a public key or a certificate. A host key needs the private key.');
  if (blocks.length > 1) throw invalid(`The file holds ${blocks.length} private keys. Keep only the host key in it.`);
  if (block.startsWith('OPENSSH')) throw invalid('The key is in OpenSSH form. Convert it: ssh-keygen -p -m PKCS8.');

  const [label, content = '', end] = block.split('-----');
  if (!end?.startsWith('END')) throw invalid('The PEM key has no END line: the file is cut short.');
  const body = content.replace(/Proc-Type:.*|DEK-Info:.*|\\[rn]|\s/g, '');

  // OpenSSL's traditional encryption is described in headers, outside the DER.
  const cipher = /DEK-Info:\s*(\S+)/.exec(content)?.[1];
  if (cipher) {
    if (passphrase === undefined) throw passphraseError(passphrase);
    const lines = [`-----BEGIN ${label}-----`, 'Proc-Type: 4,ENCRYPTED', `DEK-Info: ${cipher}`, ''];
    lines.push(body.replace(/.{64}(?=.)/g, '$&\n'), `-----END ${label}-----`);
    try {
      return createPrivateKey({ key: lines.join('\n'), passphrase });
    } catch {
      throw passphraseError(passphrase);
    }
  }
  const key = readDerKey(Buffer.from(body, 'base64'), passphrase);
  if (!key) throw invalid('The PEM key is damaged: a line is missing or changed. Copy the file again.');
  return key;
}

function readJson(text: string): KeyObject {
  let entries: [string, unknown][];
  try {
    entries = Object.entries(JSON.parse(text) as object);
  } catch {
    // The parser's own message quotes the text.
    throw invalid('The host key file is not valid JSON. Check its quotes and commas; JSON allows no comments.');
  }
  const fields = new Map(entries.map(([name, value]) => [name.toLowerCase().replace(/[\s_-]/g, ''), value]));
  const n = hexNumber('modulus', fields.get('modulus'));
  const e = hexNumber('exponent', fields.get('exponent') ?? fields.get('publicexponent'));
  const d = hexNumber('privateExponent', fields.get('privateexponent'));
  checkSize(n.toString(2).length, e);
  const key = privateKeyFrom(n, e, d);
  if (!key) throw mismatch();
  return key;
}

function hexNumber(name: string, value: unknown): bigint {
  const digits = typeof value === 'string' ? value.replace(/[\s:]/g, '').replace(/^0x/i, '') : '';
  if (!digits) throw invalid(`The host key file needs "${name}" as a string of hex digits.`);
  const bad = digits.search(/[^0-9a-f]/i);
  if (bad >= 0) throw invalid(`Digit ${bad + 1} of "${name}" is not a hex digit.`);
  return BigInt(`0x${digits}`);
}

function checkSize(bits: number, exponent: bigint): void {
  if (bits !== BITS) throw unsupported(`This key has ${bits} bits.`);
  if (exponent < 3n || exponent > MAX_EXPONENT) {
    throw unsupported('Its public exponent must be at least 3 and fit in four bytes.');
  }
}

/** OpenSSL signs correctly from either the primes or the private exponent, so each is checked. */
function isPair(key: KeyObject): boolean {
  const message = Buffer.from('pairwise consistency');
  try {
    const jwk = key.export({ format: 'jwk' });
    const [n = 0n, e = 0n, d = 0n, p = 0n, q = 0n] = [jwk.n, jwk.e, jwk.d, jwk.p, jwk.q].map((field = '') =>
      BigInt(`0x0${Buffer.from(field, 'base64url').toString('hex')}`),
    );
    const consistent = p * q === n && [p, q].every((prime) => (e * d) % (prime - 1n) === 1n);
    return consistent && verify('sha256', message, createPublicKey(key), sign('sha256', message, key));
  } catch {
    return false;
  }
}

const invalid = (message: string) => new IntakeError('key_file_invalid', message);
const unsupported = (fact: string) => new IntakeError('host_key_unsupported', `A host key must be RSA-2048. ${fact}`);
const mismatch = () =>
  invalid('The modulus and the exponents do not form a key pair. Check them for a changed or missing digit.');
const unknownForm = () =>
  invalid(
    'The file holds no private key in a known form. ' +
      'Use PEM, DER, PKCS#12, or JSON of hex modulus, exponent and privateExponent.',
  );
