import { constants, createCipheriv, publicDecrypt, randomBytes, type KeyObject } from 'node:crypto';
import { maskedBdk } from '#dukpt';
import { keyObjectOf, publicKeyOf, type HostPublicKey } from '../backend.js';
import { returnCode } from './cryptoki.js';
import { generateAesKey, generateRsaKey } from './generate.js';
import { importPrivateKey, importSecretKey } from './import.js';
import type { KeyTerms } from './objects.js';
import type { Operation, Session } from './session.js';
import { firstWay, WrongAnswer } from './ways.js';

/** Where a new key goes. Its uses follow from its kind. */
export type Place = Omit<KeyTerms, 'uses'>;

/** A token cannot XOR a key, so a TDES BDK is two objects: itself, and its masked twin under this ID. */
export const twinOf = (id: Buffer) => Buffer.concat([id, Buffer.of(1)]);

/** Encrypts the same whole blocks in ECB mode under each key, and joins the results. */
export async function encryptBlocks(session: Session, cipher: 'aes' | 'tdes', ids: Buffer[], data: Buffer) {
  const { ck, connection } = session;
  const [ecb, cbc, size] =
    cipher === 'aes' ? [ck.CKM_AES_ECB, ck.CKM_AES_CBC, 16] : [ck.CKM_DES3_ECB, ck.CKM_DES3_CBC, 8];
  const keys: Buffer[] = [];
  for (const id of ids) keys.push(await session.find(id));
  const encrypt = (mechanism: Operation['mechanism'], parts: Buffer[]) =>
    session.perform(
      ...keys.flatMap((key) =>
        parts.map((part) => ({ kind: 'Encrypt' as const, mechanism, key, data: part, bytes: part.length })),
      ),
    );
  // Some tokens have no ECB. CBC with a zero IV gives the same for a single block.
  const withCbc = () => {
    const blocks = Array.from({ length: data.length / size }, (_, at) => data.subarray(at * size, (at + 1) * size));
    return encrypt({ mechanism: cbc, parameter: Buffer.alloc(size) }, blocks);
  };
  if (connection.ways.get(cipher) === 'CBC') return withCbc();
  try {
    return await encrypt({ mechanism: ecb }, [data]);
  } catch (error) {
    if (returnCode(error) !== 'CKR_MECHANISM_INVALID') throw error;
    const result = await withCbc();
    connection.ways.set(cipher, 'CBC');
    return result;
  }
}

export async function rawRsa(session: Session, id: Buffer, data: Buffer): Promise<Buffer> {
  const mechanism = { mechanism: session.ck.CKM_RSA_X_509 };
  const result = await session.perform({
    kind: 'Sign',
    mechanism,
    key: await session.find(id),
    data,
    bytes: data.length,
  });
  // Some tokens leave out leading zeros.
  return result.length < data.length ? Buffer.concat([Buffer.alloc(data.length - result.length), result]) : result;
}

/** Runs `make`, and erases whatever it made under these IDs if it fails. */
export async function wholeOrNothing<T>(session: Session, ids: Buffer[], make: () => Promise<T>): Promise<T> {
  try {
    return await make();
  } catch (error) {
    for (const id of ids) await session.erase(id).catch(() => undefined);
    throw error;
  }
}

export function makeMasterKey(session: Session, place: Place): Promise<void> {
  return firstWay(session, 'make and use an AES-256 master key', {
    CKM_AES_KEY_GEN: () =>
      wholeOrNothing(session, [place.id], async () => {
        await generateAesKey(session, { ...place, uses: [session.ck.CKA_ENCRYPT] });
        // Nobody knows this key, so there is no known answer. Equal blocks must give equal results, and others not.
        const [a, b] = [randomBytes(16), randomBytes(16)];
        const forward = await encryptBlocks(session, 'aes', [place.id], Buffer.concat([a, b]));
        const back = await encryptBlocks(session, 'aes', [place.id], Buffer.concat([b, a]));
        const first = forward.subarray(0, 16);
        if (!first.equals(back.subarray(16)) || first.equals(forward.subarray(16)) || first.equals(a)) {
          throw new WrongAnswer();
        }
      }),
  });
}

/** Imports a key that only encrypts, and keeps it only if the token then gives the same answer as Node does. */
function importCipherKey(session: Session, cipher: 'aes' | 'tdes', keyType: number, key: Buffer, place: Place) {
  return wholeOrNothing(session, [place.id], async () => {
    await importSecretKey(session, keyType, key, { ...place, uses: [session.ck.CKA_ENCRYPT] });
    const block = randomBytes(16);
    const name = cipher === 'aes' ? `aes-${key.length * 8}-ecb` : key.length === 16 ? 'des-ede-ecb' : 'des-ede3-ecb';
    const expected = createCipheriv(name, key, null).setAutoPadding(false).update(block);
    if (!expected.equals(await encryptBlocks(session, cipher, [place.id], block))) throw new WrongAnswer();
  });
}

export function installAesKey(session: Session, key: Buffer, place: Place): Promise<void> {
  return firstWay(session, `hold and use an AES-${key.length * 8} key`, {
    CKK_AES: () => importCipherKey(session, 'aes', session.ck.CKK_AES, key, place),
  });
}

/** DES ignores parity bits, but some tokens refuse a key whose parity is not odd. */
function withOddParity(key: Buffer): Buffer {
  const ones = (byte: number) => (byte >> 1).toString(2).replaceAll('0', '').length;
  return key.map((byte) => (byte & 0xfe) | (1 - (ones(byte) % 2))) as Buffer;
}

export function installTdesBdk(session: Session, bdk: Buffer, place: Place): Promise<void> {
  const { ck } = session;
  const install = (id: Buffer, value: Buffer) => {
    const double = withOddParity(value);
    const triple = Buffer.concat([double, double.subarray(0, 8)]);
    return firstWay(session, 'hold and use a TDES key', {
      CKK_DES2: () => importCipherKey(session, 'tdes', ck.CKK_DES2, double, { ...place, id }),
      CKK_DES3: () => importCipherKey(session, 'tdes', ck.CKK_DES3, triple, { ...place, id }),
    }).finally(() => [double, triple].forEach((copy) => copy.fill(0)));
  };
  const twin = maskedBdk(bdk);
  return wholeOrNothing(session, [place.id], async () => {
    await install(place.id, bdk);
    await install(twinOf(place.id), twin);
  }).finally(() => twin.fill(0));
}

/** Imports a host key, or with none makes one. It is kept only if its public half undoes a raw operation. */
export function installHostKey(session: Session, key: KeyObject | undefined, place: Place): Promise<HostPublicKey> {
  const terms = { ...place, uses: [session.ck.CKA_SIGN] };
  return firstWay(session, `${key ? 'import' : 'make'} an RSA key and use it without padding`, {
    CKM_RSA_X_509: () =>
      wholeOrNothing(session, [place.id], async () => {
        if (key) await importPrivateKey(session, key, terms);
        const publicKey = key ? publicKeyOf(key) : (await generateRsaKey(session, 2048, terms)).publicKey;
        const block = randomBytes(publicKey.modulus.length).fill(0, 0, 1);
        const signature = await rawRsa(session, place.id, block);
        const opening = { key: keyObjectOf(publicKey), padding: constants.RSA_NO_PADDING };
        if (signature.compare(publicKey.modulus) >= 0 || !publicDecrypt(opening, signature).equals(block)) {
          throw new WrongAnswer();
        }
        return publicKey;
      }),
  });
}
