import type { PolicyControl, Status } from '#api';
import type { CustodyAccount } from './custody.js';

/** A rehearsal has the rules of production, but no report of it may say that it is production. */
export type Environment = Status['environment'] | 'rehearsal';

export const environmentOf = ({ environment, rehearsal }: Status): Environment =>
  rehearsal ? 'rehearsal' : environment;

/** What a report must know of the installation besides its tables. */
export interface Room {
  environment: Environment;
  custody: CustodyAccount;
  controlsOn: readonly PolicyControl[];
}
