import { z } from 'zod';
import { approval } from './approvals.js';
import { reason, route } from './route.js';

export const custodyRoutes = {
  migrateCustody: route('POST /v1/custody/migrate', 'keys:write', "Ask to move every key into the service's token", {
    input: z.strictObject({
      without: z
        .array(z.enum(['bdk-tdes', 'bdk-aes', 'host']))
        .max(3)
        .default([])
        .describe('Key types that the token need not be able to serve'),
    }),
    output: z.object({ approval }),
  }),
  enableAutoUnseal: route('POST /v1/custody/auto-unseal', 'keys:write', "Ask to let the service's token unseal it", {
    input: z.strictObject({}),
    output: z.object({ approval }),
  }),
  disableAutoUnseal: route(
    'POST /v1/custody/auto-unseal/off',
    'custody:seal',
    'Go back to unsealing with shares alone',
    {
      input: z.strictObject({ reason }),
      output: z.object({ keyErased: z.boolean().describe('Whether the unsealing key was erased from the token') }),
    },
  ),
};
