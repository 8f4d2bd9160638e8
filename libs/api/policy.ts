/** The controls that a room can turn on. Each adds a step, so each is off until it is asked for. */
export const policyControls = [
  'host-key-backup',
  'bdk-assignment',
  'one-batch-per-serial',
  'two-person-release',
  'destruction-delay',
] as const;
export type PolicyControl = (typeof policyControls)[number];

export const policyRoutes = {};
