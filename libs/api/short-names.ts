import { z } from 'zod';
import { id } from './route.js';

export const shortName = z.string().describe('To read out, such as `12-kilo-tango`. It is taken wherever the ID is');

const fault = 'give an ID, or a short name such as 12-kilo-tango';

/** Of an approval or a ceremony. */
export const idOrShortName = z
  .union([id, z.string().regex(/^[1-9][0-9]{0,8}-[A-Za-z]{1,12}-[A-Za-z]{1,12}$/, fault)], fault)
  .describe('The ID or the short name');
