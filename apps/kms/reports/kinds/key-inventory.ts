import type { KeyState } from '#api';
import { isPast } from '../../time.js';
import { custodyFacts } from '../custody.js';
import { column, fact, listed, type Content } from '../document.js';
import type { Room } from '../room.js';
import type { Snapshot } from '../snapshot.js';
import { eventsTable, howToCheck } from './events.js';
import { allKeys, keyExports } from './key-exports.js';

const ceremonyKey = `coalesce(terms ->> 'name', '(master key)')`;

export async function keyInventory(snapshot: Snapshot, { custody }: Room): Promise<Content> {
  const keys = await allKeys(snapshot);
  const exported = await keyExports(snapshot);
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
          column('name', 'Name', 100),
          column('type', 'Type', 72),
          column('bits', 'Bits', 30),
          column('kcv', 'Check value', 54, 'hex'),
          column('state', 'State', 60),
          column('origin', 'Origin', 56),
          column('exportable', 'Exportable', 58),
          column('exports', 'Times exported', 50),
          column('createdBy', 'Created by', 72),
          column('approvedBy', 'Approved by, or custodians', 102),
          column('createdAt', 'Created', 86),
          column('expiresAt', 'Cryptoperiod ends', 86),
        ],
        ...listed(
          keys.map(
            ({ name, type, bits, kcv, state, origin, exportable, createdBy, approvedBy, createdAt, expiresAt }) => ({
              ...{ name, type, bits, kcv, state, origin, exportable, createdBy, approvedBy, createdAt, expiresAt },
              exports: exported.get(name)?.exports ?? 0,
            }),
          ),
        ),
      },
      {
        name: 'ceremonies',
        title: 'Ceremonies',
        empty: 'No ceremony has been held.',
        columns: [
          column('ceremony', 'Ceremony', 164, 'hex'),
          column('key', 'Key', 100),
          column('kind', 'Kind', 56),
          column('state', 'State', 50),
          column('kcv', 'Check value', 56, 'hex'),
          column('openedBy', 'Opened by', 80),
          column('openedAt', 'Opened', 86),
          column('reason', 'Why it ended early', 178),
        ],
        ...(await snapshot.rows(
          `SELECT id AS ceremony, ${ceremonyKey} AS key, kind, kcv, reason, opened_by AS "openedBy", opened_at AS "openedAt",
                  CASE WHEN state = 'open' AND expires_at <= now() THEN 'expired' ELSE state END AS state
           FROM ceremonies ORDER BY seq`,
        )),
      },
      {
        name: 'custodians',
        title: 'Custodians',
        empty: 'No custodian has held a component.',
        columns: [
          column('ceremony', 'Ceremony', 164, 'hex'),
          column('key', 'Key', 100),
          column('component', 'Component', 56),
          column('custodian', 'Custodian', 220),
          column('kcv', "Component's check value", 120, 'hex'),
          column('enteredAt', 'Entered', 110),
        ],
        ...(await snapshot.rows(
          `SELECT id AS ceremony, ${ceremonyKey} AS key, position::integer AS component, seat ->> 'name' AS custodian,
                  seat ->> 'kcv' AS kcv, (seat ->> 'enteredAt')::timestamptz AS "enteredAt"
           FROM ceremonies, jsonb_array_elements(custodians) WITH ORDINALITY AS seats (seat, position)
           ORDER BY seq, position`,
        )),
      },
      await eventsTable(
        snapshot,
        `kind LIKE 'key.%' OR kind LIKE 'ceremony.%' OR kind = 'custody.master-key-rotated'`,
        [],
      ),
    ],
    notes: [
      ...custody.caveats,
      'A destroyed key stays in the inventory. Its material has been erased here, but not in earlier backups or exports.',
      howToCheck,
    ],
  };
}
