import { z } from 'zod';
import { id, merchantName, name, nothing, route, serial, text, time } from './route.js';

const hold = z.object({ code: z.string(), message: z.string() });

export const briefing = z.object({
  work: z
    .object({
      batch: z.string().nullable(),
      merchant: z.string(),
      profile: z.object({ name: z.string(), version: z.number() }),
      keys: z.array(z.object({ use: z.string(), name: z.string(), type: z.string(), kcv: z.string() })),
      scan: z.enum(['serial']).nullable().describe('What must be scanned for each reader'),
    })
    .nullable()
    .describe('Null if the batch or profile cannot be run'),
  operators: z.array(z.string()),
  onShift: z.boolean(),
  endsAt: time.nullable().describe('When the shift or the login ends, whichever is first'),
  secondsLeft: z.number().nullable().describe("Until then, for a station whose clock differs from the service's"),
  hold: hold.nullable().describe('The refusal that a run would get if it were opened now, whatever its reader'),
});
export type Briefing = z.output<typeof briefing>;

export const lineStation = z.object({
  name: z.string(),
  connected: z.boolean().describe('It has reported in the last 20 seconds, and has not said that it is stopping'),
  batch: z.string().nullable(),
  operators: z.array(z.string()),
  paused: z.string().nullable().describe('Why it cannot run readers'),
  startedAt: time,
  seenAt: time,
  withdrawn: z
    .array(z.object({ serial: z.string(), state: z.string() }))
    .describe('While it is connected: the readers that it has run which are now quarantined or retired'),
});
export type LineStation = z.output<typeof lineStation>;

export const lineRoutes = {
  reportStation: route('POST /v1/line/stations', 'runs:drive', 'Say that a station is running, and get what it shows', {
    input: z.strictObject({
      id: id.describe('Chosen by the station each time it starts. It reports every five seconds'),
      station: text(64).optional().describe('A label for the display; a client certificate overrides it'),
      batch: name.optional(),
      profile: name.optional(),
      merchant: merchantName.optional(),
      stopping: z.boolean().default(false),
    }),
    output: briefing,
  }),
  listLineStations: route('GET /v1/line/stations', 'batches:read', 'The stations that have run in the last day', {
    input: nothing,
    output: z.object({
      stations: z.array(lineStation).describe('One for each start, the connected first; at most 500'),
    }),
  }),
  getDeviceLabel: route('GET /v1/devices/:serial/label', 'runs:drive', "A provisioned device's label, as ZPL", {
    input: z.strictObject({ serial }),
    output: z.object({ serial: z.string(), zpl: z.string() }),
  }),
};
