import { invalid } from '../../problem.js';
import type { Settings } from '../../settings/settings.js';
import { isSoftHsm, Token } from './token.js';

const needed = [
  ['CKM_AES_KEY_GEN', 'make the master key'],
  ['CKM_AES_GCM', 'protect stored keys and secrets'],
  ['CKM_DES3_ECB', 'derive TDES DUKPT initial keys'],
  ['CKM_AES_ECB', 'derive AES DUKPT initial keys'],
  ['CKM_RSA_PKCS_KEY_PAIR_GEN', 'make host keys'],
  ['CKM_RSA_X_509', 'open challenges and RSA swipes, and sign commands'],
] as const;

export interface TokenReport {
  ok: boolean;
  token: string;
  maker: string;
  model: string;
  /** SoftHSM is software, and gives no hardware protection. */
  softHsm: boolean;
  mechanisms: { name: string; purpose: string; present: boolean }[];
}

/** Logs in to the token and says which of the mechanisms that custody needs it lists. It changes nothing. */
export async function checkToken({ pkcs11 }: Settings): Promise<TokenReport> {
  if (!pkcs11)
    throw invalid('invalid_setting', 'Set KEYROOM_PKCS11_MODULE, KEYROOM_PKCS11_TOKEN and KEYROOM_PKCS11_PIN.');
  const token = new Token(pkcs11);
  try {
    const listed = await token.use((_, slot) => token.api.C_GetMechanismList(slot));
    const mechanisms = needed.map(([name, purpose]) => ({ name, purpose, present: listed.includes(token.ck[name]) }));
    const { maker, model } = token.identity;
    const ok = mechanisms.every(({ present }) => present);
    return { ok, token: pkcs11.token, maker, model, softHsm: isSoftHsm(token.identity), mechanisms };
  } finally {
    await token.close();
  }
}
