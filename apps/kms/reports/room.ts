import type { PolicyControl, Status } from '#api';
import type { CustodyAccount } from './custody.js';

/** What a report must know of the installation besides its tables. */
export interface Room {
  environment: Status['environment'];
  custody: CustodyAccount;
  controlsOn: readonly PolicyControl[];
}
