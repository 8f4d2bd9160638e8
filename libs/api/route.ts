import { z } from 'zod';
import { limits } from './limits.js';
import type { Permission } from './permissions.js';

/**
 * One operation of the HTTP API. Its input is a single object: `:name` parts of the path are taken from it, and the
 * rest travels as the JSON body, or as the query for GET and uploads.
 */
export interface Route<Input extends z.ZodType = z.ZodType, Output extends z.ZodType = z.ZodType> {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  path: string;
  summary: string;
  permission: Permission | 'public';
  input: Input;
  output: Output;
  /** The input's `file` is the raw request body. */
  upload?: true;
  /** The answer is a stream of this media type instead of JSON. */
  stream?: string;
  /** An `Idempotency-Key` header makes it safe to send again. */
  idempotent?: true;
  /** Its section of the OpenAPI document. */
  tag?: { name: string; description: string };
}

type Line = `${Route['method']} /v1/${string}`;

export function route<Input extends z.ZodType, Output extends z.ZodType>(
  line: Line,
  permission: Route['permission'],
  summary: string,
  shape: Pick<Route<Input, Output>, 'input' | 'output' | 'upload' | 'stream' | 'idempotent'>,
): Route<Input, Output> {
  const [method, path] = line.split(' ') as [Route['method'], string];
  return { method, path, permission, summary, ...shape };
}

/** What a handler receives. */
export type InputOf<R extends Route> = z.output<R['input']>;
export type OutputOf<R extends Route> = z.output<R['output']>;

export const nothing = z.strictObject({});
export const done = z.object({ ok: z.literal(true) });

/** The name of a key, profile, CA key set, batch, station, token or webhook. */
export const name = z
  .string()
  .regex(
    /^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$/,
    'use 1 to 64 letters, digits, dots, dashes or underscores, starting with a letter or digit',
  );

// The ranges are \p{Cc} and \p{Cs}, spelled out because this goes into the OpenAPI document and Python has no \p.
// eslint-disable-next-line no-control-regex
const noControlCharacters = /^[^\u0000-\u001F\u007F-\u009F\uD800-\uDFFF]*$/u;

/** Free text on one line. */
export const text = (max: number) =>
  z.string().trim().min(1).max(max).regex(noControlCharacters, 'control characters are not allowed');

export const userName = z
  .string()
  .regex(/^[a-z0-9][a-z0-9._@-]{0,63}$/, 'use 1 to 64 lower-case letters, digits, dots, dashes, underscores or @');
/** These go in a URL's path, from which every client removes `.` and `..`. */
const pathText = text(64).refine((value) => value !== '.' && value !== '..', 'a dot or two dots cannot be a name');
export const merchantName = pathText;
export const serial = pathText;
export const reason = text(500);
export const id = z.uuid();
export const time = z.iso.datetime({ offset: true });

/** A small file, as base64 of its bytes, so that the service sees its real encoding. */
export const file = z
  .base64()
  .max(Math.ceil(limits.file / 3) * 4, 'the file is over the limit of 1 MiB')
  .describe('The bytes of the file, in base64');

export const paging = {
  limit: z.coerce.number<number>().int().min(1).max(limits.page, 'a page holds at most 500 rows').default(100),
  cursor: z.string().max(400).optional().describe('The `next` of the previous page'),
};
export type Paging = z.output<z.ZodObject<typeof paging>>;

export const pageOf = <Item extends z.ZodType>(item: Item) =>
  z.object({ items: z.array(item), next: z.string().nullable() });
export interface Page<Item> {
  items: Item[];
  next: string | null;
}

/** RFC 9457. `code` is stable; `detail` says what happened and what to do. */
export const problem = z.object({
  type: z.string(),
  title: z.string(),
  status: z.number(),
  code: z.string(),
  detail: z.string(),
  requestId: z.string().optional(),
});
export type ProblemDocument = z.output<typeof problem>;
