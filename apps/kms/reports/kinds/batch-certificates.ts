import { findBatch } from '../../batches/lines.js';
import type { Evidence } from '../../database/entities/device.entity.js';
import { InjectionRecord } from '../../database/entities/injection.entity.js';
import { loaded } from '../../database/rows.js';
import { conflict } from '../../problem.js';
import { fact, people, type Content, type Fact, type Sheet } from '../document.js';
import type { Snapshot } from '../snapshot.js';
import {
  certificateFacts,
  certificateSignatures,
  checkValuesNote,
  keyEventsOf,
  keysTable,
  type History,
  type KeyEvent,
} from './certificate-parts.js';
import { keyStates } from './key-exports.js';
import { loadsAlone } from './operators.js';

/** A row of `histories`, whose lists come as JSON. */
type Found = History['device'] & {
  events: (Omit<KeyEvent, 'time'> & { time: string })[];
  injections: { initialKsn: string; mac: string | null }[];
};

/** The pages go to the batch's merchant, so they hold nothing from a device's time with another. */
const histories = `
  SELECT d.serial, d.model, d.merchant, d.state, d.reason, d.complete, d.firmware, d.batch, d.output, d.loaded,
         d.profile_name AS "profileName", d.profile_version AS "profileVersion", d.host_key AS "hostKey",
         (SELECT coalesce(json_agg(k ORDER BY event), '[]') FROM (${keyEventsOf('d.serial', 'e.merchant = $2')}) k) AS events,
         (SELECT coalesce(json_agg(i), '[]') FROM (
            SELECT device, merchant, slot, key, state, encode(initial_ksn, 'hex') AS "initialKsn", encode(mac, 'hex') AS mac
            FROM injections WHERE device = d.serial) i) AS injections
  FROM batch_lines l JOIN devices d USING (serial)
  WHERE l.batch = $1 AND l.state = 'provisioned' AND d.merchant = $2 ORDER BY l.row`;

export async function batchCertificates(snapshot: Snapshot, name: string): Promise<Content> {
  const batch = await findBatch(snapshot.db, name);
  const states = await keyStates(snapshot);
  const { count, rows } = await snapshot.rows(histories, [name, batch.merchant]);
  if (count === 0) throw conflict('nothing_to_certify', `The batch ${name} has no provisioned device to certify.`);

  async function* items(): AsyncGenerator<Sheet> {
    for await (const row of rows) {
      const { events, injections, ...device } = row as unknown as Found;
      yield sheetOf({
        device,
        keyStates: states,
        events: events.map((event) => ({ ...event, time: new Date(event.time) })),
        injections: injections.map(({ initialKsn, mac, ...rest }) =>
          loaded(snapshot.db, InjectionRecord, {
            ...rest,
            initialKsn: Buffer.from(initialKsn, 'hex'),
            mac: mac === null ? null : Buffer.from(mac, 'hex'),
          }),
        ),
      });
    }
  }
  return {
    title: 'Key injection certificates',
    facts: [
      fact('certificates', 'Certificates', count),
      fact('listed', 'On the manifest', batch.listed),
      fact('state', "Batch's state", batch.state),
      fact('merchant', 'Merchant', batch.merchant),
      fact('profile', 'Profile', `${batch.profileName} version ${batch.profileVersion}`),
      people('createdBy', 'Batch created by', batch.createdBy),
      people('approvedBy', 'Batch approved by', batch.approvedBy),
      fact('closedAt', 'Closed', batch.closedAt),
    ],
    tables: [],
    notes: [
      "A certificate follows for each device that the batch provisioned and that is still this merchant's, in the " +
        "manifest's order. Each shows the device as it is now. The batch's reconciliation accounts for the others.",
      checkValuesNote,
      loadsAlone,
      '"Proven": the service checked the reader\'s cryptographic answer. "Read back": the reader reported the item, or ' +
        'a digest of it, as it was sent. "Only acknowledged": the reader said that it took it.',
      "Events are given by their numbers on the audit trail. A device's own injection certificate adds their hashes, " +
        'and the approvals of its keys and profile.',
    ],
    sheets: { name: 'certificates', count, items: items() },
  };
}

const sheetOf = (history: History): Sheet => ({
  title: 'Key injection certificate',
  subject: history.device.serial,
  facts: [...certificateFacts(history), ...evidenceFacts(history.device)],
  tables: [keysTable(history)],
  signatures: certificateSignatures(history),
});

function evidenceFacts(device: History['device']): Fact[] {
  const known = (wanted: Evidence | 'unfinished') =>
    Object.entries(device.loaded)
      .filter(([, { digest, evidence }]) => (digest === '' ? 'unfinished' : evidence) === wanted)
      .map(([item]) => item);
  return [
    fact('proven', 'Proven', known('proven')),
    fact('readBack', 'Read back', known('read-back')),
    fact('acknowledged', 'Only acknowledged', known('acknowledged')),
    fact('unfinished', 'Load not finished', known('unfinished')),
  ];
}
