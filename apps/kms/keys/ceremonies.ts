import type { Ceremony } from '#api';
import { idOf, shortNameOf } from '../approvals/short-names.js';
import type { Change } from '../audit/change.js';
import type { Reader } from '../database/access.js';
import { CeremonyRecord } from '../database/entities/ceremony.entity.js';
import { saveRow } from '../database/rows.js';
import { conflict, notFound } from '../problem.js';
import { isPast } from '../time.js';

export const keyTermsOf = ({ terms }: CeremonyRecord) => ('name' in terms ? terms : undefined);

export function ceremonyView(record: CeremonyRecord): Ceremony {
  const { id, kind, state, terms, custodians, kcv, reason, openedBy, openedAt, expiresAt } = record;
  const key = keyTermsOf(record);
  return {
    id,
    shortName: shortNameOf(record),
    kind,
    custodians,
    witnesses: record.witnesses ?? [],
    kcv,
    reason,
    openedBy,
    state: state === 'open' && isPast(expiresAt) ? 'expired' : state,
    keyName: key?.name ?? null,
    keyType: key?.type ?? null,
    bits: key?.bits ?? 256,
    exportable: key?.exportable ?? false,
    cryptoperiodDays: key?.cryptoperiodDays ?? null,
    threshold: 'threshold' in terms ? terms.threshold : null,
    currentShares:
      'threshold' in terms ? { needed: terms.currentThreshold ?? 2, given: record.currentShares ?? [] } : null,
    openedAt: openedAt.toISOString(),
    expiresAt: expiresAt.toISOString(),
  };
}

export function saveCeremony({ db }: Change, ceremony: CeremonyRecord): Promise<CeremonyRecord> {
  const { state, custodians, components, currentShares, witnesses, terms, kcv, reason } = ceremony;
  return saveRow(db, ceremony, { state, custodians, components, currentShares, witnesses, terms, kcv, reason });
}

export function endCeremony(
  change: Change,
  ceremony: CeremonyRecord,
  state: Ceremony['state'],
  reason: string | null,
): void {
  Object.assign(ceremony, { state, reason, components: null });
  const name = keyTermsOf(ceremony)?.name;
  change.record({
    kind: `ceremony.${state}`,
    outcome: state === 'complete' ? 'ok' : 'failed',
    key: name && ceremony.kcv ? { name, kcv: ceremony.kcv } : undefined,
    detail: { ceremony: ceremony.id, name, reason },
  });
}

/** `name` is its ID or its short name. */
export async function findCeremony(db: Reader, name: string, mode?: 'pessimistic_write'): Promise<CeremonyRecord> {
  const id = await idOf(db, 'ceremony', name);
  const ceremony = await db.findOne(CeremonyRecord, { where: { id }, lock: mode && { mode } });
  if (!ceremony) throw notFound('ceremony', name);
  return ceremony;
}

export async function lockOpen(db: Reader, name: string): Promise<CeremonyRecord> {
  const ceremony = await findCeremony(db, name, 'pessimistic_write');
  const { state } = ceremonyView(ceremony);
  if (state !== 'open') throw conflict(`ceremony_${state}`, `The ceremony is ${state}.`);
  return ceremony;
}

/** Everyone whose part in a ceremony counts towards its completion. */
export function participantsOf({ openedBy, custodians, currentShares }: CeremonyRecord): string[] {
  return [openedBy, ...custodians.map(({ name }) => name), ...(currentShares ?? []).map(({ givenBy }) => givenBy)];
}

/** Call it in a change that runs alone, so that none is opened meanwhile. */
export async function abortOpenCeremonies(
  change: Change,
  affected: (ceremony: CeremonyRecord) => boolean,
  reason: string,
): Promise<void> {
  const open = await change.db.find(CeremonyRecord, { where: { state: 'open' }, lock: { mode: 'pessimistic_write' } });
  for (const ceremony of open.filter((each) => ceremonyView(each).state === 'open' && affected(each))) {
    endCeremony(change, ceremony, 'aborted', reason);
    await saveCeremony(change, ceremony);
  }
}

/** For a custodian who is removed. Whoever has their account later must not continue in their place. */
export function abortCeremoniesOf(change: Change, name: string, happened: string): Promise<void> {
  const reason = `${name}, who has a part in it, was ${happened}.`;
  return abortOpenCeremonies(change, (ceremony) => participantsOf(ceremony).includes(name), reason);
}
