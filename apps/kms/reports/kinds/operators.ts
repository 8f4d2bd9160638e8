import { trailEvents } from '../trail.js';

/**
 * The events of these kinds for the device whose serial is this SQL expression. `kind || ''` and `OFFSET 0` leave the
 * planner only the index of devices: with any other, a report on a batch would read the batch's events for each device.
 */
export const deviceEvents = (serial: string, kinds: string[]) => `(
  SELECT * FROM ${trailEvents} e
  WHERE device = ${serial} AND kind NOT LIKE 'card.%' AND kind || '' IN (${kinds.map((kind) => `'${kind}'`).join()})
  OFFSET 0)`;

/** The people at the station for the event with this alias, as an SQL array. */
export const operatorsOf = (event: string) => `ARRAY[${event}.actor]`;
