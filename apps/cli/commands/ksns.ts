import { command } from '../command.js';
import { call } from '../connection/connect.js';
import { fields, indent, table } from '../io/layout.js';
import { confirm } from '../io/prompts.js';
import { flag, reason } from '../options.js';
import { requested } from '../views/approval.js';

/** The subcommands of `keyroom key` for the registry of KSNs. */
export const ksnCommands = {
  'show-ksn': command({
    summary: 'Show the device, grants and initial keys that a KSN has',
    args: '<ksn>',
    async run(input) {
      const json = await call('getKsn', input);
      const { ksn, device, grants, initialKeys } = json;
      const grantTable = table(grants, {
        key: (row) => row.key,
        merchant: (row) => row.merchant,
        'KSN prefix': (row) => row.ksnPrefix || 'any',
      });
      const keyTable = table(initialKeys, {
        key: (row) => row.key,
        device: (row) => row.device,
        merchant: (row) => row.merchant,
        slot: (row) => row.slot,
        state: (row) => row.state,
      });
      return {
        json,
        text: [
          fields({ KSN: ksn, Device: device ? `${device.serial} of ${device.merchant}, ${device.state}` : 'none' }),
          grants.length > 0 && ['Grants', indent(grantTable)],
          initialKeys.length > 0 && ['Initial keys', indent(keyTable)],
        ],
      };
    },
  }),

  'release-ksn': command({
    summary: "Release a quarantined or retired device's mistaken claim to a KSN",
    args: '<ksn>',
    options: { reason, yes: flag('do not ask for confirmation') },
    async run({ ksn, reason, yes }) {
      await confirm(`Release ${ksn}? Its device loses it. This cannot be undone.`, yes);
      const json = await call('releaseKsn', { ksn, reason });
      return requested(json, `Released the KSN ${json.approval.subject}.`);
    },
  }),
};
