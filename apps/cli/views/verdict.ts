import { count } from '../io/layout.js';

/** Ends the last line of a check, as in "3 readers, with no faults". */
export const verdictOn = (warnings: string[]) =>
  warnings.length > 0 ? count(warnings.length, 'warning') : 'no faults';
