/** A message cannot be built, or a reply cannot be read. The text never quotes either, as one may hold a key. */
export class PadError extends Error {
  override readonly name = 'PadError';

  constructor(
    readonly code: 'bad_argument' | 'bad_reply',
    message: string,
  ) {
    super(message);
  }
}
