import type { AnswerOf } from '#api';
import type { Custody } from '../custody/custody.js';
import { Pkcs11Backend } from '../custody/pkcs11/backend.js';
import { isSoftHsm } from '../custody/pkcs11/token.js';
import type { Reader } from '../database/access.js';
import { InstallationRecord } from '../database/entities/installation.entity.js';
import { select } from '../database/select.js';
import { counted, fact, type Fact } from './document.js';
import { trailEvents } from './trail.js';

export type CustodyAccount = AnswerOf<'getCustody'>;

const totals = `
  SELECT count(*) FILTER (WHERE exportable AND material IS NOT NULL)::integer AS exportable,
         count(*) FILTER (WHERE exportable AND material IS NOT NULL AND type LIKE 'bdk-%')::integer AS "exportableBdks",
         count(*) FILTER (WHERE origin <> 'generated' AND material IS NOT NULL)::integer AS imported,
         (SELECT count(DISTINCT key)::integer FROM ${trailEvents} e WHERE kind = 'key.exported') AS exported
  FROM keys`;

type Totals = Record<'exportable' | 'exportableBdks' | 'imported' | 'exported', number>;

/** Where the keys are, from what the token reports and what is on record. It names no key. */
export async function accountForCustody(db: Reader, custody: Custody): Promise<CustodyAccount> {
  const { backend } = custody;
  const { custody: kind, shares } = custody.status();
  const identity = backend instanceof Pkcs11Backend ? backend.identity : null;
  const token = identity && { label: identity.label, maker: identity.maker, model: identity.model };
  const [{ exportable = 0, exportableBdks = 0, imported = 0, exported = 0 } = {}] = await select<Totals>(db, totals);

  const [installation] = await db.find(InstallationRecord);
  const autoUnseal = installation?.autoUnseal?.token ?? null;

  // A token's master key is never rotated, so a later one came by a migration.
  const migrated = token !== null && custody.generation > 1;

  const some = (count: number, one: string, many: string) => (count > 0 ? [counted(count, one, many)] : []);
  const copy = "a copy outside the token, encrypted in the database and in clear in the service's memory while in use.";
  const caveats = [
    ...(token
      ? [
          ...some(exportableBdks, `exportable BDK has ${copy}`, `exportable BDKs have ${copy}`),
          "Key-encrypting, data and wallet keys, and each device's initial key, are in clear in the service's memory " +
            'while in use. Every BDK, and each imported host key, passed through that memory on its way into the token.',
          ...(migrated
            ? ['The keys began in software custody. Backups from before the migration open without the token.']
            : []),
        ]
      : []),
    ...some(exportable, 'key is exportable.', 'keys are exportable.'),
    ...some(exported, 'key has been exported in a key block.', 'keys have been exported in key blocks.'),
    ...some(
      imported,
      'key was imported or formed from components, so it may also exist elsewhere.',
      'keys were imported or formed from components, so they may also exist elsewhere.',
    ),
  ];
  return {
    custody: kind,
    token,
    autoUnseal,
    summary: token ? inToken(token) : inSoftware(shares, autoUnseal),
    caveats,
  };
}

function inToken(token: NonNullable<CustodyAccount['token']>): string {
  const nature = isSoftHsm(token)
    ? 'SoftHSM is software for testing, and gives no hardware protection.'
    : 'Keyroom cannot tell whether a token is hardware, or certified.';
  return (
    `The master key, BDKs and host private keys are in the PKCS#11 token "${token.label}" ` +
    `(maker: ${token.maker}; model: ${token.model}). ${nature}`
  );
}

function inSoftware(shares: { threshold: number; total: number } | null, autoUnseal: string | null): string {
  const master = shares
    ? `is split into ${shares.total} shares, any ${shares.threshold} of which rebuild it`
    : 'is kept whole, in a file or a setting';
  return (
    "Keys are in software custody: encrypted in the database, and in clear in the service's memory while in use. " +
    `The master key ${master}.` +
    (autoUnseal === null
      ? ''
      : ` It is also stored under a key of the PKCS#11 token "${autoUnseal}", which unseals the service without shares.`)
  );
}

export const custodyFacts = ({ custody, token, summary }: CustodyAccount): Fact[] => [
  fact('custody', 'Custody', custody),
  fact('custodySummary', 'Where the keys are', summary),
  ...(token
    ? [
        fact('tokenLabel', "Token's label", token.label),
        fact('tokenMaker', "Token's maker", token.maker),
        fact('tokenModel', "Token's model", token.model),
      ]
    : []),
];
