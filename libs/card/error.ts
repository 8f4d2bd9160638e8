export type CardDataErrorCode =
  | 'bad_tlv'
  | 'tlv_too_deep'
  | 'bad_swipe'
  | 'bad_check_bytes'
  | 'swipe_not_encrypted'
  | 'no_card_data'
  | 'unsupported_encryption';

/** A refusal of bad input. The message gives lengths and positions, never content. */
export class CardDataError extends Error {
  override readonly name = 'CardDataError';

  constructor(
    readonly code: CardDataErrorCode,
    message: string,
  ) {
    super(message);
  }
}
