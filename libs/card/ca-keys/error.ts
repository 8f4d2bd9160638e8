export type CaKeyErrorCode =
  | 'ca_keys_too_large'
  | 'ca_keys_unreadable'
  | 'ca_key_invalid'
  | 'ca_key_checksum'
  | 'ca_key_ambiguous'
  | 'ca_key_conflict'
  | 'ca_key_unsupported';

/** A CA key file that cannot be used. The message names the row and never repeats the file's content. */
export class CaKeyError extends Error {
  override readonly name = 'CaKeyError';

  constructor(
    readonly code: CaKeyErrorCode,
    message: string,
  ) {
    super(message);
  }
}

export const unreadable = (message: string) => new CaKeyError('ca_keys_unreadable', message);
