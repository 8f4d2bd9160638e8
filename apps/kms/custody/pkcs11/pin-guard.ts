import { scrypt } from 'node:crypto';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { TokenInfo } from 'pkcs11js';
import { unavailable } from '../../problem.js';
import type { Pkcs11Settings } from '../../settings/settings.js';
import { loadCryptoki, returnCode, TokenError } from './cryptoki.js';

const override = 'If you are sure of the PIN, run `keyroom hsm check --retry-pin` once, and start again.';

/** Enough to know a refused PIN again, and too little to recover it: it may be one slip away from the right one. */
async function markOf(pin: string, { label, serialNumber }: TokenInfo): Promise<string> {
  const digest = (await promisify(scrypt)(pin, `keyroom refused PIN ${label} ${serialNumber}`, 2)) as Buffer;
  return digest.toString('hex');
}

/**
 * Logs in, unless that could lock the token. The last try is never used, and a PIN that was refused is not sent again,
 * which also protects a token that reports no count. With `retry`, an operator takes the risk.
 */
export async function guardedLogin(
  { pin, token, folder }: Pkcs11Settings,
  info: TokenInfo,
  login: () => Promise<unknown>,
  retry = false,
): Promise<void> {
  const ck = loadCryptoki();
  if (info.flags & ck.CKF_USER_PIN_LOCKED) {
    throw unavailable(
      'hsm_pin_locked',
      `The PIN of the token "${token}" is locked. Its security officer must reset it.`,
    );
  }
  if (info.flags & ck.CKF_USER_PIN_FINAL_TRY && !retry) {
    throw unavailable(
      'hsm_pin_final_try',
      `One more wrong PIN would lock the token "${token}", so none was sent. ${override}`,
    );
  }
  const file = join(folder, 'refused-pins');
  const refused = (await readFile(file, 'utf8').catch(() => '')).split('\n').filter(Boolean);
  if (refused.length > 0 && !retry && refused.includes(await markOf(pin, info))) {
    throw unavailable(
      'hsm_pin_refused',
      `The token "${token}" has refused this PIN before, so it was not sent again. Correct KEYROOM_PKCS11_PIN. ${override}`,
    );
  }
  // The folder may be missing or read-only. The token's flags still protect it then.
  const record = (marks: string[]) =>
    (marks.length > 0 ? writeFile(file, `${marks.join('\n')}\n`, { mode: 0o600 }) : rm(file)).catch(() => undefined);
  try {
    await login();
  } catch (error) {
    if (!(error instanceof TokenError && returnCode(error).startsWith('CKR_PIN_'))) throw error;
    await record([...new Set([...refused, await markOf(pin, info)])].slice(-16));
    throw unavailable(
      'hsm_pin_refused',
      `The token refused its PIN (${error.returnCode}). Correct KEYROOM_PKCS11_PIN.`,
    );
  }
  if (retry && refused.length > 0) await record([]);
}
