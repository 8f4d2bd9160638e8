import { z } from 'zod';
import { limits } from './limits.js';
import { name, route } from './route.js';

const macRequest = z.strictObject({
  ksn: z.string().max(100).describe('Hex: 20 digits for TDES DUKPT, 24 for AES DUKPT'),
  message: z
    .string()
    .max(limits.swipe, 'a message is at most 16 KiB of hex')
    .describe('The bytes that the MAC covers, in hex'),
  algorithm: z
    .enum(['retail', 'cbc', 'cmac', 'hmac-sha256'])
    .optional()
    .describe('Default: retail (X9.19) under TDES DUKPT, and cmac under AES DUKPT. cbc is ISO 9797-1 algorithm 1'),
  padding: z.literal([1, 2, 3]).optional().describe('The ISO 9797-1 method, for retail and cbc. Default: 1'),
  keyBits: z
    .literal([128, 192, 256])
    .optional()
    .describe("The working key's length under AES DUKPT. Default: the BDK's"),
  key: name.optional().describe('Use only this BDK'),
});

const macAnswer = z.object({
  algorithm: macRequest.shape.algorithm.unwrap(),
  key: z.string().describe('The BDK'),
  ksn: z.string(),
  device: z.string().optional(),
});

export const macRoutes = {
  verifyMac: route(
    'POST /v1/mac/verify',
    'cards:decrypt',
    "Verify the MAC of a reader's request; a wrong one is refused",
    {
      input: macRequest.extend({
        mac: z.string().max(200).describe('Hex: the whole MAC, or at least its first 4 bytes'),
      }),
      output: macAnswer.extend({ valid: z.literal(true) }),
    },
  ),
  generateMac: route('POST /v1/mac/generate', 'cards:decrypt', 'Generate the MAC of a response to a reader', {
    input: macRequest.extend({
      length: z.int().min(4).max(32).optional().describe('In bytes. Default: the whole MAC'),
    }),
    output: macAnswer.extend({ mac: z.string() }),
  }),
};
