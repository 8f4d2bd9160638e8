export const roles = ['administrator', 'custodian', 'operator', 'auditor', 'merchant', 'station'] as const;
export type Role = (typeof roles)[number];

const staff = ['administrator', 'custodian', 'operator', 'auditor'] as const;

/** Who holds each permission. A route names exactly one, or is `public`. */
export const permissions = {
  self: roles,
  'overview:read': staff,
  'custody:seal': ['administrator', 'custodian'],
  'backup:create': ['administrator'],
  'policy:read': staff,
  'policy:write': ['administrator'],
  'keys:read': ['administrator', 'custodian', 'auditor'],
  'keys:write': ['custodian'],
  'approvals:read': staff,
  'approvals:decide': ['administrator', 'custodian'],
  'approvals:reject': ['administrator', 'custodian', 'operator'],
  'access:read': ['administrator', 'custodian', 'auditor'],
  'access:write': ['administrator'],
  'access:recover': ['custodian'],
  'tokens:manage': [...staff, 'merchant'],
  'merchants:read': staff,
  'profiles:read': staff,
  'profiles:write': ['administrator'],
  'batches:read': staff,
  'batches:write': ['administrator', 'operator'],
  'devices:read': [...staff, 'merchant'],
  'devices:quarantine': ['administrator', 'operator'],
  'devices:write': ['administrator'],
  'shifts:work': ['administrator', 'operator'],
  'shipping:read': staff,
  'shipping:write': ['administrator', 'operator'],
  'runs:drive': ['operator', 'station'],
  'cards:decrypt': ['merchant'],
  'alerts:read': staff,
  'alerts:acknowledge': ['administrator', 'operator'],
  'audit:read': ['administrator', 'auditor'],
  'audit:archive': ['administrator'],
  'reports:create': ['administrator', 'auditor'],
  /** Admits to the routes of reports. Each kind also needs `reports:create`, or its own permission below. */
  'reports:ask': staff,
  'reports:ceremonies': ['administrator', 'auditor', 'custodian'],
  'reports:own-batches': ['administrator', 'auditor', 'operator'],
  'webhooks:manage': ['administrator'],
} as const satisfies Record<string, readonly Role[]>;
export type Permission = keyof typeof permissions;

export function allows(held: readonly Role[], permission: Permission): boolean {
  const holders: readonly Role[] = permissions[permission];
  return held.some((role) => holders.includes(role));
}
