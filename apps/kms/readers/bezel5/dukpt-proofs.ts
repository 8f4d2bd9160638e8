import { timingSafeEqual } from 'node:crypto';
import { deriveTransactionKey, tdesDecrypt, tdesEncrypt, workingKey } from '#dukpt';
import { keyTestInput, sessionIdBlock, sessionIdKey, type Dialect } from '#protocol';

export interface KeyProof {
  ksn: Buffer;
  pinBlock: Buffer;
}

export interface SessionChallenge {
  ksn: Buffer;
  encryptedRandom: Buffer;
}

const ecb = { mode: 'ecb' } as const;

/** Whether the reply to `90 06` was made with a key that descends from this initial key (PM098 p. 130). */
export function provesKey(initialKey: Buffer, { ksn, pinBlock }: KeyProof): boolean {
  const pinKey = workingKey(deriveTransactionKey(initialKey, ksn), 'pin');
  return timingSafeEqual(tdesEncrypt(pinKey, Buffer.from(keyTestInput.clearPinBlock, 'hex'), ecb), pinBlock);
}

/** The reader's random, and the key under which it expects `90 02` (PM098 p. 135). */
export function openSessionChallenge(initialKey: Buffer, { ksn, encryptedRandom }: SessionChallenge, dialect: Dialect) {
  const currentKey = workingKey(deriveTransactionKey(initialKey, ksn), dialect.sessionKey);
  const random = tdesDecrypt(currentKey, encryptedRandom, ecb);
  return { random, key: sessionIdKey(currentKey, random, dialect) };
}

/** The data of `90 02`. */
export function encryptSessionId(
  initialKey: Buffer,
  challenge: SessionChallenge,
  id: Buffer,
  dialect: Dialect,
): Buffer {
  const { random, key } = openSessionChallenge(initialKey, challenge, dialect);
  return tdesEncrypt(key, sessionIdBlock(random, id), { mode: dialect.sessionCipher });
}
