import { hash, verify } from '@node-rs/argon2';
import { Secret, TOTP } from 'otpauth';
import type { Keyring } from '../custody/keyring.js';
import type { UserRecord } from '../database/entities/user.entity.js';

/** argon2id, the library's default, at RFC 9106's setting for limited memory. */
const cost = { memoryCost: 64 * 1024, timeCost: 3, parallelism: 1 };
const stepSeconds = 30;

/** The same password may be typed in composed or decomposed form. */
const normal = (password: string) => password.normalize('NFKC');

export const hashPassword = (password: string) => hash(normal(password), cost);

/** Takes as long for a user without a password, or no user at all. */
export async function passwordMatches(passwordHash: string | null | undefined, password: string): Promise<boolean> {
  if (passwordHash) return verify(passwordHash, normal(password));
  await hashPassword(password);
  return false;
}

const contextOf = (user: string) => `user ${user}`;

export function newAuthenticator(
  keyring: Keyring,
  user: string,
): { encrypted: Buffer; totpSecret: string; totpUri: string } {
  const secret = new Secret({ size: 20 });
  const totpUri = new TOTP({ issuer: 'Keyroom', label: user, secret }).toString();
  return { encrypted: keyring.encrypt(contextOf(user), Buffer.from(secret.bytes)), totpSecret: secret.base32, totpUri };
}

/** The time step of a valid code. It may be one step early or late, and must be later than the last one used. */
export function stepOfCode(keyring: Keyring, user: UserRecord, code: string): number | undefined {
  const token = code.replace(/\s/g, '');
  if (!user.totpSecret || !/^\d{6}$/.test(token)) return undefined;
  const secret = Secret.fromHex(keyring.decrypt(contextOf(user.name), user.totpSecret).toString('hex'));
  const timestamp = Date.now();
  const drift = TOTP.validate({ token, secret, timestamp, period: stepSeconds, window: 1 });
  if (drift === null) return undefined;
  const step = TOTP.counter({ period: stepSeconds, timestamp }) + drift;
  return step > user.totpStep ? step : undefined;
}
