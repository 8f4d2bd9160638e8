import { In as AnyOf } from 'typeorm';
import type { KeyType } from '#api';
import { toHex } from '#dukpt';
import { DeviceRecord } from '../../database/entities/device.entity.js';
import { InjectionRecord } from '../../database/entities/injection.entity.js';
import { KeyRecord } from '../../database/entities/key.entity.js';
import { column, fact, listed, type Content, type Row } from '../document.js';
import type { Snapshot } from '../snapshot.js';
import { trailEvents } from '../trail.js';
import { deviceApprovals } from './device-approvals.js';
import { eventsTable, howToCheck, loadKinds, oneOperator } from './events.js';

interface KeyEvent {
  event: number;
  time: Date;
  kind: string;
  actor: string;
  station: string | null;
  batch: string | null;
  key: string;
  type: KeyType;
  kcv: string;
  detail: { slot?: number; initialKsn?: string; initialKeyKcv?: string };
}

const keyKinds = ['key-issued', 'key-exported', 'key-found', 'key-proven', 'host-key-sent', 'host-key-proven']
  .concat('wallet-key-sent')
  .map((kind) => `device.${kind}`);

const standings: Record<InjectionRecord['state'], string> = {
  issued: 'sent, NOT proven',
  proven: 'proven',
  exported: 'exported, not proven',
  superseded: 'replaced',
  void: 'sent, never in use',
};

const evidenceMeanings = {
  proven: "The service checked the reader's cryptographic answer.",
  'read-back': 'The reader reported it back, or a digest of it, as it was sent.',
  acknowledged: 'The reader said that it took it. Nothing more can be checked.',
};

export async function injectionCertificate(snapshot: Snapshot, serial: string): Promise<Content> {
  const { db } = snapshot;
  const device = await db.findOneByOrFail(DeviceRecord, { serial });
  const injections = await db.findBy(InjectionRecord, { device: serial });
  const events = await db.query<KeyEvent[]>(
    `SELECT seq::float8 AS event, time, kind, actor, station, batch, key, type, e.kcv, members AS detail
     FROM ${trailEvents} e LEFT JOIN keys ON name = key
     WHERE device = $1 AND kind NOT LIKE 'card.%' AND kind = ANY($2) ORDER BY seq`,
    [serial, keyKinds],
  );
  const approvals = await deviceApprovals(snapshot, serial);
  const { state, profileName, profileVersion } = device;
  const loads = events.filter(({ kind }) => loadKinds.includes(kind));
  const findings = [findingOf(device), ...(await withdrawnKeys(snapshot, device, injections))];

  return {
    title: 'Key injection certificate',
    facts: [
      fact('finding', 'Finding', findings.join(' ')),
      fact('serial', 'Serial', serial),
      fact('state', 'State', state),
      fact('reason', 'Reason for that state', device.reason),
      fact('merchant', 'Merchant', device.merchant),
      fact('model', 'Model', device.model),
      fact('firmware', 'Firmware', device.firmware),
      fact('batch', 'Batch', device.batch),
      fact('profile', 'Profile', profileName && `${profileName} version ${profileVersion}`),
      fact('output', 'Output', device.output),
      fact('hostKey', 'Trusted host key', device.hostKey),
      fact('keyedBy', 'Keyed by', [...new Set(loads.map(({ actor }) => actor))]),
    ],
    tables: [
      {
        name: 'keys',
        title: 'Keys put into the device',
        empty: 'No key has been sent to this device.',
        columns: [
          column('use', 'Use', 58),
          column('key', 'Key or BDK', 90),
          column('kcv', 'Check value', 52, 'hex'),
          column('initialKsn', 'Initial KSN', 112, 'hex'),
          column('initialKeyKcv', 'Initial key check', 52, 'hex'),
          column('standing', 'Standing', 68),
          column('time', 'Time', 86),
          column('actor', 'By', 62),
          column('station', 'Station', 62),
          column('batch', 'Batch', 56),
          column('event', 'Event', 44),
          column('proofEvent', 'Proof event', 44),
        ],
        ...listed(events.flatMap((event, at) => keyRow(event, events.slice(at + 1), device, injections))),
      },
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
        ...listed(loadedRows(device)),
      },
      await eventsTable(
        snapshot,
        `device = $1 AND kind NOT LIKE 'card.%' AND kind NOT LIKE 'report.%' OR seq = ANY($2)`,
        [serial, approvals.events],
      ),
    ],
    notes: [
      'A check value identifies a key without revealing it. A DUKPT slot is given an initial key that is derived from ' +
        'the BDK for this device alone; the BDK itself never goes to a device.',
      ...(loads.length > 0 ? [oneOperator] : []),
      howToCheck,
    ],
  };
}

function findingOf({ model, state, complete }: DeviceRecord): string {
  if (state === 'quarantined' || state === 'retired') return `NOT IN SERVICE: the device is ${state}.`;
  if (model === 'external') return 'Its initial key left in a key block. Keyroom did not see it loaded.';
  return complete && state === 'provisioned'
    ? 'Provisioned. The tables say what is proven and what is not.'
    : 'NOT PROVISIONED: its last run has not finished.';
}

/** The keys that the device holds and that are out of use. */
async function withdrawnKeys({ db }: Snapshot, device: DeviceRecord, injections: InjectionRecord[]): Promise<string[]> {
  const held = [
    ...injections.filter(({ state }) => state !== 'superseded' && state !== 'void').map(({ key }) => key),
    ...(device.hostKey === null ? [] : [device.hostKey]),
    ...(device.loaded.wallet?.keys ?? []),
  ];
  const keys = await db.find(KeyRecord, { where: { name: AnyOf(held) }, order: { name: 'ASC' } });
  return keys.filter(({ state }) => state !== 'active').map(({ name, state }) => `Its key ${name} is ${state}.`);
}

/** A row for each time that a key went out; a proof only adds to the row of what it proves. */
function keyRow(sent: KeyEvent, later: KeyEvent[], device: DeviceRecord, injections: InjectionRecord[]): Row[] {
  const { kind, type, detail, ...event } = sent;
  const { key } = event;
  if (kind.endsWith('-proven')) return [];

  if (kind === 'device.wallet-key-sent') {
    const { wallet } = device.loaded;
    const again = later.some((next) => next.kind === kind && next.key === key);
    const item = type === 'wallet-symmetry' ? device.loaded['wallet-symmetry-key'] : wallet;
    const held = item?.digest ? item.evidence : 'sent, NOT confirmed';
    return [
      { ...event, use: 'Wallet', standing: again ? 'sent again' : wallet?.keys?.includes(key) ? held : 'replaced' },
    ];
  }
  if (kind === 'device.host-key-sent') {
    const next = later.find((next) => next.kind.startsWith('device.host-key-'));
    const proof = next?.kind === 'device.host-key-proven' && next.key === key ? next.event : null;
    const standing = proof === null ? standings.issued : device.hostKey === key ? 'proven' : 'replaced';
    return [{ ...event, use: 'Host key', standing, proofEvent: proof }];
  }

  const { slot, initialKsn = null, initialKeyKcv = null } = detail;
  const injection = injections.find((one) => one.key === key && toHex(one.initialKsn) === initialKsn);
  const next = later.find(
    (one) => one.key === key && one.detail.slot === slot && one.detail.initialKeyKcv === initialKeyKcv,
  );
  const proofEvent = next?.kind === 'device.key-proven' ? next.event : null;
  const standing =
    next && proofEvent === null ? 'sent again' : injection ? standings[injection.state] : 'not on record';
  const found = kind === 'device.key-found' ? 'found in the reader, not loaded here; ' : '';
  return [{ ...event, use: `DUKPT slot ${slot}`, initialKsn, initialKeyKcv, standing: found + standing, proofEvent }];
}

function loadedRows({ loaded }: DeviceRecord): Row[] {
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
