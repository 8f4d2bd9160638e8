/** The controls that a room can turn on. Each adds a step, so each is off until it is asked for. */
export const policyControls = [
  'host-key-backup',
  'bdk-assignment',
  'one-batch-per-serial',
  'two-person-release',
  'destruction-delay',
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
};

export const policyRoutes = {};
