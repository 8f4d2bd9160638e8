import { z } from 'zod';
import { id, merchantName, name, nothing, pageOf, paging, route, text, time } from './route.js';

const hex = z
  .string()
  .max(32_768)
  .regex(/^([0-9A-Fa-f]{2})*$/, 'expected hex');

export const runCommand = z.object({
  label: z.string(),
  framing: z
    .string()
    .describe(
      'Each model has its own: `protocol2` or `blp`, `stx` or `si`. ' +
        '`swipe`: send nothing, show the label to the operator, and reply with the card output that arrives. ' +
        '`power-cycle`: the same, but reply with `:` once the reader has restarted',
    ),
  message: hex.describe('Unframed'),
  reply: z.string().describe("How to tell that the reply is complete, in the model's own terms"),
  repeatable: z.boolean().describe('May be sent again after silence or a damaged reply'),
  secret: z.boolean().describe('Redact the command and its reply in traces'),
  mustAck: z.boolean().describe('Send no more of this step unless the reader accepts it'),
  keepsMode: z
    .boolean()
    .optional()
    .describe(
      'The reader is in a mode that other messages end. Send this once, and after silence send nothing to recover',
    ),
  optional: z
    .boolean()
    .describe('Silence is an answer: send it once, report it and, unless `mustAck`, wait only briefly and carry on'),
  guarded: z.boolean().describe("Send the step's guard first"),
  stage: z.object({ title: z.string(), progress: z.number() }).optional().describe('To show from this command on'),
});
export type RunCommand = z.output<typeof runCommand>;

export const runReply = z.discriminatedUnion('status', [
  z.strictObject({ status: z.literal('ok'), message: hex.describe('Unframed') }),
  z.strictObject({ status: z.enum(['silent', 'garbled']) }),
]);
export type RunReply = z.output<typeof runReply>;

export const dialectFinding = z.object({
  field: z.string(),
  value: z.string().nullable().describe('Null: not settled'),
  evidence: z.string(),
});

export const runResult = z.object({
  outcome: z.enum(['provisioned', 'qualified', 'refused', 'failed']),
  code: z.string().describe('`ok`, or the cause'),
  message: z.string().describe('What happened and what to do'),
  warnings: z.array(z.string()),
  alreadyDone: z.boolean().optional().describe('It had passed before, in the same batch if any, and was only checked'),
  keys: z
    .array(z.object({ slot: z.number(), ksn: z.string(), kcv: z.string() }))
    .optional()
    .describe("For a provisioned reader: each DUKPT slot's initial KSN, and its initial key's check value"),
  findings: z.array(dialectFinding).optional().describe('For a qualification'),
});
export type RunResult = z.output<typeof runResult>;

export const batchTotals = z.object({
  listed: z.number(),
  provisioned: z.number(),
  failed: z.number(),
  unfinished: z.number().describe('Readers whose first run has not ended: it is going on, or its station has gone'),
  neverSeen: z.number(),
  unlisted: z.number(),
});
export type BatchTotals = z.output<typeof batchTotals>;

export const runStep = z.object({
  run: id,
  step: z.number().describe('Post it back with the replies'),
  model: z.string().optional().describe('The model of reader that the commands are for'),
  serial: z.string().nullable(),
  title: z.string(),
  progress: z.number().describe('0 to 1'),
  prompt: z.string().optional().describe('Something for the operator to do. Show it before the pause'),
  pauseMs: z.number().describe('Wait this long first'),
  guard: z
    .object({ command: runCommand, reply: hex, after: z.boolean().describe('Send it after the last command too') })
    .nullable()
    .describe(
      'Asks the reader who it is. Send it before each guarded command, and after silence or a power-on ' +
        'character. If the reply differs, send nothing more and abort with `reader_swapped`',
    ),
  commands: z
    .array(runCommand)
    .describe('In order, one at a time. Stop at the first that gets no reply, unless it is optional. May be empty'),
  result: runResult.nullable().describe('Set when the run is over'),
  batch: batchTotals.nullable().describe('With the result of a run in a batch'),
});
export type RunStep = z.output<typeof runStep>;

export const run = z.object({
  id,
  station: z.string(),
  port: z.string(),
  operator: z.string().describe('Who is logged in at the station'),
  operators: z.array(z.string()).describe('Both people of its shift; outside a shift, the operator alone'),
  serial: z.string().nullable(),
  batch: z.string().nullable(),
  title: z.string(),
  progress: z.number(),
  result: runResult.nullable(),
  startedAt: time,
  updatedAt: time,
});
export type Run = z.output<typeof run>;

const opening = {
  id: id.describe('Chosen by the station, so that a lost answer can be asked for again'),
  port: text(200),
  maxFrameBytes: z.number().int().min(1).optional().describe("The longest command that the reader's link can carry"),
  station: text(64).optional().describe('A label for the display; a client certificate overrides it'),
};

export const runRoutes = {
  openRun: route('POST /v1/runs', 'runs:drive', 'Open a run for one reader, by batch or by profile and merchant', {
    input: z.strictObject({
      ...opening,
      batch: name.optional(),
      profile: name.optional(),
      merchant: merchantName.optional(),
      scanned: text(200)
        .optional()
        .describe("In a batch: the barcode on the reader, which must be the reader's own serial"),
    }),
    output: runStep,
  }),
  getRunModel: route('GET /v1/run-model', 'runs:drive', 'The model of reader that a batch or a profile is for', {
    input: z.strictObject({ batch: name.optional(), profile: name.optional() }),
    output: z.object({ model: z.string() }),
  }),
  openQualification: route('POST /v1/qualifications', 'runs:drive', "Open a run that finds a reader's dialect", {
    input: z.strictObject({
      ...opening,
      hostKey: name.describe('The host key that the reader trusts'),
      replaceHostKeyWith: name.optional().describe('Settles `I2`, and leaves the reader trusting this key'),
      eraseCaKeys: z.boolean().default(false).describe('Settles whether erasing the CA keys spares the host key'),
    }),
    output: runStep,
  }),
  advanceRun: route('POST /v1/runs/:id/replies', 'runs:drive', "Post a step's replies and get the next; repeatable", {
    input: z.strictObject({ id, step: z.number().int().min(0), replies: z.array(runReply).max(256) }),
    output: runStep,
  }),
  abortRun: route('POST /v1/runs/:id/abort', 'runs:drive', 'End a run that the station cannot carry on', {
    input: z.strictObject({
      id,
      code: z.enum(['link_lost', 'reader_swapped', 'reader_silent', 'reader_garbled', 'stopped', 'paused']),
    }),
    output: runStep,
  }),
  listRuns: route('GET /v1/runs', 'batches:read', 'List runs, newest first', {
    input: z.strictObject({ batch: name.optional(), ...paging }),
    output: pageOf(run),
  }),
  watchLine: route('GET /v1/line/events', 'batches:read', 'Server-sent `run` events: recent runs, then each change', {
    input: z.strictObject({ batch: name.optional() }),
    output: nothing,
    stream: 'text/event-stream',
  }),
};
