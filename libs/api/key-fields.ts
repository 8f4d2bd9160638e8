import { z } from 'zod';

/** `data-*` keys are a processor's keys, under which card data is passed on. */
export const symmetricKeyTypes = [
  'bdk-tdes',
  'bdk-aes',
  'kek-tdes',
  'kek-aes',
  'data-tdes',
  'data-aes',
  'wallet-symmetry',
  'wallet-merchant',
] as const;
export type SymmetricKeyType = (typeof symmetricKeyTypes)[number];

export const keyTypes = [...symmetricKeyTypes, 'host', 'exchange-ec', 'exchange-rsa'] as const;
export type KeyType = (typeof keyTypes)[number];

/** The sizes of the keys that ECDH and TR-34 use. The first is the default. */
export const exchangeKeyBits = { 'exchange-ec': [521, 384, 256], 'exchange-rsa': [3072, 4096, 2048] } as const;
export type ExchangeKeyType = keyof typeof exchangeKeyBits;
export const isExchangeKey = (type: string | undefined): type is ExchangeKeyType =>
  type === 'exchange-ec' || type === 'exchange-rsa';

/** Every length that some type of key can be generated with. */
export const keyBits = [128, 192, 256, 384, 521, 2048, 3072, 4096] as const;

export const kcv = z
  .string()
  // Consoles and forms print it in groups.
  .overwrite((text) => text.replace(/^\s*0x|[\s:\u2010-\u2015-]/gi, ''))
  .regex(/^[0-9A-Fa-f]{4,10}$/, 'a check value has 4 to 10 hex digits')
  .toUpperCase();
export const attributes = {
  exportable: z.boolean().default(false),
  cryptoperiodDays: z.number().int().min(1).max(36_500).optional(),
};
export const bits = z.literal([128, 192, 256]).optional().describe('For symmetric keys; TDES counts its parity bits');
