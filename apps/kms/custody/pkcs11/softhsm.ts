import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { resolve } from 'node:path';
import { unavailable } from '../../problem.js';
import { readDataFile, writeDataFile } from '../../settings/data-folder.js';
import { loadCryptoki } from './cryptoki.js';

const label = 'keyroom';

export function findSoftHsm(): string | undefined {
  const folders = ['/usr/lib/softhsm', '/usr/lib64/pkcs11', '/usr/local/lib/softhsm', '/opt/homebrew/lib/softhsm'];
  return folders.map((folder) => `${folder}/libsofthsm2.so`).find((path) => existsSync(path));
}

/** Makes or reuses a SoftHSM token in a folder, with its PIN beside it: for the demo and tests only. */
export async function softHsmEnvironment(folder: string): Promise<Record<string, string>> {
  const module = findSoftHsm();
  if (!module) throw unavailable('softhsm_missing', 'SoftHSM is not installed. On Debian: apt-get install softhsm2.');
  const tokens = resolve(folder, 'tokens');
  const configuration = resolve(folder, 'softhsm2.conf');
  await writeDataFile(folder, 'softhsm2.conf', `directories.tokendir = ${tokens}\nlog.level = ERROR\n`);

  let pin = await readDataFile(folder, 'pin');
  if (pin === undefined) {
    pin = randomBytes(12).toString('hex');
    await rm(tokens, { recursive: true, force: true });
    await mkdir(tokens, { mode: 0o700 });
    process.env.SOFTHSM2_CONF = configuration;
    createToken(module, pin);
    await writeDataFile(folder, 'pin', pin);
  }
  return {
    SOFTHSM2_CONF: configuration,
    KEYROOM_PKCS11_MODULE: module,
    KEYROOM_PKCS11_TOKEN: label,
    KEYROOM_PKCS11_PIN: pin,
  };
}

function createToken(module: string, pin: string): void {
  const ck = loadCryptoki();
  const api = new ck.PKCS11();
  api.load(module);
  api.C_Initialize({ flags: ck.CKF_OS_LOCKING_OK });
  try {
    // Initialising a token that is in use would wipe it.
    const blank = api.C_GetSlotList(true).find((slot) => !(api.C_GetTokenInfo(slot).flags & ck.CKF_TOKEN_INITIALIZED));
    if (blank) api.C_InitToken(blank, pin, label.padEnd(32));
    const slot = api.C_GetSlotList(true).find((one) => api.C_GetTokenInfo(one).label.trim() === label);
    if (!slot) throw unavailable('hsm_unavailable', 'SoftHSM did not make a token.');
    const session = api.C_OpenSession(slot, ck.CKF_SERIAL_SESSION | ck.CKF_RW_SESSION);
    api.C_Login(session, ck.CKU_SO, pin);
    api.C_InitPIN(session, pin);
  } finally {
    api.C_Finalize();
  }
}
