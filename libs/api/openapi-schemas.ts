import { z } from 'zod';
import { identity, merchant, station, token, user } from './access.js';
import { approval } from './approvals.js';
import { auditEvent, checkpoint } from './audit.js';
import { batch, batchLine } from './batches.js';
import { ceremony } from './ceremonies.js';
import { card, decryption, reencryption } from './decryption.js';
import { device, deviceDetail, injection } from './devices.js';
import { key, keyChange, keyGrant } from './keys.js';
import { attention, custodyAccount, overview, status, webhook } from './operations.js';
import { policy } from './policy.js';
import { caKey, caKeySet, plan, profile } from './profiles.js';
import { report } from './reports.js';
import { done, problem } from './route.js';
import { batchTotals, run, runCommand, runResult, runStep } from './runs.js';

export type Schema = z.core.JSONSchema.JSONSchema;

/** The parts of answers that have a name in the OpenAPI document. Any other schema is written out where it is used. */
const named: Record<string, z.ZodType> = {
  Approval: approval,
  Attention: attention,
  AuditEvent: auditEvent,
  Batch: batch,
  BatchLine: batchLine,
  BatchTotals: batchTotals,
  CaKey: caKey,
  CaKeySet: caKeySet,
  Card: card,
  Ceremony: ceremony,
  Checkpoint: checkpoint,
  Custody: custodyAccount,
  Decryption: decryption,
  Device: device,
  DeviceDetail: deviceDetail,
  Done: done,
  Identity: identity,
  Injection: injection,
  Key: key,
  KeyChange: keyChange,
  KeyGrant: keyGrant,
  Merchant: merchant,
  Overview: overview,
  Plan: plan,
  Policy: policy,
  Problem: problem,
  Profile: profile,
  Reencryption: reencryption,
  Report: report,
  Run: run,
  RunCommand: runCommand,
  RunResult: runResult,
  RunStep: runStep,
  Station: station,
  Status: status,
  Token: token,
  User: user,
  Webhook: webhook,
};

/** `refer` says which of the named schemas become a `$ref`. */
function convert(type: z.ZodType, io: 'input' | 'output', refer: (part: unknown) => boolean): Schema {
  const schema = z.toJSONSchema(type, {
    io,
    unrepresentable: 'any',
    override: ({ zodSchema, jsonSchema }) => {
      const name = Object.keys(named).find((candidate) => named[candidate] === (zodSchema as unknown));
      if (name && refer(zodSchema)) {
        for (const keyword of Object.keys(jsonSchema)) delete jsonSchema[keyword];
        jsonSchema.$ref = `#/components/schemas/${name}`;
      }
      if (jsonSchema.format) delete jsonSchema.pattern;
      // Answers may gain fields in a later release.
      if (io === 'output' && jsonSchema.additionalProperties === false) delete jsonSchema.additionalProperties;
    },
  });
  delete schema.$schema;
  return schema;
}

export const requestSchema = (type: z.ZodType): Schema => convert(type, 'input', () => false);

export const answerSchema = (type: z.ZodType, { inline = false } = {}): Schema =>
  convert(type, 'output', () => !inline);

export const namedSchemas = (): Record<string, Schema> =>
  Object.fromEntries(
    Object.entries(named).map(([name, type]) => [name, convert(type, 'output', (part) => part !== type)]),
  );
