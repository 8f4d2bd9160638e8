import { z } from 'zod';
import { attributes, bits, kcv, keyTypes, symmetricKeyTypes } from './key-fields.js';
import { id, name, pageOf, paging, reason, route, text, time, userName } from './route.js';
import { idOrShortName, shortName } from './short-names.js';

const givenShare = z.object({ number: z.number(), givenBy: z.string(), givenAt: time });

/** This goes on the trail and on paper, so a component or share that is typed into the wrong field must not get in. */
const label = (max: number) =>
  text(max).refine(
    (value) => !/[0-9A-F]{32}/i.test(value.replace(/[\s:.-]/g, '')),
    'this looks like a component, which must never be recorded',
  );

const witnesses = z.array(label(100)).max(8).describe('Their names. They need no account');
const storage = z.object({ bag: z.string(), safe: z.string(), recordedAt: time });

export const ceremony = z.object({
  id,
  shortName,
  kind: z.enum(['enter', 'generate', 'master-key']),
  keyName: z.string().nullable(),
  keyType: z.enum(keyTypes).nullable(),
  bits: z.number(),
  exportable: z.boolean().describe('Whether the key will ever be able to leave, in a key block'),
  cryptoperiodDays: z.number().nullable(),
  threshold: z.number().nullable(),
  state: z.enum(['open', 'complete', 'aborted', 'expired']),
  custodians: z.array(
    z.object({
      name: z.string(),
      taken: z.boolean(),
      enteredAt: time.nullable(),
      kcv: z.string().nullable(),
      storage: storage.optional().describe('Where the custodian last said that their component or share is kept'),
    }),
  ),
  witnesses: z.array(z.object({ name: z.string(), recordedBy: z.string(), recordedAt: time })),
  currentShares: z
    .object({ needed: z.number(), given: z.array(givenShare) })
    .nullable()
    .describe('In a rotation: the shares of the master key that it replaces'),
  kcv: z.string().nullable(),
  reason: z.string().nullable(),
  openedBy: z.string(),
  openedAt: time,
  expiresAt: time,
});
export type Ceremony = z.output<typeof ceremony>;

export const ceremonyRoutes = {
  listCeremonies: route('GET /v1/ceremonies', 'keys:read', 'List ceremonies, newest first', {
    input: z.strictObject(paging),
    output: pageOf(ceremony),
  }),
  getCeremony: route('GET /v1/ceremonies/:id', 'keys:read', 'Show a ceremony', {
    input: z.strictObject({ id: idOrShortName }),
    output: ceremony,
  }),
  openCeremony: route('POST /v1/ceremonies', 'keys:write', 'Open a ceremony to enter or generate a key in components', {
    input: z.strictObject({
      kind: z.enum(['enter', 'generate']),
      name,
      type: z.enum(symmetricKeyTypes),
      bits,
      custodians: z.array(userName).min(2).max(3),
      kcv: kcv.optional().describe('The check value that the whole key must have'),
      witnesses: witnesses.optional(),
      ...attributes,
    }),
    output: ceremony,
  }),
  rotateMasterKey: route('POST /v1/master-key/rotations', 'keys:write', 'Open a ceremony for a new master key', {
    input: z.strictObject({
      custodians: z.array(userName).min(2).max(16),
      threshold: z.number().int().min(2),
      witnesses: witnesses.optional(),
    }),
    output: ceremony,
  }),
  giveCurrentShare: route(
    'POST /v1/ceremonies/:id/current-shares',
    'custody:seal',
    'Agree to a rotation with a current share',
    {
      input: z.strictObject({ id: idOrShortName, share: z.string().max(400) }),
      output: ceremony,
    },
  ),
  takeComponent: route('POST /v1/ceremonies/:id/take', 'keys:write', 'See your generated component or share, once', {
    input: z.strictObject({ id: idOrShortName }),
    output: z.object({ component: z.string(), kcv: z.string().nullable() }),
  }),
  enterComponent: route('POST /v1/ceremonies/:id/enter', 'keys:write', 'Enter your component, or type back one taken', {
    input: z.strictObject({
      id: idOrShortName,
      component: z.string().max(400),
      kcv: kcv.optional().describe("The component's check value; required in an `enter` ceremony"),
    }),
    output: ceremony,
  }),
  addWitness: route('POST /v1/ceremonies/:id/witnesses', 'keys:write', 'Record a witness of an open ceremony', {
    input: z.strictObject({ id: idOrShortName, name: label(100) }),
    output: ceremony,
  }),
  recordStorage: route('PUT /v1/ceremonies/:id/storage', 'keys:write', 'Record where your component or share is kept', {
    input: z.strictObject({
      id: idOrShortName,
      bag: label(64).describe('The number of its tamper-evident bag'),
      safe: label(100).describe('The safe, and the box in it'),
    }),
    output: ceremony,
  }),
  abortCeremony: route('POST /v1/ceremonies/:id/abort', 'keys:write', 'Abort a ceremony and erase its components', {
    input: z.strictObject({ id: idOrShortName, reason }),
    output: ceremony,
  }),
};
