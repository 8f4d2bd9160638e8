import { z } from 'zod';
import { limits } from './limits.js';
import { name, problem, route, serial, text } from './route.js';

const swipeText = z.string().max(limits.swipe, 'a swipe is at most 16 KiB');

export const reference = text(100);

export const decryptItem = z.strictObject({
  payload: swipeText.optional().describe("The reader's whole output; or give `ksn` and `ciphertext`"),
  device: serial.optional().describe("The reader's serial, for output that has no KSN"),
  key: name.optional().describe('Try only this key'),
  ksn: z.string().max(100).optional().describe('Hex: 20 digits for TDES DUKPT, 24 for AES DUKPT'),
  ciphertext: swipeText.optional().describe('The encrypted bytes alone, in hex'),
  variant: z.enum(['pin', 'data']).optional().describe('Default: each variant that the key serves'),
  iv: z.string().max(100).optional().describe('Hex. Default: zeros. Needs a token that reveals'),
  reference: reference
    .optional()
    .describe('Your own name for the swipe, kept on the trail. Refused if it could be a card number'),
});
export type DecryptItem = z.output<typeof decryptItem>;

export const card = z.object({
  maskedPan: z
    .string()
    .nullable()
    .describe('Null when the data holds no card number, or none that is safe to show a masked token'),
  pan: z.string().optional().describe('Only for a token that reveals, as are `name` and `tracks`'),
  expiry: z.string().nullable().describe('YYMM'),
  serviceCode: z.string().nullable(),
  name: z.string().optional(),
  luhnValid: z.boolean().nullable(),
});

export const decryption = z.object({
  card,
  fingerprint: z
    .string()
    .nullable()
    .describe(
      'The same for every swipe of this card number at this merchant. Null if there is none, or it is withheld',
    ),
  reference: z.string().optional().describe('As it was sent'),
  tracks: z
    .object({ track1: z.string().optional(), track2: z.string().optional(), track3: z.string().optional() })
    .optional(),
  emv: z
    .record(z.string(), z.object({ name: z.string().optional(), value: z.string() }))
    .optional()
    .describe("By tag. A masked answer leaves out the cardholder's tags, and any tag that could carry hidden digits"),
  wallet: z.unknown().optional().describe('Google Wallet or ISIS data; withheld from a masked answer'),
  format: z.enum(['bezel5', 'idtech', 'magtek', 'mpos', 'raw']),
  mac: z
    .enum(['verified', 'mismatch'])
    .optional()
    .describe("Present if the reader's message had a MAC that could be checked"),
  device: z.string().optional(),
  ksn: z.string().optional(),
  replay: z.boolean().describe('This KSN has been decrypted before'),
  warnings: z.array(z.string()).optional(),
});
export type Decryption = z.output<typeof decryption>;

export const reencryption = decryption
  .pick({ card: true, fingerprint: true, reference: true, device: true, ksn: true, mac: true, replay: true })
  .extend({
    key: z.string(),
    kcv: z.string(),
    algorithm: z.enum(['aes-gcm', 'tdes-cbc']),
    iv: z.string(),
    ciphertext: z.string(),
    tag: z.string().optional(),
  });
export type Reencryption = z.output<typeof reencryption>;

export const decryptionRoutes = {
  decrypt: route('POST /v1/decrypt', 'cards:decrypt', 'Decrypt one swipe', {
    input: decryptItem,
    output: decryption,
    idempotent: true,
  }),
  decryptBatch: route('POST /v1/decrypt/batch', 'cards:decrypt', 'Decrypt many swipes; each fails on its own', {
    input: z.strictObject({
      items: z
        .array(z.unknown().describe('As the body of POST /v1/decrypt'))
        .max(limits.decryptItems, 'a batch holds at most 1,000 items'),
    }),
    output: z.object({ results: z.array(z.union([decryption, z.object({ error: problem })])) }),
    idempotent: true,
  }),
  reencrypt: route('POST /v1/reencrypt', 'cards:decrypt', "Pass card data on under a processor's key", {
    input: decryptItem.extend({
      to: name.describe('A data-aes or data-tdes key that is granted to the merchant'),
      content: z.enum(['json', 'track1', 'track2', 'pan']).default('json'),
    }),
    output: reencryption,
    idempotent: true,
  }),
};
