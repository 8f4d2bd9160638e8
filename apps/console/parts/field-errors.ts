import type { z } from 'zod';
import { ApiError } from '#api';
import { count } from './values.js';

/** Messages for the checks that have none in the contract. */
const plainMessages: z.core.$ZodErrorMap = (issue) => {
  if (issue.code === 'invalid_format' && issue.format === 'url')
    return 'give an address that starts with https:// or http://';
  if (issue.code !== 'too_small' && issue.code !== 'too_big') return undefined;
  if (issue.input === '') return 'fill this in';
  const bound =
    issue.code === 'too_small' ? `at least ${count(Number(issue.minimum))}` : `at most ${count(Number(issue.maximum))}`;
  if (issue.origin === 'array') return `choose ${bound}`;
  return issue.origin === 'string' ? `use ${bound} characters` : `give a number of ${bound}`;
};

/** An error that is shown beside the field of this name. */
export class FieldError extends Error {
  constructor(
    readonly field: string,
    message: string,
  ) {
    super(message);
  }
}

/** Throws the first error in a request. Its field is the innermost name, as `ksnPrefix` is in `grants.0.ksnPrefix`. */
export function check(schema: z.ZodType, request: unknown): void {
  const issue = schema.safeParse(request, { error: plainMessages }).error?.issues[0];
  if (!issue) return;
  const field = issue.path.findLast((part) => typeof part === 'string') ?? '';
  throw new FieldError(
    field,
    issue.message.replace(/^./, (first) => first.toUpperCase()),
  );
}

export function asFieldError(failure: unknown): FieldError | undefined {
  if (failure instanceof ApiError && failure.code === 'name_taken') return new FieldError('name', failure.message);
  return failure instanceof FieldError ? failure : undefined;
}
