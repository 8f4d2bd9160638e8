import { z } from 'zod';
import { approval } from './approvals.js';
import { id, name, nothing, route, text, time } from './route.js';

/** The controls that a room can turn on. Each adds a step, so each is off until it is asked for. */
export const policyControls = [
  'host-key-backup',
  'bdk-assignment',
  'one-batch-per-serial',
  'two-person-release',
  'destruction-delay',
  'two-person-injection',
] as const;
export type PolicyControl = (typeof policyControls)[number];

/** What holds while each control is on. */
export const policyDescriptions: Record<PolicyControl, string> = {
  'host-key-backup':
    'No reader is made to trust a host key that is in no backup or, with a token, in no confirmed clone.',
  'bdk-assignment': "A BDK keys a merchant's devices only if custodians have assigned it to that merchant.",
  'one-batch-per-serial': 'A serial is on one open batch at a time.',
  'two-person-release': 'Releasing a quarantine and lengthening a grace period take two people.',
  'destruction-delay': "A key's destruction waits seven days, and can be called off.",
  'two-person-injection': 'Readers are keyed only during a shift that two people have opened.',
};

const hostKeyCopies = z.object({
  name: z.string(),
  kcv: z.string(),
  backup: z
    .object({ at: time, sha256: z.string().nullable().describe('Of the file; null for the one that was restored') })
    .nullable()
    .describe('The last backup under the current master key that held it and was sent whole'),
  clone: z.object({ at: time, name: z.string() }).nullable().describe('The clone that custodians last confirmed'),
});
export type HostKeyCopies = z.output<typeof hostKeyCopies>;

export const policy = z.object({
  controls: z.array(
    z.object({
      name: z.enum(policyControls),
      on: z.boolean(),
      description: z.string(),
      waiting: id.nullable().describe('The request to turn it off, if one waits'),
    }),
  ),
  hostKeys: z.array(hostKeyCopies).describe('Those that a reader can be made to trust'),
  warnings: z.array(z.string()).describe('What does not yet meet a control that is on'),
});
export type Policy = z.output<typeof policy>;

export const policyRoutes = {
  getPolicy: route('GET /v1/policy', 'policy:read', "The room's controls, and the copies of each host key", {
    input: nothing,
    output: policy,
  }),
  setPolicyControl: route('PUT /v1/policy/:control', 'policy:write', 'Turn a control on, or ask to turn it off', {
    input: z.strictObject({ control: z.enum(policyControls), on: z.boolean() }),
    output: policy.extend({ approval: approval.nullable() }),
  }),
  confirmClone: route(
    'POST /v1/keys/:name/confirm-clone',
    'keys:write',
    'Ask to record that a clone holds a host key',
    {
      input: z.strictObject({ name, clone: text(100).describe("The second token's label or serial number") }),
      output: z.object({ approval }),
    },
  ),
};
