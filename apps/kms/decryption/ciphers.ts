import { aesDecrypt, aesWorkingKey, tdesDecrypt, workingKey, type AesKeyType, type CipherOptions } from '#dukpt';

export type Cipher = 'tdes' | 'aes';
export type CipherMode = 'cbc' | 'ecb';
/** `transaction` is the transaction key itself, with no variant applied. */
export type Variant = 'data' | 'pin' | 'transaction';

export const blockBytes = { tdes: 8, aes: 16 } as const;

/** The key for card data under TDES DUKPT. "DUKPT AES" readers of that age use the same key for AES-128. */
export const trackKey = (transactionKey: Buffer, variant: Variant) =>
  workingKey(transactionKey, variant === 'data' ? 'dataRequest' : variant);

/** Under X9.24-3 the KSN does not say which usage or length of working key a reader took, so each is a candidate. */
export function aesDukptKeys(derivationKey: Buffer, ksn: Buffer, variant: Variant, cipher: Cipher): Buffer[] {
  const aesTypes = (['AES128', 'AES192', 'AES256'] as const).slice(0, derivationKey.length / 8 - 1);
  const types: readonly AesKeyType[] = cipher === 'aes' ? aesTypes : ['TDES2', 'TDES3'];
  const usages = variant === 'pin' ? (['pin'] as const) : (['dataEncrypt', 'dataBoth'] as const);
  return usages.flatMap((usage) => types.map((type) => aesWorkingKey(derivationKey, ksn, usage, type)));
}

/** Each field is a message of its own. */
export function decryptFields(
  key: Buffer,
  fields: readonly Buffer[],
  cipher: Cipher,
  options: CipherOptions,
): Buffer[] {
  const decrypt = cipher === 'aes' ? aesDecrypt : tdesDecrypt;
  return fields.map((field) => (field.length === 0 ? field : decrypt(key, field, options)));
}
