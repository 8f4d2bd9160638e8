import { Secret, TOTP } from 'otpauth';
import { z } from 'zod';
import { SavedFile } from '../../connection/saved.js';

const schema = z.object({
  /** Everyone's password, and the passphrase of the backup. */
  password: z.string(),
  shares: z.array(z.string()),
  /** The first administrators', until the setting up begins. */
  invitations: z.array(z.object({ name: z.string(), invitation: z.string() })).optional(),
  staff: z.record(z.string(), z.object({ totpSecret: z.string(), token: z.string() })),
  station: z.object({ key: z.string(), certificate: z.string() }).optional(),
  /** The room has been set up. */
  ready: z.boolean(),
});

/** What a real room's people would each keep to themselves. */
export type Secrets = z.output<typeof schema>;

export const secretsIn = (folder: string) => new SavedFile(folder, 'rehearsal.json', schema);

export const codeSeconds = 30;

/** The authenticator's code, this many steps from now. The service takes one that is a step early. */
export const codeOf = (totpSecret: string, steps = 0) =>
  new TOTP({ secret: Secret.fromBase32(totpSecret) }).generate({ timestamp: Date.now() + steps * codeSeconds * 1000 });
