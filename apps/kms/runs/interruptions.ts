import { failure } from './script.js';

const resume = 'Plug the reader in again, here or at any station; the run will pick up where it stands.';

/** Why a run can end without the service deciding it. */
const interruptions = {
  link_lost: `The link to the reader was lost. ${resume}`,
  reader_swapped: 'Another reader was plugged in during the run. Run each of the two again.',
  reader_silent: `The reader stopped answering. Check its cable and power. ${resume}`,
  reader_garbled: `The reader's answers are damaged. Check its cable. ${resume}`,
  stopped: `The station was stopped. ${resume}`,
  paused: `A login or a shift ended during the run. ${resume}`,
  run_abandoned: `The station stopped answering. ${resume}`,
};

export type Interruption = keyof typeof interruptions;

export const interruption = (code: Interruption) => failure(code, interruptions[code]);
