import { z } from 'zod';
import { id, merchantName, pageOf, paging, reason, route, serial, time } from './route.js';

/** The signs of tampering that raise an alert. */
export const alertKinds = [
  'clear-card-data',
  'device-failures',
  'token-failures',
  'ksn-reuse',
  'unexpected-swipe',
] as const;
export type AlertKind = (typeof alertKinds)[number];

export const alert = z.object({
  id,
  kind: z.enum(alertKinds),
  state: z.enum(['open', 'acknowledged']),
  message: z.string(),
  merchant: z.string(),
  device: z.string().nullable().describe("Null unless it is known to be one of the merchant's"),
  token: z.string().nullable().describe('The name of the token or person whose request raised it'),
  count: z.number().describe('How often it was seen, up to its acknowledgement'),
  raisedAt: time,
  lastSeenAt: time,
  acknowledgedAt: time.nullable(),
  acknowledgedBy: z.string().nullable(),
  reason: z.string().nullable(),
});
export type Alert = z.output<typeof alert>;

export const alertRoutes = {
  listAlerts: route('GET /v1/alerts', 'alerts:read', 'List alerts, newest first', {
    input: z.strictObject({
      state: alert.shape.state.optional(),
      kind: alert.shape.kind.optional(),
      merchant: merchantName.optional(),
      device: serial.optional(),
      ...paging,
    }),
    output: pageOf(alert),
  }),
  acknowledgeAlert: route('POST /v1/alerts/:id/acknowledge', 'alerts:acknowledge', 'Close an alert, on the record', {
    input: z.strictObject({ id, reason }),
    output: alert,
  }),
};
