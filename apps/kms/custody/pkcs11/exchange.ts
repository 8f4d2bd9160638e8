import {
  createHash,
  createPublicKey,
  diffieHellman,
  generateKeyPairSync,
  publicEncrypt,
  randomBytes,
  verify,
  type KeyObject,
} from 'node:crypto';
import { removeOaepPadding } from '#keyblock';
import { keyObjectOf } from '../backend.js';
import type { ExchangeBackend } from '../exchange-backend.js';
import { algorithmOf, curveOf, specOf, type ExchangeKeySpec } from '../exchange-keys.js';
import type { Pkcs11Backend } from './backend.js';
import { returnCode } from './cryptoki.js';
import { generateRsaKey } from './generate.js';
import { curveParameters, importPrivateKey } from './import.js';
import { wholeOrNothing } from './keys.js';
import { privateKeyTemplate, type KeyTerms } from './objects.js';
import type { Operation, Session } from './session.js';
import { firstWay, WrongAnswer } from './ways.js';

/** What precedes a SHA-256 digest in a PKCS#1 v1.5 signature (RFC 8017 9.2, note 1). */
const digestInfo = Buffer.from('3031300D060960864801650304020105000420', 'hex');

/** What tokens answer, once an operation has begun, when the ciphertext is at fault. */
const badCiphertext = /^CKR_(ENCRYPTED_DATA_|DATA_|ARGUMENTS_BAD|FUNCTION_FAILED|GENERAL_ERROR)/;

/** Some tokens leave out leading zeros. */
function atWidth(value: Buffer, bytes: number): Buffer {
  if (value.length >= bytes) return value;
  const wide = Buffer.concat([Buffer.alloc(bytes - value.length), value]);
  value.fill(0);
  return wide;
}

/** Exchange keys as unextractable token objects. A new key is kept only if the token proves that it can use it. */
export class TokenExchange implements ExchangeBackend {
  constructor(private readonly backend: Pkcs11Backend) {}

  generate(label: string, spec: ExchangeKeySpec) {
    return this.create(label, spec, 'make', async (session, terms) =>
      spec.type === 'exchange-ec'
        ? generateEcKey(session, spec.bits, terms)
        : keyObjectOf((await generateRsaKey(session, spec.bits, terms)).publicKey),
    );
  }

  async install(label: string, key: KeyObject) {
    const { reference } = await this.create(label, specOf(key), 'import', async (session, terms) => {
      await importPrivateKey(session, key, terms);
      return createPublicKey(key);
    });
    return reference;
  }

  agree(id: Buffer, peer: KeyObject) {
    return this.backend.token.use((session) => agree(session, id, peer));
  }

  sign(id: Buffer, message: Buffer) {
    return this.backend.token.use((session) => sign(session, id, message));
  }

  decrypt(id: Buffer, ciphertext: Buffer) {
    return this.backend.token.use((session) => decrypt(session, id, ciphertext));
  }

  private create(
    label: string,
    spec: ExchangeKeySpec,
    verb: string,
    make: (session: Session, terms: KeyTerms) => Promise<KeyObject>,
  ) {
    return this.backend.token.use((session) => {
      const { ck } = session;
      const id = this.backend.newId();
      const isEc = spec.type === 'exchange-ec';
      const uses = isEc ? [ck.CKA_DERIVE] : [ck.CKA_SIGN, ck.CKA_DECRYPT];
      return firstWay(session, `${verb} and use an exchange key for ${algorithmOf(spec)}`, {
        [isEc ? 'CKK_EC' : 'CKK_RSA']: () =>
          wholeOrNothing(session, [id], async () => {
            const publicKey = await make(session, { id, label, uses, temporary: this.backend.temporary });
            if (!(await (isEc ? agrees : signsAndDecrypts)(session, id, publicKey))) throw new WrongAnswer();
            return { reference: id, publicKey };
          }),
      });
    });
  }
}

async function agrees(session: Session, id: Buffer, publicKey: KeyObject): Promise<boolean> {
  const peer = generateKeyPairSync('ec', { namedCurve: curveOf(specOf(publicKey).bits) });
  return diffieHellman({ privateKey: peer.privateKey, publicKey }).equals(await agree(session, id, peer.publicKey));
}

async function signsAndDecrypts(session: Session, id: Buffer, key: KeyObject): Promise<boolean> {
  const sample = randomBytes(24);
  const opened = await decrypt(session, id, publicEncrypt({ key, oaepHash: 'sha256' }, sample));
  return verify('sha256', sample, key, await sign(session, id, sample)) && opened?.equals(sample) === true;
}

async function generateEcKey(session: Session, bits: number, terms: KeyTerms): Promise<KeyObject> {
  const { ck } = session;
  const crv = curveOf(bits);
  const { publicKey } = await session.call(
    'C_GenerateKeyPairAsync',
    { mechanism: ck.CKM_EC_KEY_PAIR_GEN },
    [
      { type: ck.CKA_TOKEN, value: false },
      { type: ck.CKA_EC_PARAMS, value: curveParameters[crv] },
    ],
    privateKeyTemplate(ck, ck.CKK_EC, terms),
  );
  const point = await session.discarding([publicKey], () => session.attribute(publicKey, ck.CKA_EC_POINT));
  // The point ends with x and y, whether or not the token puts an OCTET STRING around it.
  const width = Math.ceil(bits / 8);
  const [x, y] = [point.subarray(-2 * width, -width), point.subarray(-width)].map((part) => part.toString('base64url'));
  try {
    return createPublicKey({ key: { kty: 'EC', crv, x, y }, format: 'jwk' });
  } catch {
    throw new WrongAnswer();
  }
}

/** The shared secret leaves the token, as PKCS#11 has no mechanism for TR-31. The private key does not. */
async function agree(session: Session, id: Buffer, peer: KeyObject): Promise<Buffer> {
  const { ck } = session;
  const key = await session.find(id);
  const { x = '', y = '' } = peer.export({ format: 'jwk' });
  const point = Buffer.concat([Buffer.of(4), Buffer.from(x, 'base64url'), Buffer.from(y, 'base64url')]);
  const width = (point.length - 1) / 2;
  const derive = (publicData: Buffer) => async () => {
    const parameter = { type: ck.CK_PARAMS_EC_DH, kdf: ck.CKD_NULL, publicData };
    const secret = await session.call('C_DeriveKeyAsync', { mechanism: ck.CKM_ECDH1_DERIVE, parameter }, key, [
      { type: ck.CKA_CLASS, value: ck.CKO_SECRET_KEY },
      { type: ck.CKA_KEY_TYPE, value: ck.CKK_GENERIC_SECRET },
      { type: ck.CKA_TOKEN, value: false },
      { type: ck.CKA_SENSITIVE, value: false },
      { type: ck.CKA_EXTRACTABLE, value: true },
      { type: ck.CKA_VALUE_LEN, value: width },
    ]);
    return atWidth(await session.discarding([secret], () => session.attribute(secret, ck.CKA_VALUE)), width);
  };
  // A token that takes both forms guesses which it has, and can mistake a bare point for DER. So DER is tried first.
  const length = point.length < 128 ? [point.length] : [0x81, point.length];
  return firstWay(session, 'give out an ECDH secret', {
    'a point in DER': derive(Buffer.concat([Buffer.of(4, ...length), point])),
    'a bare point': derive(point),
  });
}

async function sign(session: Session, id: Buffer, message: Buffer): Promise<Buffer> {
  const { ck } = session;
  const key = await session.find(id);
  const by = (mechanism: number, data: Buffer) => () =>
    session.perform({ kind: 'Sign', mechanism: { mechanism }, key, data, bytes: 512 });
  const digest = Buffer.concat([digestInfo, createHash('sha256').update(message).digest()]);
  return firstWay(session, 'sign with RSA and SHA-256', {
    CKM_SHA256_RSA_PKCS: by(ck.CKM_SHA256_RSA_PKCS, message),
    CKM_RSA_PKCS: by(ck.CKM_RSA_PKCS, digest),
  });
}

/** A bad ciphertext is an answer, not a reason to try another way, so that no kind of fault takes a path of its own. */
async function decrypt(session: Session, id: Buffer, data: Buffer): Promise<Buffer | undefined> {
  const { ck } = session;
  const key = await session.find(id);
  const by = async (mechanism: Operation['mechanism']) => {
    await session.call('C_DecryptInit', mechanism, key);
    return session.call('C_DecryptAsync', data, Buffer.alloc(512)).catch((error: unknown) => {
      if (badCiphertext.test(returnCode(error))) return undefined;
      throw error;
    });
  };
  const parameter = { type: ck.CK_PARAMS_RSA_OAEP, hashAlg: ck.CKM_SHA256, mgf: ck.CKG_MGF1_SHA256, source: 1 };
  return firstWay(session, 'decrypt RSA-OAEP with SHA-256', {
    CKM_RSA_PKCS_OAEP: () => by({ mechanism: ck.CKM_RSA_PKCS_OAEP, parameter }),
    // SoftHSM 2.6 has OAEP with SHA-1 alone.
    CKM_RSA_X_509: async () => {
      const block = await by({ mechanism: ck.CKM_RSA_X_509 });
      return block && removeOaepPadding(atWidth(block, data.length));
    },
  });
}
