import { z } from 'zod';

/** `data-*` keys are a processor's keys, under which card data is passed on. */
export const keyTypes = [
  'bdk-tdes',
  'bdk-aes',
  'kek-tdes',
  'kek-aes',
  'data-tdes',
  'data-aes',
  'wallet-symmetry',
  'wallet-merchant',
  'host',
] as const;
export type KeyType = (typeof keyTypes)[number];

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
