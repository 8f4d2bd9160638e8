import { DeviceRecord } from '../../database/entities/device.entity.js';
import { InjectionRecord } from '../../database/entities/injection.entity.js';
import { appendix, column, listed, type Content, type Row } from '../document.js';
import type { Snapshot } from '../snapshot.js';
import {
  certificateFacts,
  certificateSignatures,
  checkValuesNote,
  hasLoadAlone,
  keyEventsOf,
  keysTable,
  type History,
  type KeyEvent,
} from './certificate-parts.js';
import { deviceApprovals } from './device-approvals.js';
import { eventsTable, howToCheck } from './events.js';
import { keyStates } from './key-exports.js';
import { loadsAlone } from './operators.js';

const evidenceMeanings = {
  proven: "The service checked the reader's cryptographic answer.",
  'read-back': 'The reader reported it back, or a digest of it, as it was sent.',
  acknowledged: 'The reader said that it took it. Nothing more can be checked.',
};

export async function injectionCertificate(snapshot: Snapshot, serial: string): Promise<Content> {
  const { db } = snapshot;
  const history = {
    device: await db.findOneByOrFail(DeviceRecord, { serial }),
    injections: await db.findBy(InjectionRecord, { device: serial }),
    events: await db.query<KeyEvent[]>(keyEventsOf('$1'), [serial]),
    keyStates: await keyStates(snapshot),
  };
  const approvals = await deviceApprovals(snapshot, serial);

  return {
    title: 'Key injection certificate',
    facts: certificateFacts(history),
    tables: [
      keysTable(history),
      approvals.table,
      {
        name: 'loaded',
        title: 'What the device holds, and how that is known',
        empty: 'Nothing has been loaded at a station.',
        columns: [
          column('item', 'Item', 170),
          column('evidence', 'Evidence', 110),
          column('meaning', 'Meaning', 400),
          column('time', 'Time', 90),
        ],
        ...listed(loadedRows(history.device)),
      },
      appendix(
        await eventsTable(
          snapshot,
          `device = $1 AND kind NOT LIKE 'card.%' AND kind NOT LIKE 'report.%' OR seq = ANY($2)`,
          [serial, approvals.events],
        ),
      ),
    ],
    notes: [checkValuesNote, ...(hasLoadAlone(history) ? [loadsAlone] : []), howToCheck],
    signatures: [...certificateSignatures(history), { role: 'Reviewed by' }],
  };
}

function loadedRows({ loaded }: History['device']): Row[] {
  return Object.entries(loaded)
    .sort(([, a], [, b]) => a.at.localeCompare(b.at))
    .map(([item, { digest, evidence, at }]) => ({
      item,
      time: new Date(at),
      ...(digest === ''
        ? { evidence: 'unknown', meaning: 'Its load began and did not finish.' }
        : { evidence, meaning: evidenceMeanings[evidence] }),
    }));
}
