import { accessRoutes } from './access.js';
import { approvalRoutes } from './approvals.js';
import { auditRoutes } from './audit.js';
import { batchRoutes } from './batches.js';
import { decryptionRoutes } from './decryption.js';
import { deviceRoutes } from './devices.js';
import { keyRoutes } from './keys.js';
import { operationRoutes } from './operations.js';
import { policyRoutes } from './policy.js';
import { profileRoutes } from './profiles.js';
import { reportRoutes } from './reports.js';
import { runRoutes } from './runs.js';

/** The whole HTTP contract. The service, the client and the OpenAPI document are all made from it. */
export const routes = {
  ...operationRoutes,
  ...accessRoutes,
  ...approvalRoutes,
  ...policyRoutes,
  ...keyRoutes,
  ...profileRoutes,
  ...batchRoutes,
  ...runRoutes,
  ...deviceRoutes,
  ...decryptionRoutes,
  ...auditRoutes,
  ...reportRoutes,
};
export type RouteName = keyof typeof routes;
