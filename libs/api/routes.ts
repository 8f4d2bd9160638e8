import { accessRoutes } from './access.js';
import { alertRoutes } from './alerts.js';
import { approvalRoutes } from './approvals.js';
import { auditRoutes } from './audit.js';
import { batchRoutes } from './batches.js';
import { ceremonyRoutes } from './ceremonies.js';
import { checklistRoutes } from './checklist.js';
import { custodyRoutes } from './custody.js';
import { decryptionRoutes } from './decryption.js';
import { deviceRoutes } from './devices.js';
import { exchangeRoutes } from './exchange.js';
import { facilityRoutes } from './facility.js';
import { keyRoutes } from './keys.js';
import { lineRoutes } from './line.js';
import { macRoutes } from './macs.js';
import { operationRoutes } from './operations.js';
import { policyRoutes } from './policy.js';
import { profileRoutes } from './profiles.js';
import { rangeRoutes } from './ranges.js';
import { reportRoutes } from './reports.js';
import type { Route } from './route.js';
import { runRoutes } from './runs.js';
import { shiftRoutes } from './shifts.js';
import { shippingRoutes } from './shipping.js';

function tagged<Group extends Record<string, Route>>(name: string, description: string, group: Group): Group {
  const tag = { name, description };
  return Object.fromEntries(Object.entries(group).map(([key, route]) => [key, { ...route, tag }])) as Group;
}

/** The whole HTTP contract. The service, the client and the OpenAPI document are all made from it. */
export const routes = {
  ...tagged('Service', 'Health, sealing, metrics, backups and webhooks.', { ...operationRoutes, ...checklistRoutes }),
  ...tagged('Custody', 'Moving the keys into a token, and automatic unsealing.', custodyRoutes),
  ...tagged('Access', 'Logins, users, tokens, merchants and stations.', accessRoutes),
  ...tagged('Approvals', 'Requests that wait for a second person.', approvalRoutes),
  ...tagged('Policy', 'The controls that a key room can turn on.', policyRoutes),
  ...tagged('Keys', 'Keys, their grants and their life cycle.', keyRoutes),
  ...tagged('Key exchange', 'Partners, and keys sent and received by ECDH or TR-34.', exchangeRoutes),
  ...tagged('Ranges', 'KSNs that Keyroom chooses, and initial keys for lists of terminals.', rangeRoutes),
  ...tagged('Ceremonies', 'Keys in components, and rotation of the master key.', ceremonyRoutes),
  ...tagged('Profiles', 'What a reader should hold, and EMV CA key sets.', profileRoutes),
  ...tagged('Batches', 'The readers that may be provisioned, and what became of each.', batchRoutes),
  ...tagged('Runs', 'How a station provisions a reader, step by step.', { ...runRoutes, ...lineRoutes }),
  ...tagged('Shifts', 'The two people who answer for the runs of a line.', shiftRoutes),
  ...tagged('Devices', 'The record of each reader.', deviceRoutes),
  ...tagged('Shipping', "Each reader's chain of custody, and cartons.", shippingRoutes),
  ...tagged('Decryption', "From a reader's output to card data.", decryptionRoutes),
  ...tagged('Alerts', 'Signs of tampering, and their acknowledgement.', alertRoutes),
  ...tagged('MACs', "MACs of readers' requests and of responses to them, under DUKPT.", macRoutes),
  ...tagged('Audit', 'Search, export and verification of the audit trail.', auditRoutes),
  ...tagged('Reports', 'Reports in PDF, CSV and JSON, and the names on them.', { ...reportRoutes, ...facilityRoutes }),
};
export type RouteName = keyof typeof routes;
