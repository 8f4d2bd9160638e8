/** An error meant for the user, with a stable code and a complete message. */
export class Failure extends Error {
  constructor(
    readonly code: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export class UsageError extends Failure {
  constructor(message: string) {
    super('usage', message);
  }
}

export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

const causes: Record<string, string> = {
  EACCES: 'permission denied',
  EDQUOT: 'the disk quota is used up',
  EEXIST: 'a file of that name is in the way',
  EISDIR: 'it is a folder',
  ELOOP: 'it is a loop of symbolic links',
  ENAMETOOLONG: 'the name is too long',
  ENOENT: 'no such file or folder',
  ENOSPC: 'the disk is full',
  ENOTDIR: 'part of its path is not a folder',
  EPERM: 'permission denied',
  EROFS: 'the file system is read-only',
};

/** Turns a system error into a message that names the file. Other errors are returned unchanged. */
export function fileFailure(verb: 'read' | 'write' | 'use', path: string, error: unknown): unknown {
  const code = codeOf(error);
  if (code === undefined || !(error instanceof Error && 'syscall' in error)) return error;
  const message = `Cannot ${verb} ${path}: ${causes[code] ?? code}.`;
  return new Failure(verb === 'read' ? 'file_unreadable' : 'file_unwritable', message, { cause: error });
}

export interface Explanation {
  code: string;
  message: string;
  status?: number;
  requestId?: string;
}

export function explain(thrown: unknown): Explanation {
  const error = thrown instanceof Error && 'path' in thrown ? fileFailure('use', String(thrown.path), thrown) : thrown;
  const message = error instanceof Error ? error.message : String(error);
  const code = codeOf(error);
  if (code === undefined) {
    return { code: 'internal', message: `Unexpected failure: ${message}\nSet KEYROOM_DEBUG=1 to see where.` };
  }
  const { problem } = error as { problem?: { status: number; requestId?: string } };
  return { code, message, status: problem?.status || undefined, requestId: problem?.requestId };
}
