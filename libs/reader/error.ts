import { LinkError } from '#link';
import { ProtocolError } from '#protocol';

export type ReaderErrorCode =
  | 'bad_argument'
  | 'port_missing'
  | 'port_busy'
  | 'port_denied'
  | 'port_unusable'
  | 'link_lost'
  | 'reader_silent'
  | 'reader_garbled'
  | 'reader_swapped'
  | 'reader_restarted'
  | 'closed'
  | 'busy'
  | 'refused'
  | 'unsupported'
  | 'no_card'
  | 'card_refused'
  | 'sector_trailer'
  | 'file_full';

/** Its message never holds a key or card data. */
export class ReaderError extends Error {
  override readonly name = 'ReaderError';

  constructor(
    readonly code: ReaderErrorCode,
    message: string,
  ) {
    super(message);
  }
}

export const linkLost = () => new ReaderError('link_lost', 'The link to the reader was lost. Open it again.');

/** Gives the link's and the protocol's errors the driver's codes. Other errors are returned unchanged. */
export function asReaderError(error: unknown): unknown {
  if (error instanceof ProtocolError) {
    if (error.code === 'refused') return new ReaderError('refused', error.message);
    const isCallers = error.code === 'bad_argument' || error.code === 'too_large';
    return new ReaderError(isCallers ? 'bad_argument' : 'reader_garbled', error.message);
  }
  if (!(error instanceof LinkError)) return error;
  switch (error.code) {
    case 'bad_option':
      return new ReaderError('bad_argument', error.message);
    case 'reader_swapped':
      return new ReaderError(error.code, 'Another reader took the place of this one. Open it again.');
    case 'link_lost':
    case 'stopped':
    case 'service_unreachable':
      return linkLost();
    default:
      return new ReaderError(error.code, error.message);
  }
}

export const rethrow = (error: unknown): never => {
  throw asReaderError(error);
};
