import type { Ceremony } from '#api';
import { ceremonyView, findCeremony } from '../../keys/ceremonies.js';
import { appendix, column, fact, listed, people, type Content, type Row, type Table } from '../document.js';
import type { Snapshot } from '../snapshot.js';
import { eventsTable, howToCheck } from './events.js';

const purposes = {
  enter: 'Enter a key from its components',
  generate: 'Generate a key as components',
  'master-key': 'Replace the master key',
};

const dateOf = (time?: string | null) => (time ? new Date(time) : null);

export const keyOf = ({ keyName }: Ceremony) => keyName ?? '(master key)';

/** A row for each custodian, with where their component is kept. */
export const componentRows = ({ custodians }: Ceremony): Row[] =>
  custodians.map(({ name, kcv, enteredAt, storage }, at) => ({
    component: at + 1,
    custodian: name,
    kcv,
    enteredAt: dateOf(enteredAt),
    bag: storage?.bag ?? null,
    safe: storage?.safe ?? null,
    storedAt: dateOf(storage?.recordedAt),
  }));

/** It is made from the ceremony's view, which never holds a component. */
export async function ceremonyForm(snapshot: Snapshot, name: string): Promise<Content> {
  const ceremony = ceremonyView(await findCeremony(snapshot.db, name));
  const { id, kind, custodians, witnesses, currentShares, threshold } = ceremony;
  const part = kind === 'master-key' ? 'Share' : 'Component';
  const terms =
    kind === 'master-key'
      ? [fact('threshold', 'Shares needed to unseal', threshold)]
      : [
          fact('kcv', "Key's check value", ceremony.kcv),
          fact('type', 'Type', ceremony.keyType),
          fact('bits', 'Bits', ceremony.bits),
          fact('exportable', 'Exportable', ceremony.exportable),
          fact('cryptoperiodDays', 'Cryptoperiod in days', ceremony.cryptoperiodDays),
        ];
  return {
    title: 'Key ceremony form',
    facts: [
      fact('finding', 'Finding', findingOf(ceremony)),
      fact('purpose', 'Purpose', purposes[kind]),
      fact('key', 'Key', keyOf(ceremony)),
      ...terms,
      fact('state', 'State', ceremony.state),
      people('openedBy', 'Opened by', ceremony.openedBy),
      fact('openedAt', 'Opened', dateOf(ceremony.openedAt)),
      fact('shortName', 'Short name', ceremony.shortName),
      fact('ceremony', 'Ceremony ID', id),
    ],
    tables: [
      {
        name: 'components',
        title: `${part}s, and where they are kept`,
        empty: 'None.',
        columns: [
          column('component', part, 58),
          column('custodian', 'Custodian', 180, 'people'),
          ...(kind === 'master-key' ? [] : [column('kcv', "Component's check value", 112, 'hex')]),
          column('enteredAt', 'Entered', 90),
          column('bag', 'Bag number', 110),
          column('safe', 'Safe', 130),
          column('storedAt', 'Storage recorded', 90),
        ],
        ...listed(componentRows(ceremony)),
      },
      ...(currentShares ? [sharesTable(currentShares)] : []),
      {
        name: 'witnesses',
        title: 'Witnesses',
        empty: 'None on record.',
        columns: [
          column('name', 'Witness', 3),
          column('recordedBy', 'Recorded by', 3, 'people'),
          column('recordedAt', 'Recorded', 2),
        ],
        ...listed(witnesses.map((witness) => ({ ...witness, recordedAt: dateOf(witness.recordedAt) }))),
      },
      appendix(await eventsTable(snapshot, `kind LIKE 'ceremony.%' AND members ->> 'ceremony' = $1`, [id])),
    ],
    notes: [
      'Never write a component or a share on this form.',
      'Bags, safes and witnesses are as custodians recorded them. Keyroom cannot see the room: the signatures vouch for them.',
      howToCheck,
    ],
    signatures: [
      ...custodians.map(({ name }, at) => ({ role: `Custodian of ${part.toLowerCase()} ${at + 1}`, person: name })),
      ...(currentShares?.given ?? []).map(({ number, givenBy }) => ({
        role: `Gave current share ${number}`,
        person: givenBy,
      })),
      ...witnesses.map(({ name }) => ({ role: 'Witness', person: name })),
      ...(witnesses.length === 0 ? [{ role: 'Witness' }] : []),
    ],
  };
}

function findingOf({ state, reason }: Ceremony): string {
  if (state === 'complete') return 'The ceremony is complete.';
  if (state === 'open') return 'NOT COMPLETE: the ceremony is still open.';
  return `NO KEY WAS MADE: the ceremony ${state === 'expired' ? 'expired' : 'was aborted'}. ${reason ?? ''}`.trim();
}

const sharesTable = ({ given }: NonNullable<Ceremony['currentShares']>): Table => ({
  name: 'currentShares',
  title: 'Shares given of the master key that it replaces',
  empty: 'None has been given.',
  columns: [column('number', 'Share', 1), column('givenBy', 'Given by', 5, 'people'), column('givenAt', 'Given', 2)],
  ...listed(given.map((share) => ({ ...share, givenAt: dateOf(share.givenAt) }))),
});
