export type DukptErrorCode =
  | 'bad_hex'
  | 'bad_ksn'
  | 'bad_counter'
  | 'bad_key_length'
  | 'bad_data_length'
  | 'bad_iv'
  | 'bad_mac_options'
  | 'bad_pin'
  | 'bad_pan'
  | 'bad_pin_block'
  | 'key_too_weak'
  | 'counter_exhausted';

/** A refusal of bad input. The message gives lengths and positions, never content. */
export class DukptError extends Error {
  override readonly name = 'DukptError';

  constructor(
    readonly code: DukptErrorCode,
    message: string,
  ) {
    super(message);
  }
}

export function checkKeyLength(key: Uint8Array, lengths: readonly number[], what: string): void {
  if (lengths.includes(key.length)) return;
  const expected = lengths.join(', ').replace(/, (\d+)$/, ' or $1');
  throw new DukptError('bad_key_length', `${what} must be ${expected} bytes long, not ${key.length}.`);
}
