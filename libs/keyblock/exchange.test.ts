import {
  constants,
  createCipheriv,
  createHash,
  generateKeyPairSync,
  privateDecrypt,
  publicEncrypt,
  randomBytes,
  sign,
  X509Certificate,
} from 'node:crypto';
import fc from 'fast-check';
import { seeded } from '../../test/support/property.js';
import { allOrSample } from '../../test/support/sample.js';
import { decode, element, encode, integer, nothing, octets, oid, sequence, set, TAG, time } from './der.js';
import {
  certifyExchangeKey,
  deriveProtectionKey,
  KeyBlockError,
  removeOaepPadding,
  verifyTr34Token,
  writeTr34Token,
} from './index.js';
import { attribute, CIPHERS, identityOf, OID } from './tr34-parts.js';

const hex = (text) => Buffer.from(text, 'hex');
const validity = { notBefore: new Date('2026-01-01'), notAfter: new Date('2056-01-01') };

function codeOf(work) {
  try {
    work();
  } catch (error) {
    if (error instanceof KeyBlockError) return error.code;
    throw error;
  }
  return 'accepted';
}

describe('TR-34', () => {
  const [kdh, krd] = [1, 2].map(() => generateKeyPairSync('rsa', { modulusLength: 2048 }));
  const key = hex('0123456789ABCDEFFEDCBA9876543210');
  const nonce = hex('0011223344556677');
  const header = { version: 'B', keyUsage: 'B0', algorithm: 'T', modeOfUse: 'X', exportability: 'E' } as const;
  const raw = (block) => privateDecrypt({ key: krd.privateKey, padding: constants.RSA_NO_PADDING }, block);
  const decrypt = (block) => removeOaepPadding(raw(block));
  const oaep = (clear, more = {}) => publicEncrypt({ key: krd.publicKey, oaepHash: 'sha256', ...more }, clear);
  const signed = (message) => sign('sha256', message, kdh.privateKey);
  let parties: { sender: X509Certificate; receiver: X509Certificate };
  const write = (more = {}) => writeTr34Token({ header, key, freshness: nonce, sign: signed, ...parties, ...more });

  beforeAll(async () => {
    const certify = async ({ publicKey }) =>
      (await certifyExchangeKey({ name: 'a', publicKey, ...validity })).certificate;
    parties = { sender: await certify(kdh), receiver: await certify(krd) };
  });

  /** A properly signed token in the 2019 layout, with any part replaced. */
  function built(changes: Record<string, unknown> = {}) {
    const headerOf = (...texts) => sequence(oid(OID.data), set(...texts.map((text) => octets(Buffer.from(text)))));
    const parts = {
      version: 1,
      headers: ['A0016K0TB00E0000'],
      innerHeader: undefined,
      innerSender: parties.sender,
      ephemeral: randomBytes(24),
      encryptedKey: undefined,
      iv: randomBytes(8),
      inside: false,
      bare: false,
      extras: [],
      fresh: [attribute(OID.randomNonce, octets(nonce))],
      ...changes,
    };
    const outerHeader = headerOf(...parts.headers);
    const clear = sequence(integer(1), identityOf(parts.innerSender), octets(key), parts.innerHeader ?? outerHeader);
    const cipher = createCipheriv('des-ede3-cbc', parts.ephemeral, parts.iv.subarray(0, 8));
    const ciphertext = element(TAG.bytes0, Buffer.concat([cipher.update(encode(clear)), cipher.final()]));
    const sha256 = sequence(oid(OID.sha256));
    const transport = sequence(oid(OID.rsaesOaep), sequence(sha256, sequence(oid(OID.mgf1), sha256)));
    const algorithm = [oid(CIPHERS['des-ede3-cbc'].id), octets(parts.iv)];
    const encryptedKey = octets(parts.encryptedKey ?? oaep(parts.ephemeral));
    const fields = [
      integer(parts.bare ? 1 : 0),
      set(sequence(integer(0), identityOf(parties.receiver), transport, encryptedKey)),
      parts.inside
        ? sequence(oid(OID.data), sequence(...algorithm, ciphertext))
        : sequence(oid(OID.data), sequence(...algorithm), ciphertext),
    ];
    const envelope = parts.bare ? Buffer.concat(fields.map(encode)) : encode(sequence(...fields));
    const attributes = [
      attribute(OID.messageDigest, octets(createHash('sha256').update(envelope).digest())),
      attribute(OID.contentType, oid(OID.envelopedData)),
      outerHeader,
      ...parts.fresh,
    ];
    const signer = sequence(
      integer(parts.version),
      identityOf(parties.sender),
      sha256,
      element(TAG.context0, attributes),
      sequence(oid(OID.rsaEncryption), nothing()),
      octets(signed(encode(set(...attributes)))),
    );
    const content = sequence(oid(OID.envelopedData), element(TAG.context0, [octets(envelope)]));
    const data = sequence(integer(parts.version), set(sha256), content, ...parts.extras, set(signer));
    return encode(sequence(oid(OID.signedData), element(TAG.context0, [data])));
  }

  test('any key, header, nonce or time comes back from either form', async () => {
    const requests = fc.record({
      form: fc.constantFrom('aws', '2019'),
      algorithm: fc.constantFrom('T', 'A'),
      key: fc.constantFrom(16, 24).chain((length) => fc.uint8Array({ minLength: length, maxLength: length })),
      data: fc.stringMatching(/^[ -~]{0,300}$/),
      freshness: fc.oneof(
        fc.uint8Array({ minLength: 8, maxLength: 16 }).map((bytes) => Buffer.from(bytes)),
        fc.integer({ min: 0, max: 4e9 }).map((seconds) => new Date(seconds * 1000)),
      ),
    });
    const property = fc.asyncProperty(requests, async ({ form, algorithm, key, data, freshness }) => {
      const optionalBlocks = [{ id: 'LB', data }];
      const sent = { form, key: Buffer.from(key), freshness, header: { ...header, algorithm, optionalBlocks } };
      const token = verifyTr34Token(await write(sent), parties);
      expect(token.nonce ?? token.signedAt).toEqual(freshness);
      expect(token.header).toMatchObject({ keyUsage: 'B0', algorithm, modeOfUse: 'X' });
      expect(token.header.optionalBlocks[0]).toEqual(optionalBlocks[0]);
      expect(await token.open(decrypt)).toEqual(sent.key);
    });
    await fc.assert(property, seeded(25));
  });

  test.each([
    ['the 2019 edition as printed', () => ({ inside: true, extras: [element(TAG.context1, [sequence()])] })],
    ['the 2019 edition as corrected', () => ({ extras: [element(TAG.context1, [sequence()])] })],
    ["Futurex's", () => ({ version: 73, bare: true })],
    ['optional blocks as further strings', () => ({ headers: ['B0000K0TB00E0100', 'LB08name'] })],
    ['a bare header inside', () => ({ innerHeader: octets(Buffer.from('A0016K0TB00E0000')) })],
  ])('reads %s', async (_, changes) => {
    expect(await verifyTr34Token(built(changes()), parties).open(decrypt)).toEqual(key);
  });

  test.each(['aws', '2019'])('a token in the %s form with any one byte changed is refused', async (form) => {
    const token = await write({ form });
    const changes = [...token.keys()].flatMap((at) => [1, 2, 10, 0x20, 0x48, 0x80].map((mask) => [at, mask]));
    const accepted = allOrSample(changes, 400).filter(([at, mask]) => {
      const changed = Buffer.from(token);
      changed[at] ^= mask;
      return codeOf(() => verifyTr34Token(changed, parties)) === 'accepted';
    });
    expect(accepted).toEqual([]);
  });

  test('every fault in the encrypted part gives the same error', async () => {
    const faults = [
      { encryptedKey: oaep(randomBytes(24), { oaepHash: 'sha1' }) },
      { encryptedKey: oaep(randomBytes(16)) },
      { encryptedKey: oaep(randomBytes(24)) },
      { innerSender: parties.receiver },
      { innerHeader: attribute(OID.data, octets(Buffer.from('A0016B0TX00E0000'))) },
    ];
    const errors = await Promise.all(
      faults.map((fault) =>
        verifyTr34Token(built(fault), parties)
          .open(decrypt)
          .catch(({ code, message }) => `${code}: ${message}`),
      ),
    );
    expect([...new Set(errors)]).toEqual([expect.stringMatching(/^bad_envelope: /)]);
  });

  test('names what is wrong before any private key is used', async () => {
    const token = await write();
    const { sender, receiver } = parties;
    const read = (bytes, others = {}) => codeOf(() => verifyTr34Token(bytes, { ...parties, ...others }));
    const now = attribute(OID.signingTime, time(new Date()));
    expect(read(token, { sender: receiver })).toBe('wrong_sender');
    expect(read(token, { receiver: sender })).toBe('wrong_receiver');
    expect(read(await write({ sign: (message) => sign('sha256', message, krd.privateKey) }))).toBe('bad_signature');
    expect(read(Buffer.alloc(16 * 1024 + 1))).toBe('bad_length');
    expect(read(built({ fresh: [attribute(OID.randomNonce, octets(Buffer.alloc(7)))] }))).toBe('bad_nonce');
    const malformed = [{ fresh: [] }, { fresh: [now, now] }, { iv: randomBytes(16) }, { version: 3 }].map(built);
    malformed.push(token.subarray(0, -1), Buffer.concat([token, Buffer.of(0)]), Buffer.alloc(16_000, '3080', 'hex'));
    expect(malformed.map((bytes) => read(bytes))).toEqual(malformed.map(() => 'bad_token'));
    await expect(write({ freshness: Buffer.alloc(17) })).rejects.toMatchObject({ code: 'bad_nonce' });
  });

  test('arbitrary bytes are refused', () => {
    const refused = (bytes) => codeOf(() => verifyTr34Token(Buffer.from(bytes), parties)) === 'bad_token';
    fc.assert(fc.property(fc.uint8Array({ maxLength: 80 }), refused), seeded());
  });

  test('OAEP padding comes off as OpenSSL puts it on, and not with a byte changed or a label', () => {
    const property = fc.property(fc.uint8Array({ maxLength: 190 }), fc.nat(255), (clear, at) => {
      const block = raw(oaep(clear));
      const changed = Buffer.from(block);
      changed[at] ^= 1;
      expect(removeOaepPadding(block)).toEqual(Buffer.from(clear));
      expect(removeOaepPadding(changed)).toBeUndefined();
    });
    fc.assert(property, seeded(40));
    expect(decrypt(oaep(key, { oaepLabel: nonce }))).toBeUndefined();
  });
});

describe('ECDH', () => {
  const terms = { kdf: 'nist', hash: 'sha256', sharedInfo: hex('0123456789'), bytes: 16 } as const;
  const secret = hex('3D9BA1A57D3D3285953AA89D4AFCE032AEDFE1EF4707ED72292D17F7BB55CB59');

  test('derives what pyca/cryptography derives', () => {
    expect(deriveProtectionKey(secret, terms)).toEqual(hex('E53DD97CC1DC67F19774DC9AF3928EED'));
    expect(deriveProtectionKey(secret, { ...terms, kdf: 'x963' })).toEqual(hex('977AA199431918FBD78B4BC538551A37'));
  });

  test('every KDF, hash and shared information gives its own key', () => {
    const info = fc.uint8Array({ minLength: 1, maxLength: 1023 }).map((bytes) => Buffer.from(bytes));
    const property = fc.property(info, fc.constantFrom(16, 24, 32), (first, bytes) => {
      const keys = [first, Buffer.concat([first, Buffer.of(0)])].flatMap((sharedInfo) =>
        ['nist', 'x963'].flatMap((kdf) =>
          ['sha256', 'sha384', 'sha512'].map((hash) => deriveProtectionKey(secret, { kdf, hash, sharedInfo, bytes })),
        ),
      );
      expect(new Set(keys.filter((key) => key.length === bytes).map((key) => key.toString('hex'))).size).toBe(12);
    });
    fc.assert(property, seeded(50));
  });

  test('refuses terms outside its limits', () => {
    const wrong = [
      { sharedInfo: hex('') },
      { sharedInfo: Buffer.alloc(1025) },
      { bytes: 8 },
      { hash: 'sha1' },
      { kdf: '' },
    ];
    for (const change of wrong) {
      expect(codeOf(() => deriveProtectionKey(secret, { ...terms, ...change }))).toBe('bad_derivation');
    }
    expect(codeOf(() => deriveProtectionKey(secret.subarray(1), terms))).toBe('bad_derivation');
  });

  test.each(['P-256', 'P-384', 'P-521'])('certifies a key on %s under a CA of its own', async (namedCurve) => {
    const { publicKey } = generateKeyPairSync('ec', { namedCurve });
    const { certificate, authority } = await certifyExchangeKey({ name: 'our_key', publicKey, ...validity });
    expect(certificate.publicKey.equals(publicKey)).toBe(true);
    expect([certificate.subject, certificate.ca, authority.ca]).toEqual(['CN=our_key', false, true]);
    expect(certificate.checkIssued(authority) && certificate.verify(authority.publicKey)).toBe(true);
    expect(new Date(certificate.validTo)).toEqual(validity.notAfter);
    expect(encode(decode(certificate.raw))).toEqual(certificate.raw);
  });
});
