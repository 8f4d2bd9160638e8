import { inspect } from 'node:util';
import { explain, Failure, UsageError } from './failure.js';

/** Lines for a person. Nested lists are flattened, and `false`, `null` and `undefined` are left out. */
export type Lines = string | false | null | undefined | Lines[];

export interface Outcome {
  json: object;
  text: Lines;
  warnings?: readonly string[];
  /** Makes the command exit 1, with its result still shown. */
  failure?: Failure;
}

/** Standard output was closed by its reader, such as `head`. */
class OutputClosed extends Error {}

let json = false;
let documentStarted = false;

export const wantsJson = () => json;

export function startOutput(asJson: boolean): void {
  json = asJson;
  // A failed write is reported to its callback; without a listener it would also be thrown.
  process.stdout.on('error', () => undefined);
  process.stderr.on('error', () => undefined);
}

const unprintable = /[\p{Cc}\p{Zl}\p{Zp}\u202A-\u202E\u2066-\u2069]/gu;
const escaped = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** Escapes whatever could move the cursor, start a line or reorder text on a terminal. */
export const printable = (text: string) => text.replace(unprintable, escaped);

export const toJson = (value: unknown, indent?: number) =>
  JSON.stringify(value, undefined, indent).split('\n').map(printable).join('\n');

function render(lines: Lines): string {
  if (Array.isArray(lines)) return lines.map(render).join('');
  return typeof lines === 'string' ? `${printable(lines)}\n` : '';
}

/** Resolves once the system has taken the text, so a slow reader slows the command instead of filling memory. */
export function write(text: string): Promise<void> {
  documentStarted = true;
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (error?: NodeJS.ErrnoException | null) => {
      if (!error) resolve();
      else if (error.code === 'EPIPE' || error.code === 'ERR_STREAM_DESTROYED') reject(new OutputClosed());
      else reject(new Failure('file_unwritable', `Cannot write to standard output: ${error.message}.`));
    });
  });
}

export const print = (lines: Lines) => write(render(lines));

/** Progress and advice, on standard error. */
export function note(lines: Lines): void {
  process.stderr.write(render(lines));
}

export function showHelp(text: string): void {
  process.stdout.write(json ? `${toJson({ ok: true, text }, 2)}\n` : text);
}

export function failureFields(error: unknown) {
  const explanation = explain(error);
  return { ok: false, code: explanation.code, error: explanation };
}

export async function show(outcome: Outcome): Promise<void> {
  const verdict = outcome.failure ? failureFields(outcome.failure) : { ok: true };
  if (outcome.failure) process.exitCode = 1;
  if (json) await write(`${toJson({ ...outcome.json, ...verdict }, 2)}\n`);
  else await print(outcome.text);
  note(outcome.warnings?.map((warning) => `Warning: ${warning}`));
  if (outcome.failure) fail(outcome.failure);
}

export function fail(error: unknown): void {
  if (error instanceof OutputClosed) return;
  process.exitCode = error instanceof UsageError ? 2 : 1;
  const fields = failureFields(error);
  if (json && !documentStarted) write(`${toJson(fields, 2)}\n`).catch(() => undefined);
  note(`keyroom: ${fields.error.message}`.split('\n'));
  if (process.env.KEYROOM_DEBUG === '1') note(inspect(error).split('\n'));
}

/** Exits once all output has left, whatever sockets or timers remain. */
export async function finish(): Promise<never> {
  const flushed = (stream: NodeJS.WriteStream) => new Promise((resolve) => stream.write('', resolve));
  await Promise.all([flushed(process.stdout), flushed(process.stderr)]);
  process.exit();
}
