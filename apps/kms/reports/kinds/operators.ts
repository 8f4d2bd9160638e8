import { trailEvents } from '../trail.js';

/**
 * The events of these kinds for the device whose serial is this SQL expression. `kind || ''` and `OFFSET 0` leave the
 * planner only the index of devices: with any other, a report on a batch would read the batch's events for each device.
 */
export const deviceEvents = (serial: string, kinds: string[]) => `(
  SELECT * FROM ${trailEvents} e
  WHERE device = ${serial} AND kind NOT LIKE 'card.%' AND kind || '' IN (${kinds.map((kind) => `'${kind}'`).join()})
  OFFSET 0)`;

/** The people at the station for the event with this alias, as an SQL array: those whom it names, or else its actor. */
export const operatorsOf = (event: string) => `(
  CASE WHEN strpos(${event}.detail, '"operators":[') > 0
       THEN ARRAY(SELECT json_array_elements_text(${event}.members -> 'operators'))
       ELSE ARRAY[${event}.actor] END)`;

export const loadsAlone =
  'Where a load names one operator, no second person is on record at the station. An approval is given beforehand, ' +
  'and does not show that a second person was present.';
