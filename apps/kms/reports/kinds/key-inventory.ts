import type { KeyState } from '#api';
import { CeremonyRecord } from '../../database/entities/ceremony.entity.js';
import type { KeyRecord } from '../../database/entities/key.entity.js';
import { ceremonyView } from '../../keys/ceremonies.js';
import { isPast } from '../../time.js';
import { custodyFacts } from '../custody.js';
import { appendix, column, fact, listed, type Content } from '../document.js';
import type { Room } from '../room.js';
import type { Snapshot } from '../snapshot.js';
import { componentRows, keyOf } from './ceremony-form.js';
import { eventsTable, howToCheck } from './events.js';
import { allKeys, keyExports } from './key-exports.js';

export async function keyInventory(snapshot: Snapshot, { custody }: Room): Promise<Content> {
  const keys = await allKeys(snapshot);
  const exported = await keyExports(snapshot);
  const ownersOf = await owners(snapshot);
  const ceremonies = (await snapshot.db.find(CeremonyRecord, { order: { seq: 'ASC' } })).map(ceremonyView);
  const inState = (wanted: KeyState) => keys.filter(({ state }) => state === wanted);
  const overdue = inState('active').filter(({ expiresAt }) => isPast(expiresAt));
  return {
    title: 'Key inventory',
    facts: [
      ...custodyFacts(custody),
      fact('keys', 'Keys on record', keys.length),
      fact('active', 'Active', inState('active').length),
      fact('pastCryptoperiod', 'Past their cryptoperiod', overdue.length),
      fact('suspended', 'Suspended', inState('suspended').length),
      fact('compromised', 'Compromised', inState('compromised').length),
      fact(
        'altered',
        'Altered in the database',
        keys.filter(({ altered }) => altered).map(({ name }) => name),
      ),
    ],
    tables: [
      {
        name: 'keys',
        title: 'Keys',
        empty: 'There are no keys.',
        columns: [
          column('name', 'Name', 88),
          column('type', 'Type', 62),
          column('bits', 'Bits', 30),
          column('kcv', "Key's check value", 54, 'hex'),
          column('owners', 'Owners', 70),
          column('state', 'State', 54),
          column('origin', 'Origin', 56),
          column('exportable', 'Exportable', 54),
          column('exports', 'Times exported', 46),
          column('createdBy', 'Created by', 70, 'people'),
          column('approvedBy', 'Approved by, or custodians', 74, 'people'),
          column('createdAt', 'Created', 50),
          column('expiresAt', 'Cryptoperiod ends', 62),
        ],
        ...listed(
          keys.map((key) => {
            const { name, type, bits, kcv, state, origin, exportable, createdBy, approvedBy, createdAt, expiresAt } =
              key;
            return {
              ...{ name, type, bits, kcv, state, origin, exportable, createdBy, approvedBy, createdAt, expiresAt },
              owners: ownersOf(key),
              exports: exported.get(name)?.exports ?? 0,
            };
          }),
        ),
      },
      {
        name: 'ceremonies',
        title: 'Ceremonies',
        empty: 'No ceremony has been held.',
        columns: [
          column('shortName', 'Ceremony', 76),
          column('ceremony', 'Its ID', 90, 'hex'),
          column('key', 'Key', 80),
          column('kind', 'Kind', 52),
          column('state', 'State', 46),
          column('kcv', "Key's check value", 56, 'hex'),
          column('openedBy', 'Opened by', 100, 'people'),
          column('openedAt', 'Opened', 52),
          column('witnesses', 'Witnesses', 100),
          column('reason', 'Why it ended early', 118),
        ],
        ...listed(
          ceremonies.map((ceremony) => {
            const { id, shortName, kind, state, kcv, reason, openedBy, openedAt, witnesses } = ceremony;
            return {
              ...{ ceremony: id, shortName, key: keyOf(ceremony), kind, state, kcv, reason, openedBy },
              openedAt: new Date(openedAt),
              witnesses: witnesses.map(({ name }) => name),
            };
          }),
        ),
      },
      {
        name: 'custodians',
        title: 'Custodians, and where their components are kept',
        empty: 'No custodian has held a component.',
        columns: [
          column('shortName', 'Ceremony', 76),
          column('ceremony', 'Its ID', 90, 'hex'),
          column('key', 'Key', 80),
          column('component', 'Component', 58),
          column('custodian', 'Custodian', 130, 'people'),
          column('kcv', "Component's check value", 66, 'hex'),
          column('enteredAt', 'Entered', 86),
          column('bag', 'Bag number', 84),
          column('safe', 'Safe', 100),
        ],
        ...listed(
          ceremonies.flatMap((ceremony) => {
            const { id, shortName } = ceremony;
            return componentRows(ceremony).map((row) => ({ ...row, ceremony: id, shortName, key: keyOf(ceremony) }));
          }),
        ),
      },
      appendix(
        await eventsTable(
          snapshot,
          `kind LIKE 'key.%' OR kind LIKE 'ceremony.%' OR kind = 'custody.master-key-rotated'`,
          [],
        ),
      ),
    ],
    notes: [
      ...custody.caveats,
      "A key's owners are the merchants to whom it is assigned or granted, and those whose devices hold a key derived " +
        'from it.',
      'Bags and safes are as each custodian last recorded them.',
      'A destroyed key stays in the inventory. Its material has been erased here, but not in earlier backups or exports.',
      howToCheck,
    ],
  };
}

async function owners({ db }: Snapshot): Promise<(key: KeyRecord) => string[]> {
  const rows = await db.query<{ key: string; merchants: string[] }[]>(
    `SELECT key, array_agg(DISTINCT merchant) AS merchants FROM injections
     WHERE state IN ('issued', 'proven', 'exported') GROUP BY key`,
  );
  const keyed = new Map(rows.map(({ key, merchants }) => [key, merchants]));
  return ({ name, assignedTo, grants }) =>
    [...new Set([...(assignedTo ?? []), ...grants.map(({ merchant }) => merchant), ...(keyed.get(name) ?? [])])].sort();
}
