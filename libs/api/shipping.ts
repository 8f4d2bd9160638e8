import { z } from 'zod';
import { limits } from './limits.js';
import { file, merchantName, name, pageOf, paging, reason, route, serial, text, time } from './route.js';

/** The steps of a reader's chain of custody. Its latest step says where it is. */
export const shippingSteps = [
  'received',
  'packed',
  'unpacked',
  'shipped',
  'deployed',
  'returned',
  'sent-back',
  'lost',
  'destroyed',
] as const;
export type ShippingStep = (typeof shippingSteps)[number];
export const shippingStep = z.enum(shippingSteps);

export const sealStates = ['intact', 'broken'] as const;

export const stepFacts = z.object({
  seal: z.enum(sealStates).optional().describe("What an inspection of the readers' seals found"),
  carton: name.optional().describe('The name of a new carton'),
  sealNumber: text(64).optional().describe('Of the seal on the carton. A number serves once'),
  carrier: text(100).optional(),
  tracking: text(100).optional().describe("The carrier's number for the shipment"),
  place: text(200).optional().describe('Where the readers came from, went to or were installed'),
  method: text(200).optional().describe('How they were destroyed'),
  witness: text(100).optional().describe('Who saw them destroyed'),
  note: reason.optional(),
});
export type StepFacts = z.output<typeof stepFacts>;
export type StepFact = keyof StepFacts;

/** What must be said with each step, and what may be. */
export const factsOfStep: Record<ShippingStep, { required: StepFact[]; optional: StepFact[] }> = {
  received: { required: ['seal'], optional: ['place', 'carrier', 'tracking', 'note'] },
  packed: { required: ['carton', 'sealNumber'], optional: ['note'] },
  unpacked: { required: ['note'], optional: [] },
  shipped: { required: ['place'], optional: ['carrier', 'tracking', 'note'] },
  deployed: { required: [], optional: ['place', 'note'] },
  returned: { required: ['seal'], optional: ['place', 'carrier', 'tracking', 'note'] },
  'sent-back': { required: ['note'], optional: ['place', 'carrier', 'tracking'] },
  lost: { required: ['note'], optional: [] },
  destroyed: { required: ['method', 'witness'], optional: ['note'] },
};

/** What a step does to readers that have keys, in words for whoever is about to record it. */
export const effectOfStep: Partial<Record<ShippingStep, string>> = {
  'sent-back': 'A reader that has keys is quarantined, so its swipes are refused.',
  lost: 'A reader that has keys is quarantined, so its swipes are refused until an administrator releases it.',
  destroyed: 'A reader that has keys is retired, so its swipes are refused for good. This cannot be undone.',
};

export const serials = z.array(serial).min(1).max(limits.movedReaders, 'one request takes at most 10,000 readers');

const movementRequest = z.strictObject({
  step: shippingStep,
  serials: serials.optional().describe('Give one of `serials`, `file`, `batch` and `cartons`'),
  file: file.optional().describe('A list of serials in any form that a manifest may have, in base64'),
  batch: name.optional(),
  cartons: z.array(name).min(1).max(limits.page).optional(),
  ...stepFacts.shape,
});

export const movement = z.object({
  number: z.number(),
  step: shippingStep,
  count: z.number().describe('Of readers'),
  facts: stepFacts,
  recordedBy: z.string(),
  recordedAt: time,
});
export type Movement = z.output<typeof movement>;

const effects = z.object({
  serials: z.array(z.string()),
  quarantined: z.array(z.string()),
  retired: z.array(z.string()),
  warnings: z.array(z.string()).describe('What happens to keys, and which readers of a batch are left out'),
});
export type MovementEffects = z.output<typeof effects>;

export const whereabouts = z.object({
  serial: z.string(),
  step: shippingStep.describe('Its latest'),
  since: time,
  carton: z.string().nullable().describe('The carton that it is in'),
  sealBroken: z.boolean().describe('At its latest inspection'),
  merchant: z.string(),
  batch: z.string().nullable(),
});
export type Whereabouts = z.output<typeof whereabouts>;

export const cartonStates = ['packed', 'unpacked', 'shipped', 'lost'] as const;
export const carton = z.object({
  name: z.string(),
  state: z.enum(cartonStates),
  merchant: z.string(),
  sealNumber: z.string(),
  packing: movement,
  shipment: movement.nullable(),
});
export type Carton = z.output<typeof carton>;

const movementNumber = z.coerce.number<number>().int().min(1).max(2_000_000_000);

export const shippingRoutes = {
  recordMovement: route('POST /v1/movements', 'shipping:write', 'Record one step for some readers: all, or none', {
    input: movementRequest,
    output: movement.extend(effects.shape),
  }),
  previewMovement: route('POST /v1/movement-previews', 'shipping:write', 'Check a step, and record nothing', {
    input: movementRequest,
    output: effects,
  }),
  listMovements: route('GET /v1/movements', 'shipping:read', 'List recorded steps, newest first', {
    input: z.strictObject({ serial: serial.optional(), step: shippingStep.optional(), ...paging }),
    output: pageOf(movement),
  }),
  listWhereabouts: route('GET /v1/whereabouts', 'shipping:read', 'Where each reader is now, by serial', {
    input: z.strictObject({
      serial: serial.optional(),
      step: shippingStep.optional(),
      merchant: merchantName.optional(),
      batch: name.optional(),
      movement: movementNumber.optional().describe('The readers of this movement'),
      ...paging,
    }),
    output: pageOf(whereabouts),
  }),
  listCartons: route('GET /v1/cartons', 'shipping:read', 'List cartons, newest first', {
    input: z.strictObject({ state: carton.shape.state.optional(), batch: name.optional(), ...paging }),
    output: pageOf(carton),
  }),
  getCarton: route('GET /v1/cartons/:name', 'shipping:read', 'Show a carton', {
    input: z.strictObject({ name }),
    output: carton,
  }),
};
