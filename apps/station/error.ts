export { runError, LinkError as StationError, type LinkErrorCode as StationErrorCode } from '#link';

const abortCodes = ['link_lost', 'reader_silent', 'reader_garbled', 'reader_swapped', 'stopped'] as const;

/** The reasons for which a station aborts a run. */
export type AbortCode = (typeof abortCodes)[number];

export const isAbortCode = (code: string): code is AbortCode => abortCodes.some((known) => known === code);

const lineCodes = ['unauthenticated', 'shift_required', 'shift_ended', 'scan_required', 'unknown_run'];

/** Whether a refusal is of who is at the station or of what they did, and so says nothing against the reader. */
export const isLineCode = (code: string): boolean => lineCodes.includes(code);
