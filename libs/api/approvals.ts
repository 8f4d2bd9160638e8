import { z } from 'zod';
import { id, pageOf, paging, reason, route, time } from './route.js';
import { idOrShortName, shortName } from './short-names.js';

export const approvalActions = [
  'key.create',
  'key.access',
  'key.export',
  'key.export-initial',
  'key.export-partner',
  'key.destroy',
  'key.resume',
  'key.assign',
  'key.confirm-clone',
  'key.export-bulk',
  'ksn.release',
  'partner.add',
  'ksn-range.add',
  'ksn-range.resume',
  'policy.relax',
  'audit.archive',
  'custody.migrate',
  'custody.auto-unseal',
  'ca-keys.import',
  'profile.apply',
  'batch.open',
  'device.move',
  'device.release',
  'merchant.change',
  'user.create',
  'user.change',
  'user.bind',
  'user.reset',
  'user.recover',
  'station.create',
  'tls.issue',
] as const;
export type ApprovalAction = (typeof approvalActions)[number];

const state = z.enum(['pending', 'approved', 'rejected', 'expired']);

export const approval = z.object({
  id,
  shortName,
  action: z.enum(approvalActions),
  subject: z.string(),
  summary: z.string(),
  content: z.record(z.string(), z.unknown()).describe('Exactly what will change'),
  digest: z.string().describe('SHA-256 of the action, subject and content; an approver sends it back'),
  approverRole: z.enum(['administrator', 'custodian']),
  state,
  requestedBy: z.string(),
  requestedAt: time,
  expiresAt: time,
  decidedBy: z.string().nullable(),
  decidedAt: time.nullable(),
  reason: z.string().nullable(),
  result: z
    .record(z.string(), z.string())
    .optional()
    .describe('What the action gave this caller: a key block, a certificate, or a one-time code'),
  withheld: z.string().optional().describe('Why the result may no longer be fetched'),
});
export type Approval = z.output<typeof approval>;

export const approvalRoutes = {
  listApprovals: route('GET /v1/approvals', 'approvals:read', 'List requests, newest first', {
    input: z.strictObject({ state: state.optional(), ...paging }),
    output: pageOf(approval),
  }),
  getApproval: route('GET /v1/approvals/:id', 'approvals:read', 'Show a request, with its result for the requester', {
    input: z.strictObject({ id: idOrShortName }),
    output: approval,
  }),
  approve: route('POST /v1/approvals/:id/approve', 'approvals:decide', 'Approve exactly this content', {
    input: z.strictObject({ id: idOrShortName, digest: z.string().max(64) }),
    output: approval,
  }),
  reject: route('POST /v1/approvals/:id/reject', 'approvals:reject', 'Reject or withdraw a request', {
    input: z.strictObject({ id: idOrShortName, reason }),
    output: approval,
  }),
};
