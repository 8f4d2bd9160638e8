export type LinkErrorCode =
  | 'bad_option'
  | 'port_missing'
  | 'port_busy'
  | 'port_denied'
  | 'port_unusable'
  | 'link_lost'
  | 'reader_silent'
  | 'reader_garbled'
  | 'reader_swapped'
  | 'service_unreachable'
  | 'stopped';

/** Its message says what happened and what to do. */
export class LinkError extends Error {
  override readonly name = 'LinkError';

  constructor(
    readonly code: LinkErrorCode,
    message: string,
  ) {
    super(message);
  }
}

const runErrors = {
  link_lost: 'The link to the reader was lost. Plug it in again; it will resume where it stopped.',
  reader_swapped: 'Another reader took the place of this one. Plug the first in again to finish it.',
  stopped: 'The station was stopped before this reader was done. Run it again to finish.',
};

/** The errors that end a run on any model. Each protocol words `reader_silent` and `reader_garbled` itself. */
export const runError = (code: keyof typeof runErrors): LinkError => new LinkError(code, runErrors[code]);
