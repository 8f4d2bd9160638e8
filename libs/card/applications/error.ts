/** An application file that cannot be used. The message has one line for each fault. */
export class ApplicationFileError extends Error {
  override readonly name = 'ApplicationFileError';
  readonly code = 'applications_invalid';
}

export const refuse = (message: string) => new ApplicationFileError(message);
