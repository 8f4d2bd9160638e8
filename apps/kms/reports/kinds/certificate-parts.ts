/** What a device's own certificate and its page among a batch's certificates have in common. */
import type { KeyState, KeyType } from '#api';
import { toHex } from '#dukpt';
import type { DeviceRecord } from '../../database/entities/device.entity.js';
import type { InjectionRecord } from '../../database/entities/injection.entity.js';
import { column, fact, listed, people, type Fact, type Row, type Sheet, type Signature } from '../document.js';
import { loadKinds } from './events.js';
import { deviceEvents, operatorsOf } from './operators.js';

export interface KeyEvent {
  event: number;
  time: Date;
  kind: string;
  actor: string;
  operators: string[];
  station: string | null;
  batch: string | null;
  key: string;
  type: KeyType;
  kcv: string;
  detail: { slot?: number; initialKsn?: string; initialKeyKcv?: string };
}

/** A device, and all that is on record of its keys. */
export interface History {
  device: Pick<
    DeviceRecord,
    | 'serial'
    | 'model'
    | 'merchant'
    | 'state'
    | 'reason'
    | 'complete'
    | 'firmware'
    | 'profileName'
    | 'profileVersion'
    | 'batch'
    | 'hostKey'
    | 'output'
    | 'loaded'
  >;
  injections: Pick<InjectionRecord, 'key' | 'initialKsn' | 'state'>[];
  events: KeyEvent[];
  /** Of every key, by name. */
  keyStates: ReadonlyMap<string, KeyState>;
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

/** Selects the `KeyEvent`s of the device whose serial is this SQL expression. */
export const keyEventsOf = (serial: string, where = 'true') => `
  SELECT seq::float8 AS event, time, kind, actor, ${operatorsOf('e')} AS operators, station, batch, key, type, e.kcv,
         members AS detail
  FROM ${deviceEvents(serial, keyKinds)} e LEFT JOIN keys ON name = key WHERE ${where} ORDER BY seq`;

export const checkValuesNote =
  'A check value identifies a key without revealing it. A DUKPT slot is given an initial key that is derived from ' +
  'the BDK for this device alone; the BDK itself never goes to a device.';

export const keyedBy = ({ events }: History) => [
  ...new Set(events.filter(({ kind }) => loadKinds.includes(kind)).flatMap(({ operators }) => operators)),
];

export const hasLoadAlone = ({ events }: History) =>
  events.some(({ kind, operators }) => loadKinds.includes(kind) && operators.length < 2);

export function certificateFacts(history: History): Fact[] {
  const { device } = history;
  return [
    fact('finding', 'Finding', [findingOf(device), ...withdrawnKeys(history)].join(' ')),
    fact('serial', 'Serial', device.serial),
    fact('state', 'State', device.state),
    fact('reason', 'Reason for that state', device.reason),
    fact('merchant', 'Merchant', device.merchant),
    fact('model', 'Model', device.model),
    fact('firmware', 'Firmware', device.firmware),
    fact('batch', 'Batch', device.batch),
    fact('profile', 'Profile', device.profileName && `${device.profileName} version ${device.profileVersion}`),
    fact('output', 'Output', device.output),
    fact('hostKey', 'Trusted host key', device.hostKey),
    people('keyedBy', 'Keyed by', keyedBy(history)),
  ];
}

export const certificateSignatures = (history: History): Signature[] =>
  keyedBy(history).map((person) => ({ role: 'Keyed by', person }));

export function keysTable(history: History): Sheet['tables'][number] {
  const { events } = history;
  return {
    name: 'keys',
    title: 'Keys put into the device',
    empty: 'No key has been sent to this device.',
    columns: [
      column('use', 'Use', 58),
      column('key', 'Key or BDK', 82),
      column('kcv', "That key's check value", 54, 'hex'),
      column('initialKsn', 'Initial KSN', 112, 'hex'),
      column('initialKeyKcv', "Initial key's check value", 54, 'hex'),
      column('standing', 'Standing', 62),
      column('time', 'Time', 82),
      column('actor', 'By', 86, 'people'),
      column('station', 'Station', 56),
      column('batch', 'Batch', 52),
      column('event', 'Event', 42),
      column('proofEvent', 'Proof event', 42),
    ],
    ...listed(events.flatMap((event, at) => keyRow(event, events.slice(at + 1), history))),
  };
}

function findingOf({ model, state, complete }: History['device']): string {
  if (state === 'quarantined' || state === 'retired') return `NOT IN SERVICE: the device is ${state}.`;
  if (model === 'external') return 'Its initial key left in a key block. Keyroom did not see it loaded.';
  return complete && state === 'provisioned'
    ? 'Provisioned. The tables say what is proven and what is not.'
    : 'NOT PROVISIONED: its last run has not finished.';
}

/** The keys that the device holds and that are out of use. */
function withdrawnKeys({ device, injections, keyStates }: History): string[] {
  const held = new Set([
    ...injections.filter(({ state }) => state !== 'superseded' && state !== 'void').map(({ key }) => key),
    ...(device.hostKey === null ? [] : [device.hostKey]),
    ...(device.loaded.wallet?.keys ?? []),
  ]);
  return [...held].sort().flatMap((name) => {
    const state = keyStates.get(name) ?? 'active';
    return state === 'active' ? [] : [`Its key ${name} is ${state}.`];
  });
}

/** A row for each time that a key went out; a proof only adds to the row of what it proves. */
function keyRow(sent: KeyEvent, later: KeyEvent[], { device, injections }: History): Row[] {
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
