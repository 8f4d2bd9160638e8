import { command, group } from '../command.js';
import { call, clientFor, findTarget } from '../connection/connect.js';
import { newKeyPair } from '../connection/key-pair.js';
import { listing, listOptions } from '../connection/listing.js';
import { savedStation } from '../connection/saved.js';
import { table, when } from '../io/layout.js';
import { readSecret } from '../io/prompts.js';
import { reason, text } from '../options.js';
import { requested } from '../views/approval.js';
import { inspect, label, ports, qualify, run } from './readers.js';

const enrol = command({
  summary: 'Make this machine a station: exchange a one-time code for a client certificate',
  options: { codeFile: text('file', 'read the code from this file; or set KEYROOM_ENROLMENT_CODE') },
  async run({ codeFile }) {
    const target = await findTarget({ anonymous: true });
    const code = await readSecret({ label: 'Enrolment code', variable: 'KEYROOM_ENROLMENT_CODE', file: codeFile });
    const { publicKey, privateKey: key } = await newKeyPair();
    let name = '';
    await savedStation.write(async () => {
      const enrolled = await clientFor(target).call('enrolStation', { code, publicKey });
      name = enrolled.name;
      return { url: target.url, name, key, certificate: enrolled.certificate, ca: target.ca };
    });
    return {
      json: { name, file: savedStation.path },
      text: [
        `This machine is the station ${name}. Its key and certificate are in ${savedStation.path}.`,
        'Next, an operator runs: keyroom login NAME',
      ],
    };
  },
});

export const station = group({
  run,
  label,
  ports,
  inspect,
  qualify,

  create: command({
    summary: 'Ask for a station, or for a new certificate for one, and get its enrolment code',
    args: '<name>',
    run: async (input) => requested(await call('createStation', input), `The station ${input.name} may enrol.`),
  }),

  enrol,

  list: command({
    summary: 'List stations',
    options: listOptions,
    run: (listLimit) =>
      listing(listLimit, (paging) => call('listStations', paging), 'No stations.', {
        name: (row) => row.name,
        state: (row) => row.state,
        expires: (row) => when(row.expiresAt),
        fingerprint: (row) => row.fingerprint,
      }),
  }),

  connected: command({
    summary: 'Show the stations that are running now',
    async run() {
      const stations = (await call('listLineStations', {})).stations.filter(({ connected }) => connected);
      const rows = table(stations, {
        name: (row) => row.name,
        batch: (row) => row.batch,
        operators: (row) => row.operators,
        since: (row) => when(row.startedAt),
        paused: (row) => row.paused,
      });
      return { json: { stations }, text: stations.length > 0 ? rows : 'No station is connected.' };
    },
  }),

  revoke: command({
    summary: "Refuse a station's certificate from now on",
    args: '<name>',
    options: { reason },
    run: async (input) => ({ json: await call('revokeStation', input), text: `Revoked the station ${input.name}.` }),
  }),
});
