import { deviceStates, disposalWarning, type Device } from '#api';
import { command, group } from '../command.js';
import { call } from '../connection/connect.js';
import { collect, listing, listOptions } from '../connection/listing.js';
import { fields, indent, table, when, type Columns } from '../io/layout.js';
import type { Lines } from '../io/output.js';
import { confirm } from '../io/prompts.js';
import { choice, flag, reason, required, text } from '../options.js';
import { requested } from '../views/approval.js';
import { eventColumns } from '../views/events.js';

const profileOf = ({ profile }: Device) => profile && `${profile.name} v${profile.version}`;

const section = <Row>(title: string, rows: Row[], columns: Columns<Row>): Lines =>
  rows.length > 0 && ['', title, indent(table(rows, columns))];

async function changeState(serial: string, action: 'quarantine' | 'release' | 'retire', reason: string) {
  const json = await call('setDeviceState', { serial, action, reason });
  // A reader is quarantined before it goes back to its maker.
  const warning = action === 'release' ? undefined : disposalWarning(json.model);
  return requested(json, `${json.serial} is now ${json.state}.`, warning ? [warning] : undefined);
}

const show = command({
  summary: 'Show a device, its slots and its timeline',
  args: '<serial>',
  options: { decryptions: flag('show its decryptions instead of its history'), ...listOptions },
  async run({ serial, decryptions, ...listLimit }) {
    const device = await call('getDevice', { serial });
    const events = await collect(listLimit, (paging) =>
      call('getTimeline', { serial, show: decryptions ? 'decryptions' : 'history', ...paging }),
    );
    return {
      json: { ...device, timeline: events.items, more: events.more },
      warnings: device.warnings,
      text: [
        fields({
          Device: `${device.serial} (${device.model})`,
          State: device.reason ? `${device.state}: ${device.reason}` : device.state,
          Merchant: device.merchant,
          Firmware: device.firmware,
          Profile: profileOf(device),
          Batch: device.batch,
          'Host key': device.hostKey,
          Output: device.output,
        }),
        section('Slots', device.slots, {
          slot: (slot) => slot.slot,
          key: (slot) => slot.key,
          'initial KSN': (slot) => slot.initialKsn,
          "initial key's KCV": (slot) => slot.kcv,
          state: (slot) => slot.state,
          'transactions left': (slot) => slot.transactionsLeft.toLocaleString('en-US'),
        }),
        section('Loaded', device.loaded, {
          item: (row) => row.item,
          evidence: (row) => row.evidence,
          time: (row) => when(row.at),
        }),
        section('Recorded, not judged', Object.entries(device.recorded), {
          command: ([name]) => name,
          reply: ([, reply]) => reply,
        }),
        section('Timeline', events.items.toReversed(), eventColumns),
        events.more && 'There are earlier events: add --all or --limit.',
      ],
    };
  },
});

export const device = group({
  list: command({
    summary: 'List devices by serial',
    options: {
      search: text('start', 'serials that start like this'),
      state: choice('state', 'only those', deviceStates),
      merchant: text('name', "only this merchant's"),
      batch: text('name', "only this batch's"),
      key: text('name', 'only those that hold, trust or were derived from this key'),
      ...listOptions,
    },
    run: ({ limit, all, ...filter }) =>
      listing({ limit, all }, (paging) => call('listDevices', { ...filter, ...paging }), 'No devices.', {
        serial: (row) => row.serial,
        state: (row) => row.state,
        merchant: (row) => row.merchant,
        profile: profileOf,
        batch: (row) => row.batch,
        changed: (row) => when(row.updatedAt),
      }),
  }),

  show,

  quarantine: command({
    summary: "Refuse a device's swipes and runs until it is released",
    args: '<serial>',
    options: { reason },
    run: ({ serial, reason }) => changeState(serial, 'quarantine', reason),
  }),

  release: command({
    summary: 'End a quarantine',
    args: '<serial>',
    options: { reason },
    run: ({ serial, reason }) => changeState(serial, 'release', reason),
  }),

  retire: command({
    summary: 'Take a device out of service for good',
    args: '<serial>',
    options: { reason, yes: flag('do not ask for confirmation') },
    async run({ serial, reason, yes }) {
      await confirm(`Retire ${serial}? This cannot be undone.`, yes);
      return changeState(serial, 'retire', reason);
    },
  }),

  'renew-session': command({
    summary: 'Have its next run load a new session ID',
    args: '<serial>',
    run: async (input) => ({
      json: await call('renewSession', input),
      text: `${input.serial} gets a new session ID the next time that a station runs it.`,
    }),
  }),

  move: command({
    summary: 'Give a device to another merchant',
    args: '<serial>',
    options: { merchant: required(text('name', 'its new merchant')), reason },
    run: async (input) =>
      requested(await call('moveDevice', input), `${input.serial} now belongs to ${input.merchant}.`),
  }),
});
