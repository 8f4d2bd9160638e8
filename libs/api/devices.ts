import { z } from 'zod';
import { approval } from './approvals.js';
import { auditEvent } from './audit.js';
import { merchantName, name, pageOf, paging, reason, route, serial, text, time } from './route.js';

export const deviceStates = ['provisioning', 'provisioned', 'failed', 'quarantined', 'retired'] as const;
export type DeviceState = (typeof deviceStates)[number];

/** The `output` of a device, and of a profile, whose keys encrypt PINs. Such keys serve no decryption. */
export const pinOutput = 'pin-block';

export const device = z.object({
  serial: z.string(),
  model: z
    .string()
    .describe('As a profile names it, such as `bezel5`; or `external`, if its initial key left in a key block'),
  merchant: z.string(),
  state: z.enum(deviceStates),
  reason: z.string().nullable(),
  firmware: z.string().nullable(),
  profile: z.object({ name: z.string(), version: z.number() }).nullable(),
  batch: z.string().nullable(),
  hostKey: z.string().nullable(),
  output: z.string().nullable(),
  createdAt: time,
  updatedAt: time,
});
export type Device = z.output<typeof device>;

export const injection = z.object({
  slot: z.number(),
  key: z.string(),
  initialKsn: z.string(),
  kcv: z.string().describe('Check value of the initial key'),
  state: z.enum(['issued', 'proven', 'exported', 'superseded', 'void']),
  issuedAt: time,
  provenAt: time.nullable(),
  supersededAt: time.nullable(),
  transactionsLeft: z.number().describe('As of the highest KSN seen'),
});
export type Injection = z.output<typeof injection>;

export const deviceDetail = device.extend({
  modelTitle: z.string().describe("The model's name for people"),
  slots: z.array(injection),
  loaded: z.array(z.object({ item: z.string(), evidence: z.enum(['proven', 'read-back', 'acknowledged']), at: time })),
  recorded: z.record(z.string(), z.string()).describe('Replies that are kept and never judged'),
  warnings: z.array(z.string()),
});
export type DeviceDetail = z.output<typeof deviceDetail>;

export const deviceRoutes = {
  listDevices: route('GET /v1/devices', 'devices:read', 'List devices by serial; a merchant sees its own', {
    input: z.strictObject({
      search: text(64).optional().describe('The start of a serial, in any letter case'),
      state: z.enum(deviceStates).optional(),
      merchant: merchantName.optional(),
      batch: name.optional(),
      key: name.optional().describe('Devices that hold, trust or were derived from this key'),
      ...paging,
    }),
    output: pageOf(device),
  }),
  getDevice: route('GET /v1/devices/:serial', 'devices:read', 'Show a device and its slots', {
    input: z.strictObject({ serial }),
    output: deviceDetail,
  }),
  getTimeline: route('GET /v1/devices/:serial/timeline', 'devices:read', "A device's events, newest first", {
    input: z.strictObject({ serial, show: z.enum(['history', 'decryptions']).default('history'), ...paging }),
    output: pageOf(auditEvent),
  }),
  setDeviceState: route(
    'POST /v1/devices/:serial/state',
    'devices:quarantine',
    'Quarantine a device or, as administrator, release or retire it',
    {
      input: z.strictObject({ serial, action: z.enum(['quarantine', 'release', 'retire']), reason }),
      output: device.extend({ approval: approval.nullable().describe('Set if a release takes two people') }),
    },
  ),
  renewSession: route('POST /v1/devices/:serial/renew-session', 'devices:write', 'Load a new session ID next run', {
    input: z.strictObject({ serial }),
    output: device,
  }),
  moveDevice: route('POST /v1/devices/:serial/move', 'devices:write', 'Give a device to another merchant', {
    input: z.strictObject({ serial, merchant: merchantName, reason }),
    output: z.object({ approval }),
  }),
};
