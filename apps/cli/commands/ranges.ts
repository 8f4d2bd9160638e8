import type { KsnRange } from '#api';
import { command, group } from '../command.js';
import { call } from '../connection/connect.js';
import { listing, listOptions } from '../connection/listing.js';
import { fields } from '../io/layout.js';
import { integer, reason, required, text } from '../options.js';
import { requested } from '../views/approval.js';

const deviceNumber = (description: string) => required(integer(description, 0, 0xffff_ffff));

const describe = (range: KsnRange | null) =>
  range &&
  fields({
    Range: range.id,
    State: range.state,
    KSNs: `${range.firstKsn} to ${range.lastKsn}`,
    'Next number': range.next,
    Left: range.left,
  });

/** `keyroom key range`. */
export const range = group({
  add: command({
    summary: 'Let Keyroom allocate device numbers under a BDK, for PIN pads and bulk exports',
    args: '<name>',
    options: {
      merchant: required(text('name', 'whose devices get them')),
      keySet: required(
        text('hex', 'TDES: 6 digits, which follow FFFF in the KSN, or all 10. AES: the 8 of the BDK ID'),
      ),
      first: deviceNumber('the first device number'),
      last: deviceNumber('the last; at most 524287 for TDES'),
    },
    async run(input) {
      const json = await call('addKsnRange', input);
      const { warning } = json.approval.content;
      return requested(json, describe(json.range), typeof warning === 'string' ? [warning] : []);
    },
  }),

  list: command({
    summary: 'List ranges of device numbers, and what is left of each',
    args: '[key]',
    options: listOptions,
    run: ({ key, ...listLimit }) =>
      listing(listLimit, (paging) => call('listKsnRanges', { key, ...paging }), 'No ranges.', {
        id: (row) => row.id,
        key: (row) => row.key,
        merchant: (row) => row.merchant,
        'key set': (row) => row.keySet,
        numbers: (row) => `${row.first}-${row.last}`,
        next: (row) => row.next,
        left: (row) => row.left,
        state: (row) => row.state,
      }),
  }),

  hold: command({
    summary: 'Stop a range from giving numbers',
    args: '<id>',
    options: { reason },
    async run(input) {
      const json = await call('holdKsnRange', input);
      return { json, text: describe(json) };
    },
  }),

  resume: command({
    summary: 'Let a range that is on hold, as after a restore, give numbers again',
    args: '<id>',
    options: { next: deviceNumber('above every number that it ever gave, including since the backup'), reason },
    async run(input) {
      const json = await call('resumeKsnRange', input);
      return requested(json, describe(json.range));
    },
  }),
});
