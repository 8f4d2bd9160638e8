/** Writes the key token of ASC X9 TR-34. */
import { constants, createCipheriv, createHash, publicEncrypt, randomBytes, type X509Certificate } from 'node:crypto';
import { element, encode, integer, nothing, octets, oid, sequence, set, TAG, time, type Element } from './der.js';
import { KeyBlockError } from './error.js';
import { versionOf, writeHeader, type KeyBlockAttributes } from './header.js';
import { checkKey } from './key-block.js';
import { attribute, checkNonce, CIPHERS, contentFrame, identityOf, MAX_TR34_BYTES, OID } from './tr34-parts.js';

/** `aws` is what AWS Payment Cryptography calls X9_TR34_2012. `2019` is that edition's layout, as corrected. */
export type Tr34Form = 'aws' | '2019';

export interface Tr34Request {
  header: KeyBlockAttributes;
  key: Buffer;
  /** The certificate of the key distribution host, which signs. */
  sender: X509Certificate;
  /** The certificate of the key receiving device. */
  receiver: X509Certificate;
  /** The receiver's nonce for a two-pass token, or the signing time for a one-pass token. */
  freshness: Buffer | Date;
  /** Default: `aws`. */
  form?: Tr34Form;
  /** Signs with the sender's private key: PKCS#1 v1.5 with SHA-256. */
  sign: (message: Buffer) => Buffer | Promise<Buffer>;
}

const sha256 = () => sequence(oid(OID.sha256));

/** The parameters have no context tags, unlike RFC 8017's. That is how the standard's samples have them. */
const oaep = () =>
  sequence(
    oid(OID.rsaesOaep),
    sequence(
      sequence(oid(OID.sha256), nothing()),
      sequence(oid(OID.mgf1), sha256()),
      sequence(oid(OID.pSpecified), octets(Buffer.alloc(0))),
    ),
  );

/** Odd parity, which an HSM may insist on in a TDES key. */
const withParity = (byte: number) => byte ^ (byte.toString(2).replaceAll('0', '').length % 2 === 0 ? 1 : 0);

function envelopeOf({ key, header, sender, receiver, form = 'aws' }: Tr34Request, headerAttribute: Element): Buffer {
  const name = header.algorithm === 'A' ? 'aes-128-cbc' : 'des-ede3-cbc';
  const { id, keyBytes, blockBytes } = CIPHERS[name];
  const recipient = identityOf(receiver);
  const { frame, keyAt } = contentFrame(identityOf(sender), key.length, headerAttribute);
  const [ephemeral, iv] = [randomBytes(keyBytes), randomBytes(blockBytes)];
  try {
    if (name === 'des-ede3-cbc') ephemeral.forEach((byte, at) => (ephemeral[at] = withParity(byte)));
    frame.set(key, keyAt);
    const cipher = createCipheriv(name, ephemeral, iv);
    const ciphertext = element(TAG.bytes0, Buffer.concat([cipher.update(frame), cipher.final()]));
    const padding = constants.RSA_PKCS1_OAEP_PADDING;
    const encryptedKey = publicEncrypt({ key: receiver.publicKey, padding, oaepHash: 'sha256' }, ephemeral);
    const start = [integer(0), set(sequence(integer(0), recipient, oaep(), octets(encryptedKey)))];
    // AWS puts the ciphertext inside the algorithm, and no SEQUENCE around the whole.
    return form === 'aws'
      ? Buffer.concat([...start, sequence(oid(OID.data), sequence(oid(id), octets(iv), ciphertext))].map(encode))
      : encode(sequence(...start, sequence(oid(OID.data), sequence(oid(id), octets(iv)), ciphertext)));
  } finally {
    ephemeral.fill(0);
    frame.fill(0);
  }
}

/**
 * Encrypts a key for a receiver, and signs it together with its header. An AES key travels under an AES-128 key, and any
 * other under a TDES key; whether that and the receiver's RSA key are strong enough is the caller's to judge. The token
 * holds no certificate and no revocation list.
 *
 * @example
 * const { generateKeyPairSync, privateDecrypt, sign } = process.getBuiltinModule('node:crypto');
 * const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
 * const { certificate } = await certifyExchangeKey({ name: 'us', publicKey, notBefore: new Date(), notAfter: new Date() });
 * const parties = { sender: certificate, receiver: certificate };
 * const header = { version: 'B', keyUsage: 'B0', algorithm: 'T', modeOfUse: 'X', exportability: 'N' };
 * const [key, freshness] = ['0123456789ABCDEFFEDCBA9876543210', '0011223344556677'].map((hex) => Buffer.from(hex, 'hex'));
 * const token = await writeTr34Token({ header, key, freshness, ...parties, sign: (data) => sign('sha256', data, privateKey) });
 * const verified = verifyTr34Token(token, parties);
 * verified.nonce.equals(freshness); // => true
 * (await verified.open((data) => privateDecrypt({ key: privateKey, oaepHash: 'sha256' }, data))).equals(key); // => true
 */
export async function writeTr34Token(request: Tr34Request): Promise<Buffer> {
  const { header, key, sender, freshness } = request;
  versionOf(header.version);
  checkKey(key, header.algorithm);
  if (key.length > 32) throw new KeyBlockError('bad_key', 'A TR-34 token carries a key of at most 32 bytes.');
  const fresh = Buffer.isBuffer(freshness)
    ? attribute(OID.randomNonce, octets(checkNonce(freshness)))
    : attribute(OID.signingTime, time(freshness));
  const headerAttribute = attribute(OID.data, octets(Buffer.from(writeHeader(header, 0), 'latin1')));
  const envelope = envelopeOf(request, headerAttribute);
  const attributes = [
    attribute(OID.contentType, oid(OID.envelopedData)),
    fresh,
    headerAttribute,
    attribute(OID.messageDigest, octets(createHash('sha256').update(envelope).digest())),
  ];
  const signer = sequence(
    integer(1),
    identityOf(sender),
    sha256(),
    element(TAG.context0, attributes),
    sequence(oid(OID.rsaEncryption), nothing()),
    octets(await request.sign(encode(set(...attributes)))),
  );
  const content = sequence(oid(OID.envelopedData), element(TAG.context0, [octets(envelope)]));
  const signedData = sequence(integer(1), set(sha256()), content, set(signer));
  const token = encode(sequence(oid(OID.signedData), element(TAG.context0, [signedData])));
  if (token.length <= MAX_TR34_BYTES) return token;
  throw new KeyBlockError('bad_length', 'The TR-34 token would be over the limit of 16 KiB.');
}
