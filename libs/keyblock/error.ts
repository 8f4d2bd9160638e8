export type KeyBlockErrorCode =
  | 'bad_header'
  | 'unsupported_version'
  | 'bad_length'
  | 'bad_optional_block'
  | 'bad_payload'
  | 'bad_kbpk'
  | 'bad_mac'
  | 'bad_key'
  | 'bad_padding'
  | 'bad_certificate'
  | 'bad_derivation'
  | 'bad_token'
  | 'bad_nonce'
  | 'bad_signature'
  | 'wrong_sender'
  | 'wrong_receiver'
  | 'bad_envelope';

/** A refusal of a key block. The message never holds a key or any part of the encrypted payload. */
export class KeyBlockError extends Error {
  override readonly name = 'KeyBlockError';

  constructor(
    readonly code: KeyBlockErrorCode,
    message: string,
  ) {
    super(message);
  }
}
