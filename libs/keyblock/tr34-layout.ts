/** Takes a TR-34 key token apart. Peers differ in the layout, and each difference that is known is allowed for here. */
import {
  bytesOf,
  decode,
  element,
  encode,
  integer,
  leavesOf,
  Malformed,
  nothing,
  octets,
  oid,
  partsOf,
  same,
  sequence,
  set,
  TAG,
  tagOf,
  timeOf,
  type Element,
} from './der.js';
import { CIPHERS, OID, type Tr34Cipher } from './tr34-parts.js';

/**
 * SignedData's version, the signer's version and the signature algorithm. The signature covers none of them, so only
 * these sets are taken, and no change to one byte turns one into another.
 */
const dialects = [
  [1, 1, OID.rsaEncryption], // X9's samples, and AWS
  [3, 1, OID.sha256WithRsa], // Bouncy Castle
  [73, 73, OID.rsaEncryption], // Futurex
] as const;

const isAlgorithm = (part: Element | undefined, id: string) =>
  same(part, sequence(oid(id))) || same(part, sequence(oid(id), nothing()));

function need(holds: boolean, fault: string): void {
  if (!holds) throw new Malformed(fault);
}

/** The outer layer: what was signed, and by whom. */
export function readSignedData(token: Buffer) {
  const [type, wrapped] = partsOf(decode(token), TAG.sequence, 'ContentInfo', 2);
  need(same(type, oid(OID.signedData)), 'it is not SignedData');
  const [signedData] = partsOf(wrapped, TAG.context0, 'SignedData', 1);
  const [version, digests, content, ...rest] = partsOf(signedData, TAG.sequence, 'SignedData');
  const signers = partsOf(rest.pop(), TAG.set, 'the set of signers');
  need(signers.length === 1, 'it must have exactly one signer');
  // Certificates and revocation lists are passed over, as the caller names the sender's certificate.
  const extras = rest.map(tagOf).join();
  need(
    ['', `${TAG.context0}`, `${TAG.context1}`, `${TAG.context0},${TAG.context1}`].includes(extras),
    'it has extra fields',
  );

  const [contentType, inner] = partsOf(content, TAG.sequence, 'the signed content', 2);
  need(same(contentType, oid(OID.envelopedData)), 'its content is not EnvelopedData, so it holds no key');
  const envelope = bytesOf(partsOf(inner, TAG.context0, 'the envelope', 1)[0], TAG.octets, 'the envelope');

  const [signerVersion, sender, digest, signed, algorithm, signature] = partsOf(
    signers[0],
    TAG.sequence,
    'SignerInfo',
    6,
  );
  const [listedDigest] = partsOf(digests, TAG.set, 'the digest algorithm', 1);
  need(isAlgorithm(digest, OID.sha256) && isAlgorithm(listedDigest, OID.sha256), 'its digest is not SHA-256');
  need(
    dialects.some(
      ([outer, own, id]) =>
        same(version, integer(outer)) && same(signerVersion, integer(own)) && isAlgorithm(algorithm, id),
    ),
    'its versions and signature algorithm are not those of a known form',
  );
  const attributes = partsOf(signed, TAG.context0, 'the set of signed attributes');
  return {
    sender,
    envelope,
    attributes,
    /** In the order in which they were sent, which is not always DER's. */
    message: encode(set(...attributes)),
    signature: bytesOf(signature, TAG.octets, 'the signature'),
  };
}

/** Attributes that TR-34 does not name are passed over. */
export function readAttributes(attributes: Element[]) {
  const all = attributes.map((whole) => {
    const [type, values] = partsOf(whole, TAG.sequence, 'an attribute', 2);
    const id = bytesOf(type, TAG.oid, "an attribute's type").toString('hex');
    return { id, type, whole, values: partsOf(values, TAG.set, "an attribute's value") };
  });
  need(new Set(all.map(({ id }) => id)).size === all.length, 'it repeats an attribute');
  const find = (id: string) => all.find(({ type }) => same(type, oid(id)));
  const single = (id: string) => {
    const values = find(id)?.values;
    need(values === undefined || values.length === 1, 'an attribute does not have one value');
    return values?.[0];
  };
  need(same(single(OID.contentType), oid(OID.envelopedData)), 'its signed content type is not EnvelopedData');
  const [nonce, signedAt, header] = [single(OID.randomNonce), single(OID.signingTime), find(OID.data)];
  need(nonce !== undefined || signedAt !== undefined, 'it has neither a nonce nor a signing time');
  if (!header) throw new Malformed('it has no signed key block header');
  // Optional blocks may come as further strings.
  const headerBytes = Buffer.concat(header.values.map((value) => bytesOf(value, TAG.octets, 'the key block header')));
  return {
    digest: bytesOf(single(OID.messageDigest), TAG.octets, 'the message digest'),
    nonce: nonce && bytesOf(nonce, TAG.octets, 'the nonce'),
    signedAt: signedAt && timeOf(signedAt, 'the signing time'),
    headerText: headerBytes.toString('latin1'),
    /** The forms in which the encrypted content may repeat the header. */
    headerForms: [header.whole, octets(headerBytes)],
  };
}

/** Only the values count, as peers differ in the tags and NULLs around them. */
function isOaep(algorithm: Element | undefined): boolean {
  const values = sequence(...leavesOf(algorithm ?? nothing()).filter((leaf) => tagOf(leaf) !== TAG.null));
  const start = [OID.rsaesOaep, OID.sha256, OID.mgf1, OID.sha256].map(oid);
  const emptyLabel = [oid(OID.pSpecified), octets(Buffer.alloc(0))];
  return same(values, sequence(...start)) || same(values, sequence(...start, ...emptyLabel));
}

export function readEnvelope(bytes: Buffer) {
  // An OCTET STRING has the length that a missing SEQUENCE would have.
  const whole = bytes[0] === TAG.sequence ? bytes : encode(element(TAG.octets, bytes)).fill(TAG.sequence, 0, 1);
  const [, recipients, content] = partsOf(decode(whole), TAG.sequence, 'EnvelopedData', 3);
  const [recipient, ...others] = partsOf(recipients, TAG.set, 'the set of recipients');
  need(others.length === 0, 'it must have exactly one recipient');
  const [, receiver, keyAlgorithm, encryptedKey] = partsOf(recipient, TAG.sequence, 'the recipient', 4);
  need(isOaep(keyAlgorithm), 'its key transport is not RSA-OAEP with SHA-256 and no label');

  const [type, algorithm, ...after] = partsOf(content, TAG.sequence, 'the encrypted content');
  need(same(type, oid(OID.data)), 'its encrypted content is not data');
  const [id, ivPart, ...inside] = partsOf(algorithm, TAG.sequence, 'the cipher');
  const cipher = (Object.keys(CIPHERS) as Tr34Cipher[]).find((name) => same(id, oid(CIPHERS[name].id)));
  if (!cipher) throw new Malformed('its cipher is neither TDES-CBC nor AES-128-CBC');
  const { blockBytes } = CIPHERS[cipher];
  const iv = bytesOf(ivPart, TAG.octets, 'the IV');
  need(iv.length === blockBytes, `its IV is not ${blockBytes} bytes long`);
  need(inside.length + after.length === 1, 'it must have exactly one ciphertext');
  const ciphertext = bytesOf(inside[0] ?? after[0], TAG.bytes0, 'the ciphertext');
  need(ciphertext.length > 0 && ciphertext.length % blockBytes === 0, 'its ciphertext is not whole blocks');
  return { receiver, cipher, iv, ciphertext, encryptedKey: bytesOf(encryptedKey, TAG.octets, 'the encrypted key') };
}
